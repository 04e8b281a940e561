"""Cheap stand-ins for a costly model: where to run it, and polynomials through its runs."""
