"""The case file: its YAML, its schema, and the problem that it describes."""
