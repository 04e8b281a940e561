"""Results set side by side, from their results.json alone. Nothing here needs JAX."""
