"""Shock specifications: from spectra to the level that a component is tested to."""
