"""The exact peak of a superposed response, over locations and steps, without looking at most."""
