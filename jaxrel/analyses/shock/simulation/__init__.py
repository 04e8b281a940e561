"""Monte Carlo of the shock response (Guthrie, Sections 4 and 5)."""
