"""The integrals of Eqs. 3 to 5, 13 and 14, over one-sided densities per Hz."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxrel.core.arrays import HIGHEST, epsilon, is_traced, safe_sqrt
from jaxrel.core.chunks import chunk_width
from jaxrel.core.errors import InputError
from jaxrel.response.random.forcing import Forcing
from jaxrel.response.random.lines import delay_panels, quadrature

ORDERS = (0, 1, 2, 4)
_CHUNK_NUMBERS = 200_000


class Integrals(NamedTuple):
    """Of `G = E[conj(X_c) X_d]`, the coordinates' cross-spectrum, with `f` in Hz."""

    moments: Float[Array, "order column column"]  # of f^k Re G
    lag: Float[Array, "column column"]  # of -f Im G, which is E[x_c dx_d/dt] / (2 pi)
    # With this, what follows needs no `Forcing`, and is not compiled again for each kind of input.
    carried: Float[Array, "direct mode"]
    static: Float[Array, " column"]  # the modes' coordinates under a steady unit of every input


def integrate(forcing: Forcing) -> Integrals:
    integrals, (lowest, frequency) = _integrate(forcing, delay_panels(forcing))
    if not is_traced(lowest) and float(lowest) < -_slack():
        raise InputError(
            f"coherence: the inputs' cross-spectrum is not positive semidefinite at "
            f"{float(frequency):.4g} Hz, where an eigenvalue of their coherencies is "
            f"{float(lowest):.3g}. Two inputs that both follow a third also follow each other: "
            "give every pair, with phases that add up."
        )
    return integrals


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
