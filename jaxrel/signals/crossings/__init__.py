"""Crossing rates and reliability from a record, after Field and Grigoriu (2007)."""
