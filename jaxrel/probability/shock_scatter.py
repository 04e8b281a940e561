"""A shock's scatter, in either of the forms in which it is given."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.core.arrays import non_negative, one_each, require
from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount
from jaxrel.probability.moments import lognormal_cov

# How many standard deviations the nominal level stands above the median.
_LEVELS = {"median": 0.0, "P95/50": 1.6448536269514722}


def environment_scatter(
    modes: int, energy_cov: Amount | None, scatter_db: Amount | None, level: str | None
) -> tuple[Float[Array, " mode"], Float[Array, " mode"]]:
    """Each peak energy's mean over its nominal value, and its coefficient of variation."""
    if (energy_cov is None) == (scatter_db is None):
        raise InputError(
            "give the shock's scatter in exactly one form: scatter_db, for its level, or "
            "energy_cov, for the peak modal energies. Use 0 for none."
        )
    if scatter_db is None:
        if level is not None:
            raise InputError("level goes with scatter_db; with energy_cov the shock is the mean.")
        cov = one_each(non_negative(energy_cov, "energy_cov"), modes, "energy_cov", "mode")
        return jnp.ones(modes), cov
    level = known_name("level", "median" if level is None else level, _LEVELS)
    decibels = one_each(non_negative(scatter_db, "scatter_db"), modes, "scatter_db", "mode")
    require(decibels, lambda db: db <= 30, "scatter_db", "at most 30 (3 is usual)")
    return _lognormal_energy(decibels, _LEVELS[level])


@jax.jit
def _lognormal_energy(decibels: Array, above_median: float) -> tuple[Array, Array]:
    log_std = decibels * math.log(10) / 10
    return jnp.exp(log_std**2 / 2 - above_median * log_std), lognormal_cov(log_std)
