"""The lines and weights of the frequency integrals.

Gauss panels end at every breakpoint, and shrink towards each resonance down to its half-power
width, so that no panel is longer than its distance from a pole. The count of lines does not depend
on the damping or on where the modes lie, and the integrals are differentiable by both.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import is_traced, plain_values
from jaxrel.core.errors import InputError
from jaxrel.response.random.forcing import Forcing

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_PANELS_A_SIDE, _REACH = 10, 0.7  # of a resonance, which they cover to this distance in ln f
_BACKGROUND, _LOWEST_SHARE = 64, 1e-7
_SHORT_TABLE, _PIECES = 64, 8  # a short table's segments may be long or steep
_TRACED_DELAY_PANELS, _MOST_DELAY_PANELS = 1024, 200_000


def delay_panels(forcing: Forcing) -> int:
    """How many even panels follow the phase of the longest delay, at half a turn each."""
    delays = plain_values([pair.delay for pair in forcing.coherences])
    if not is_traced(delays) and not np.any(delays):
        return 0
    values = delays, plain_values([each.psd.frequencies for each in forcing.inputs])
    if is_traced(values):
        return _TRACED_DELAY_PANELS
    needed = 2 * np.abs(values[0]).max() * max(np.asarray(rows)[-1] for rows in values[1])
    if needed > _MOST_DELAY_PANELS:
        raise InputError(
            f"a delay turns the phase {needed / 2:.3g} times over the PSD's band. Check its unit, "
            "or take the inputs as independent."
        )
    # In powers of two, so that a sweep of the delay seldom compiles.
    return 1 << math.ceil(math.log2(max(1.01 * needed, 1)))


def quadrature(forcing: Forcing, even: int) -> tuple[Float[Array, " line"], Float[Array, " line"]]:
    """In Hz. The weights are NaN if the `even` panels are too few for a delay."""
    tables = [each.psd.frequencies for each in forcing.inputs]
    low, high = jnp.stack([t[0] for t in tables]).min(), jnp.stack([t[-1] for t in tables]).max()
    tables += [pair.frequencies for pair in forcing.coherences]
    start = jnp.maximum(low, _LOWEST_SHARE * high)
    helping = [
        _around_modes(forcing.frequencies, forcing.damping),
        start * (high / start) ** (np.arange(1, _BACKGROUND) / _BACKGROUND),
        low + (high - low) * np.linspace(0, 1, even + 1)[1:-1],
        *(_within_segments(table) for table in tables if len(table) <= _SHORT_TABLE),
    ]
    # Only a table's own rows move the exact integral: the other edges may lie anywhere.
    edges = jnp.concatenate([jax.lax.stop_gradient(jnp.concatenate(helping)), *tables])
    edges = jnp.sort(jnp.where(edges <= low, low, jnp.where(edges >= high, high, edges)))
    half = jnp.diff(edges)[:, None] / 2
    weights = (half * _WEIGHTS).ravel()
    for pair in forcing.coherences:
        weights = jnp.where(jnp.abs(pair.delay) * (high - low) > even, jnp.nan, weights)
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), weights


def _around_modes(frequencies: Array, damping: Array) -> Array:
    steps = (np.arange(-_PANELS_A_SIDE, _PANELS_A_SIDE) + 0.5) / (_PANELS_A_SIDE - 0.5)
    offsets = damping[:, None] * jnp.sinh(jnp.arcsinh(_REACH / damping)[:, None] * steps)
    return (frequencies[:, None] * jnp.exp(offsets)).ravel()


def _within_segments(table: Array) -> Array:
    low, high, share = table[:-1, None], table[1:, None], np.arange(1, _PIECES) / _PIECES
    return jnp.where(low > 0, low * (high / low) ** share, high * share).ravel()
