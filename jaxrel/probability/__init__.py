"""Distributions and their moments."""
