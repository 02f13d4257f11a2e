"""The simulator protocol, its adapters and the built-in simulator."""
