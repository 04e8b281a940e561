"""The design-point search, for any limit state."""
