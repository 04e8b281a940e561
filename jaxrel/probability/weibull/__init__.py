"""A Weibull law for specimens' strengths: its fit, its bounds, and how well it fits."""
