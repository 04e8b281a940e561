"""Modal models, their meshes, and spring-mass chains."""
