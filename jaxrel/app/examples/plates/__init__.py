"""The plates example: Section 5 of Guthrie (2013), on a geometry and an input of ours."""
