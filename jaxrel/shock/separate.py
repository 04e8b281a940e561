"""Upper bounds on the failure probability where the modes' peaks do not move as one."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import HIGHEST
from jaxrel.core.chunks import map_batches
from jaxrel.core.devices import split_jit
from jaxrel.probability.normal_score import cdf, log_cdf
from jaxrel.shock.laws import PeakLaw
from jaxrel.shock.loads import Loads
from jaxrel.shock.sampling import Estimate, Part, estimate_parts, total
from jaxrel.structures.failure import LOG_HARSHEST, Failure

# No float holds the normal tail beyond the last.
_SCORES = np.append(np.arange(-4, 12, 0.125), np.arange(12, 39))
_CHUNK = 512
# Of the parts after the worst few, those this much safer than the worst keep their looser bound.
_ALWAYS_SAMPLED, _SLIGHT = 20, 1e-6
# An estimate that scatters widely is more often too low than too high. Past the first of these it
# is raised by four standard errors, and past the second it is not used.
_IMPRECISE_COV, _USELESS_COV = 0.05, 0.2


@partial(split_jit, static_argnames="one_strength")
def for_any_correlation(loads: Loads, one_strength: bool) -> Failure:
    """The quantile of a sum is at most the sum of its terms' means beyond that quantile.

    Without `one_strength`, each mode has a strength of its own, which may follow the shock.
    """
    summed = loads.summed
    log_std, scores = loads.log_std[:, None], jnp.asarray(_SCORES)
    log_means = log_std**2 / 2 + log_cdf(log_std - scores) - log_cdf(-scores)
    tail_means = jnp.exp(jnp.minimum(log_means, LOG_HARSHEST))
    beyond = cdf(-scores)

    def bound(lanes: tuple[Array, Array, Array]) -> Array:
        amplitude, preload, part = lanes
        load = preload[:, None] + jnp.matmul(amplitude, tail_means, precision=HIGHEST)
        chance = summed.strength.at((part, None)).pf(load)
        if not one_strength:
            return (beyond + (log_std.size + 1) * chance).min(1)
        # Each stretch of scores counts for its harshest end, so the sum is a bound too.
        stretches = -jnp.diff(beyond, prepend=1.0)
        return jnp.sum(stretches * chance, axis=1)

    locations = map_batches(bound, (loads.amplitude, summed.steady, summed.part_index), _CHUNK)
    load_std = (loads.amplitude * jnp.where(loads.log_std >= 0, loads.log_std, jnp.nan)).sum(1)
    locations = summed.never_lost(locations, load_std)
    # No location of a part is loaded more than one that had the highest of each term.
    envelope = jax.vmap(summed.highest, 1, 1)(loads.amplitude)
    parts = bound((envelope, summed.highest(summed.steady), jnp.arange(len(envelope))))
    parts = jnp.clip(parts, summed.highest(locations), 1.0)
    return Failure.unsampled(jnp.minimum(parts.sum(), 1.0), parts, locations)


def sampled(
    bounds: Failure, amplitude: np.ndarray, peaks: PeakLaw, loads: Loads, seed: int = 0
) -> Failure:
    """`bounds`, with the parts that matter and the whole made tight by importance sampling.

    `amplitude` has a column for each term of `peaks`.
    """
    bounds, laws = jax.device_get(bounds), loads.summed.strength.on_host()
    part_index, known = np.asarray(loads.summed.part_index), np.nan_to_num(bounds.parts)
    ranked = np.argsort(-known, kind="stable")
    matters = (np.arange(len(ranked)) < _ALWAYS_SAMPLED) | (known[ranked] > _SLIGHT * known.max())
    chosen = ranked[matters & (known[ranked] > 0)]
    parts = [Part(amplitude[part_index == row], laws[row]) for row in chosen]
    own = [Estimate(float(pf), 0.0) for pf in bounds.parts]
    shares = list(own)
    for row, (estimate, share) in zip(chosen, estimate_parts(parts, peaks, seed), strict=True):
        factor = 1 + 4 * estimate.cov * (estimate.cov > _IMPRECISE_COV)
        if estimate.cov <= _USELESS_COV and factor * estimate.pf < own[row].pf:
            own[row], shares[row] = (Estimate(factor * pf, cov) for pf, cov in (estimate, share))
    pf, cov = np.array(own, bounds.parts.dtype).T
    pf = np.where(known > 0, pf.clip(np.finfo(pf.dtype).tiny), pf)
    whole, whole_cov = np.array(total(shares), pf.dtype)
    locations = np.where(pf[part_index] < bounds.locations, pf[part_index], bounds.locations)
    return Failure(*jax.device_put((np.clip(whole, pf.max(), 1), pf, locations, whole_cov, cov)))
