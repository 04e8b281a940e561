"""Distributions, their moments and their joint laws."""
