"""The probability that any location of a part, or of the whole model, fails in a duration."""
