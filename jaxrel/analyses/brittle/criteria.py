"""The risk in a unit of volume or area, from the principal stresses: Eq. 24 and its rivals.

Each is scaled so that a uniaxial tension `s` gives `s^m`. Three principal values mean flaws in the
volume, which may face any way; two mean flaws in the surface, which stand square to it.
"""

import math
from collections.abc import Sequence
from functools import reduce

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import safe_sqrt, smallest_float
from jaxrel.core.runtime.chunks import map_batches

Principal = Sequence[Float[Array, " point"]]  # greatest first

INDEPENDENT, AVERAGED, BATDORF = "independent-action", "normal-stress-averaging", "batdorf"
CRITERIA = (INDEPENDENT, AVERAGED, BATDORF)

_CHUNK_NUMBERS = 200_000
_LARGEST_EXPONENT = 70.0
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


class Criterion(eqx.Module):
    """`nodes` is the count of directions along each angle; `shetty` is Batdorf's alone."""

    shetty: Float[Array, ""]
    name: str = eqx.field(static=True)
    nodes: int = eqx.field(static=True)

    def opening(self, values: Principal) -> Float[Array, " point"]:
        """A point bears no risk unless this is above the threshold."""
        return jnp.maximum(values[0], -values[-1]) if self.name == BATDORF else values[0]

    def size(self, values: Principal) -> Float[Array, " point"]:
        """Within a factor of 2 of the greatest stress that any flaw feels."""
        if self.name != BATDORF:
            return values[0]
        return jnp.maximum(values[0], (values[0] - values[-1]) / (2 * self.shetty))

    def intensity(self, values: Principal, shape: Array) -> Float[Array, " point"]:
        if self.name == INDEPENDENT:
            return reduce(jnp.add, (power(value, shape) for value in values))
        squares, weights = _directions(len(values), self.nodes)

        def mean(chunk: Principal) -> Array:
            columns = [value[:, None] for value in chunk]
            if self.name == AVERAGED:
                return (_normal(columns, squares, shape) * weights).sum(axis=1)
            return (power(_shetty(columns, squares, self.shetty), shape) * weights).sum(axis=1)

        # Uniaxial tension goes last through the same rule, so that the criteria agree in it.
        lanes = [jnp.append(value, float(row == 0)) for row, value in enumerate(values)]
        means = map_batches(mean, lanes, _CHUNK_NUMBERS // len(weights))
        return means[:-1] / means[-1]


def nodes_for(name: str, shape: float | None) -> int:
    """Enough for about six digits. A modulus that is not known is taken to be up to 100."""
    if name != BATDORF:
        return 10
    return 24 if shape is None else max(12, 4 * math.ceil(0.6 * math.sqrt(min(shape, 400))))


def power(value: Array, shape: Array) -> Array:
    """`max(value, 0)^shape`. NaN stays NaN."""
    exponent = shape * _log(jnp.maximum(value, smallest_float()))
    return jnp.where(value <= 0, 0.0, jnp.exp(jnp.minimum(exponent, _LARGEST_EXPONENT)))


@jax.custom_jvp
def _log(value: Array) -> Array:
    """Of a positive normal float, from its bits and a series. XLA's own is not vectorised in double
    precision, and would take most of the time."""
    if value.dtype != np.float64:
        return jnp.log(value)
    bits = jax.lax.bitcast_convert_type(value, np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    near_one = jax.lax.bitcast_convert_type(bits - (twos << 52), np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    series = jnp.zeros_like(value)
    for odd in range(19, 0, -2):
        series = series * ratio**2 + 2 / odd
    return series * ratio + twos.astype(np.int32) * math.log(2) + 0 * value


@_log.defjvp
def _log_derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _log(*primals), tangents[0] / primals[0]


def _directions(axes: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Squared direction cosines over a quadrant or an octant, and weights that sum to 1."""
    count = nodes if axes == 3 else 4 * nodes
    around = np.cos((np.arange(count) + 0.5) * np.pi / (2 * count)) ** 2
    if axes == 2:
        return np.stack([around, 1 - around]), np.full(count, 1 / count)
    along, weights = (half[nodes:] for half in np.polynomial.legendre.leggauss(2 * nodes))
    along = np.repeat(along**2, nodes)
    around = np.tile(around, nodes)
    squares = np.stack([along, (1 - along) * around, (1 - along) * (1 - around)])
    return squares, np.repeat(weights, nodes) / nodes


def _weighted(values: Principal, squares: np.ndarray) -> Array:
    return reduce(jnp.add, (v * square for v, square in zip(values, squares, strict=True)))


def _normal(values: Principal, squares: np.ndarray, shape: Array) -> Array:
    """The normal stress to the power `m`, on directions that are drawn towards the greatest.

    A high modulus or a lateral compression narrows the cone that counts. Squeezing the sphere
    along the other axes follows it, and changes no integral, so it needs no derivative.
    """
    held, steepness = jax.lax.stop_gradient((values, 0.05 * shape))
    first = jnp.where(held[0] > 0, held[0], jnp.inf)
    squeeze = [1 / (1 + steepness * jnp.maximum(held[0] - value, 0) / first) for value in held]
    inverse = 1 / _weighted(squeeze, squares)
    normal = _weighted([s * v for s, v in zip(squeeze, values, strict=True)], squares) * inverse
    jacobian = inverse * jnp.sqrt(inverse) if len(values) == 3 else inverse
    return power(normal, shape) * jacobian * jnp.sqrt(reduce(jnp.multiply, squeeze))


def _shetty(values: Principal, squares: np.ndarray, constant: Array) -> Array:
    """The stress that solves `normal / s + (shear / (constant s))^2 = 1`, on a Griffith crack."""
    pairs = [(i, j) for i in range(len(values)) for j in range(i)]
    shear_squared = _weighted(
        [((values[i] - values[j]) / constant) ** 2 for i, j in pairs],
        np.array([squares[i] * squares[j] for i, j in pairs]),
    )
    half = _weighted(values, squares) / 2
    return half + safe_sqrt(half**2 + shear_squared)
