"""The test of a result's masses and participation factors."""
