"""What a shock's failure probability rests on."""

import equinox as eqx
from jaxtyping import Array, Float

from jaxrel.structures.failure import PeakLoad


class Loads(eqx.Module):
    """A lognormal peak for each term at each location, as a share of its part's limit."""

    amplitude: Float[Array, "location term"]  # the medians
    log_std: Float[Array, " term"]
    summed: PeakLoad  # as though all terms moved as the first does
