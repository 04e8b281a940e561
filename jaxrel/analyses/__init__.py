"""What every kind of load case gives, and every writer reads."""
