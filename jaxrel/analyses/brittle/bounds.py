"""Bounds on a part's probability of failure, from the doubt that specimens leave in the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.brittle.criteria import nodes_for
from jaxrel.analyses.brittle.exposure import NO_RISK, Exposure
from jaxrel.analyses.brittle.flaws import Draws
from jaxrel.analyses.brittle.loading import Curves, Loading, probability
from jaxrel.core.runtime.chunks import map_chunks

_CHUNK = 128


def drawn_curves(exposure: Exposure, draws: Draws, loading: Loading, seed: int) -> Curves:
    """A curve for each draw. The part's integral is smooth in the modulus, so a few serve all."""
    # Each kind of flaw has its draws in another order, so that the kinds are independent.
    order = np.random.default_rng(seed).permutation(len(draws.shape))
    shape, log_scale, log_size = (np.asarray(column)[order] for column in draws)
    span = np.log([shape.min(), shape.max()])
    count = 10 if np.ptp(span) < 3 else 32  # few failures leave a wide range
    nodes = span.mean() + np.ptp(span) / 2 * np.polynomial.chebyshev.chebpts1(count)
    rule = exposure.criterion
    finer = type(rule)(rule.shetty, rule.name, nodes_for(rule.name, np.quantile(shape, 0.95)))
    at_nodes = _curves_at(replace(exposure, criterion=finer), np.exp(nodes), loading)

    def level_of(level: np.ndarray) -> np.ndarray:
        if level.min() < NO_RISK / 2:
            return np.full(len(shape), NO_RISK)
        # Less what grows in proportion to the modulus, it is gentle over any range of that.
        slope = np.diff(level)[-1] / np.diff(np.exp(nodes))[-1]
        rest = np.polynomial.Chebyshev.fit(nodes, level - slope * np.exp(nodes), count - 1)
        found = shape * (slope - log_scale + np.log(exposure.scale)) + rest(np.log(shape))
        return found + np.log(exposure.size) - log_size

    def drawn(curve: Any) -> Any:
        level = np.apply_along_axis(level_of, 0, np.asarray(curve.level, float))
        if exposure.tabulated:
            curve = curve._replace(typical=np.full(len(shape), curve.typical[0]))
        return curve._replace(shape=shape, level=level)

    return Curves(*(curve and drawn(curve) for curve in at_nodes))


@jax.jit
def _curves_at(exposure: Exposure, shapes: Array, loading: Loading) -> Curves:
    return jax.lax.map(lambda shape: loading.curves(replace(exposure, shape=shape)), shapes)


@jax.jit
def drawn_probabilities(
    curves: Sequence[Curves], loading: Loading, multiples: Float[Array, " load"]
) -> Float[Array, "load draw"]:
    """Under each multiple of the service load, for each draw of the flaws' laws."""

    def at(multiple: Array) -> Array:
        return map_chunks(lambda drawn: loading.log_risk(drawn, jnp.log(multiple)), curves, _CHUNK)

    return probability(jax.lax.map(at, multiples))
