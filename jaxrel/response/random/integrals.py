"""The integrals of Eqs. 3 to 5, 13 and 14, over one-sided densities per Hz.

Gauss panels end at every breakpoint, and shrink towards each resonance down to its half-power
width, so that no panel is longer than its distance from a pole. The count of lines does not depend
on the damping or on where the modes lie, and the integrals are differentiable by both.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxrel.core.arrays import HIGHEST, epsilon, is_traced, plain_values, safe_sqrt
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import InputError
from jaxrel.core.runtime.chunks import chunk_width
from jaxrel.response.random.forcing import Forcing

ORDERS = (0, 1, 2, 4)
_CHUNK_NUMBERS = 200_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_PANELS_A_SIDE, _EXTENT = 10, 0.7  # of a resonance, which they cover to this distance in ln f
_BACKGROUND, _LOWEST_SHARE = 64, 1e-7
_SHORT_TABLE, _PIECES = 64, 8  # a short table's segments may be long or steep
_TRACED_DELAY_PANELS, _MOST_DELAY_PANELS = 1024, 200_000


class Integrals(NamedTuple):
    """Of `G = E[conj(X_c) X_d]`, the coordinates' cross-spectrum, with `f` in Hz."""

    moments: Float[Array, "order column column"]  # of f^k Re G
    lag: Float[Array, "column column"]  # of -f Im G, which is E[x_c dx_d/dt] / (2 pi)
    # With this, what follows needs no `Forcing`, and is not compiled again for each kind of input.
    carried: Float[Array, "direct mode"]
    static: Float[Array, " column"]  # the modes' coordinates under a steady unit of every input


def integrate(forcing: Forcing) -> Integrals:
    """The first kernel. It refuses coherences that no inputs can have, which give NaN if traced."""
    integrals, (lowest, frequency) = _integrate(forcing, delay_panels(forcing))
    _check_coherences(lowest, frequency)
    return integrals


@host_check
def _check_coherences(lowest: Array, frequency: Array) -> None:
    if float(lowest) < -_slack():
        raise InputError(
            f"coherence: the inputs' cross-spectrum is not positive semidefinite at "
            f"{float(frequency):.4g} Hz, where an eigenvalue of their coherencies is "
            f"{float(lowest):.3g}. Two inputs that both follow a third also follow each other: "
            "give every pair, with phases that add up."
        )


def _slack() -> float:
    return max(1e-6, 1000 * epsilon())


def amplitudes(forcing: Forcing, lines: Array) -> tuple[Complex[Array, "line input column"], ...]:
    """`A` and `B`, such that `G_cd` is the sum of `conj(A_ic) B_id` over the inputs."""
    own = forcing.transfer(lines) * safe_sqrt(forcing.levels(lines))[..., None]
    if not forcing.pairs:
        return own, own
    return own, jnp.matmul(forcing.coherencies(lines), own, precision=HIGHEST)


@jax.jit(static_argnums=1)
def _integrate(forcing: Forcing, even: int) -> tuple[Integrals, tuple[Array, Array]]:
    lines, weights = quadrature(forcing, even)
    lowest, frequency = _least_eigenvalue(*jax.lax.stop_gradient((forcing, lines, weights)))
    weights = jnp.where(lowest < -_slack(), jnp.nan, weights)
    size = max(_CHUNK_NUMBERS // (forcing.columns * len(forcing.inputs)), 512)
    width = chunk_width(len(lines), size)
    spare = -len(lines) % width
    chunks = jnp.pad(lines, (0, spare), "edge"), jnp.pad(weights, (0, spare))

    @jax.checkpoint
    def add(total: Array, chunk: tuple[Array, ...]) -> tuple[Array, None]:
        return total + _sum_over(forcing, *chunk), None

    start = jnp.zeros((len(ORDERS) + 1, forcing.columns, forcing.columns))
    total = jax.lax.scan(add, start, tuple(array.reshape(-1, width) for array in chunks))[0]
    mirror = total.swapaxes(1, 2)
    static = jnp.pad(forcing.static_coordinates().sum(axis=0), (0, len(forcing.direct)))
    found = Integrals(
        (total + mirror)[:-1] / 2, (total - mirror)[-1] / 2, forcing.carried(), static
    )
    return found, (lowest, frequency)


def _sum_over(forcing: Forcing, lines: Array, weights: Array) -> Array:
    own, mixed = amplitudes(forcing, lines)

    def real_part(order: int, right: Array) -> Array:
        left = own * (weights * lines**order)[:, None, None]
        rows = [jnp.vstack([z.real, z.imag]).reshape(-1, forcing.columns) for z in (left, right)]
        return jnp.matmul(rows[0].T, rows[1], precision=HIGHEST)

    return jnp.stack([*(real_part(order, mixed) for order in ORDERS), real_part(1, 1j * mixed)])


def _least_eigenvalue(forcing: Forcing, lines: Array, weights: Array) -> tuple[Array, Array]:
    """Of the coherencies of the inputs that are not silent, and where it is. One pair has none."""
    if len(forcing.pairs) < 2:
        return jnp.zeros(()), lines[0]
    lowest = jnp.where(weights > 0, jnp.linalg.eigvalsh(forcing.live_coherencies(lines))[:, 0], 1.0)
    return lowest.min(), lines[lowest.argmin()]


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
    offsets = damping[:, None] * jnp.sinh(jnp.arcsinh(_EXTENT / damping)[:, None] * steps)
    return (frequencies[:, None] * jnp.exp(offsets)).ravel()


def _within_segments(table: Array) -> Array:
    low, high, share = table[:-1, None], table[1:, None], np.arange(1, _PIECES) / _PIECES
    return jnp.where(low > 0, low * (high / low) ** share, high * share).ravel()
