"""All that touches JAX's machinery: chunks, devices, primitives, and traced functions."""
