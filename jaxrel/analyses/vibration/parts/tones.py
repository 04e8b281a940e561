"""A random response as a sum of tones, from which short histories of it are drawn.

The tones crowd at the resonances that matter and move with them. So a history changes slowly with a
frequency or a damping, and its derivative is not lost in noise, as it would be on fixed lines.
"""

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float

from jaxrel.core.arrays import HIGHEST, epsilon, safe_sqrt
from jaxrel.core.roots import find_root
from jaxrel.response.random.forcing import Forcing
from jaxrel.signals.psd import band_powers

TONES = 384
# Of the top of the band. The first tone takes all the power below.
_LOWEST_SHARE = 1e-4


def tones(
    forcing: Forcing,
    covariance: Float[Array, "column column"],
    fields: Float[Array, "spot column axis"],
    weights: Float[Array, " spot"],
) -> tuple[Float[Array, " tone"], Complex[Array, "tone source column"]]:
    """In Hz; and the coordinates' amplitudes for independent sources of unit variance.

    The `fields` have unit variance. The sources are in the order of what they add to the spots,
    whatever the order of the inputs.
    """
    modes = len(forcing.frequencies)
    shares = jnp.sum(weights[:, None, None] * fields**2, axis=(0, 2)) * jnp.diag(covariance)
    lines, edges = _lines(forcing, safe_sqrt(shares[:modes]))
    scaled = zip(forcing.inputs, forcing.scales, strict=True)
    powers = jnp.stack([scale**2 * band_powers(each.psd, edges) for each, scale in scaled], axis=1)
    amplitudes = forcing.transfer(lines) * safe_sqrt(powers)[..., None]
    if len(forcing.inputs) == 1:
        return lines, amplitudes
    squares = jnp.abs(jnp.einsum("nic,sca->isna", amplitudes, fields, precision=HIGHEST)) ** 2
    ranked = weights / np.sqrt(1 + np.arange(len(weights)))
    order = jnp.argsort(stop_gradient(jnp.sum(squares.sum(axis=(2, 3)) * ranked, axis=1)))
    amplitudes = amplitudes[:, order]
    if not forcing.pairs:
        return lines, amplitudes
    coherencies = forcing.live_coherencies(lines)[:, order][:, :, order]
    # Inputs may be fully coherent, and their matrix a little indefinite by round-off.
    slack = max(1e-5, 10_000 * epsilon()) * np.eye(len(order))
    root = jnp.linalg.cholesky(coherencies + slack)
    return lines, jnp.matmul(root.conj().mT, amplitudes, precision=HIGHEST)


def _lines(forcing: Forcing, weights: Float[Array, " mode"]) -> tuple[Array, Array]:
    """The tones, and the edges of their bands, evenly spaced in a measure of ln f that grows
    fastest within each mode's half-power width."""
    ends = jnp.stack([_band(each.psd.frequencies, each.psd.levels) for each in forcing.inputs])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    start, end = jnp.log(jnp.maximum(low, _LOWEST_SHARE * high)), jnp.log(high)
    centres, weights = jnp.log(forcing.frequencies), weights / (weights.sum() + epsilon())

    def measure(at: Array) -> Array:
        return at + jnp.sum(weights * jnp.arcsinh((at[:, None] - centres) / forcing.damping), 1)

    first, last = measure(jnp.stack([start, end]))
    wanted = first + (last - first) * np.arange(1, 2 * TONES) / (2 * TONES)

    found = jnp.exp(find_root(lambda at: measure(at) - wanted, jnp.full_like(wanted, start), end))
    return found[::2], jnp.concatenate([low[None], found[1::2], high[None]])


def _band(frequencies: Array, levels: Array) -> Array:
    """The ends of a table, without its rows of zeros."""
    live = levels[1:] + levels[:-1] > 0
    return jnp.stack([frequencies[live.argmax()], frequencies[::-1][live[::-1].argmax()]])
