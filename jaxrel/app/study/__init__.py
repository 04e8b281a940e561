"""A study file: its schema, and the runner of its cases."""
