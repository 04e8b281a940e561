"""A shock's level, as host code holds it."""

from typing import NamedTuple


class Level(NamedTuple):
    """The lognormal multiple of the nominal shock that a part meets."""

    median: float
    log_std: float
