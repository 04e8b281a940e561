"""A record that meets an SRS table, as a fitted sum of wavelets."""
