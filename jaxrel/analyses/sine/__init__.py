"""Sine vibration: sweeps and dwells of the base."""
