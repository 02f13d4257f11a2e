"""The built-in process models, as plain equations and constants."""
