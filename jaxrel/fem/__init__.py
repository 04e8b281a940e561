"""Linear finite elements: structures, their modes and their static response."""
