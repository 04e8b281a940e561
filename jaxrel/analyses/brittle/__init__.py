"""Brittle parts: the weakest link over a stress field."""
