"""What a shock's failure probability rests on, and what it comes to."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import safe_divide
from jaxrel.probability.normal_score import cdf
from jaxrel.shock.laws import StrengthLaw
from jaxrel.structures.modal import lowest_by_part

# Of a peak over its median. It is finite in single precision, so that no peak of 0 gives NaN.
LOG_HARSHEST = 60.0


class Loads(eqx.Module):
    """Lognormal peaks on a fixed preload. Both are shares of their part's limit."""

    amplitude: Float[Array, "location term"]  # the medians
    log_std: Float[Array, " term"]
    preload: Float[Array, " location"] | None
    part_index: Int[Array, " location"]
    strength: StrengthLaw  # with a row for each part

    @property
    def steady(self) -> Float[Array, " location"]:
        return jnp.zeros(len(self.amplitude)) if self.preload is None else self.preload


class Failure(eqx.Module):
    """The probability that any location fails, that any of a part's does, and each one's own."""

    whole: Float[Array, ""]
    parts: Float[Array, " part"]
    locations: Float[Array, " location"]
    whole_cov: Float[Array, ""]  # of the sampling error; 0 where nothing was sampled
    parts_cov: Float[Array, " part"]


def chance_below(load: Array, law: StrengthLaw) -> Array:
    """The probability that the strength is at most `load`."""
    log_load = jnp.log(jnp.where(load > 0, load, 1.0))
    reduced = safe_divide(jnp.where(law.normal, load - 1, log_load - law.log_scale), law.spread)
    weibull = -jnp.expm1(-jnp.exp(jnp.minimum(reduced, 5.0)))
    chance = jnp.where(law.weibull, weibull, cdf(reduced))
    return jnp.where((law.spread == 0) | ((load <= 0) & ~law.normal), load >= 1, chance)


def highest(values: Float[Array, " location"], loads: Loads) -> Float[Array, " part"]:
    return -lowest_by_part(-values, loads.part_index, loads.strength.spread.size)


def never_lost(pf: Float[Array, " location"], loads: Loads) -> Float[Array, " location"]:
    """Neither an underflow nor a figure that cannot be used may read as an impossible failure."""
    spread, total = loads.strength.spread[loads.part_index], loads.amplitude.sum(1) + loads.steady
    varies = (loads.amplitude * loads.log_std).sum(1) + spread * total
    usable = (total >= 0) & (varies < jnp.inf) & (spread >= 0) & (loads.log_std >= 0).all()
    least = jnp.where(varies > 0, jnp.finfo(pf.dtype).tiny, 0.0)
    return jnp.where(usable, jnp.clip(pf, least, 1.0), jnp.nan)
