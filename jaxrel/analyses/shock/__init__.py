"""The energy limit state and the shock analysis built on it."""
