"""Errors, units, array intake, precision and the chunked map."""
