"""Polynomial chaos: outputs as Hermite series in the independent normal variables."""
