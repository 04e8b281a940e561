"""The drop-spec example: a shock specification for an instrument package that falls on soil."""
