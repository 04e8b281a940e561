"""The model check: a result is held against physics, and put right or refused."""
