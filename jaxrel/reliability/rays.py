"""Where rays from the origin first cross the failure surface. It needs no derivative."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrel.core.roots import Point, bisect
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.reliability.problem import Scalar, Vector

# Beyond this distance a probability underflows.
FARTHEST = 38.0
_STEPS = 46
_MOST_AXES = 256


@cache
def scattered(size: int) -> np.ndarray:
    """Unit vectors in opposite pairs, the same at every call, that favour no axis or diagonal."""
    pairs = int(np.clip(2**20 // size, 32, 128))
    vectors = np.random.RandomState(size).normal(size=(pairs, 1, size)) * [[1], [-1]]
    return (vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)).reshape(-1, size)


def axes(size: int) -> np.ndarray:
    """Both ways along every axis, unless there are too many."""
    if size > _MOST_AXES:
        return np.zeros((0, size))
    return np.concatenate([np.eye(size), -np.eye(size)])


def crossed(value: Array, at_origin: Scalar) -> Array:
    """Whether `value` is on the other side of the surface from the origin. NaN is on neither."""
    return jnp.where(at_origin > 0, value <= 0, value > 0)


class Crossings(NamedTuple):
    """`distance` is infinite for a ray that met nothing, and `real` false for one that met NaN."""

    direction: Float[Array, "ray variable"]
    distance: Float[Array, " ray"]
    real: Bool[Array, " ray"]


def scan_rays(limit_state: Callable[[Vector], Scalar], size: int, chunk: int) -> Crossings:
    """March outward in steps of 0.25 or 12 %, and bisect the step that crosses."""
    at_origin = limit_state(jnp.zeros(size))

    def stops(value: Scalar) -> Array:
        return crossed(value, at_origin) | jnp.isnan(value)

    def between(near: Scalar, far: Scalar, _: Array) -> Scalar:
        onward = jnp.minimum(jnp.maximum(near + 0.25, 1.12 * near), FARTHEST)
        return jnp.where(jnp.isinf(far), onward, (near + far) / 2)

    def follow(direction: Vector) -> tuple[Array, Array]:
        origin = Point(jnp.zeros(()), at_origin)
        beyond = Point(jnp.full((), jnp.inf, float), jnp.full_like(at_origin, jnp.nan))
        _, far = bisect(
            lambda t: limit_state(t * direction), stops, origin, beyond, _STEPS, between
        )
        return far.at, ~jnp.isnan(far.value)

    directions = jnp.asarray(np.concatenate([scattered(size), axes(size)]), float)
    return Crossings(directions, *map_chunks(follow, directions, chunk))


def spread_out(crossings: Crossings, count: int) -> tuple[Array, Array]:
    """The rows of the nearest crossings that lie 10 degrees apart, and which of them exist."""

    def pick(distance: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        row = jnp.argmin(distance)
        beside = jnp.sum(crossings.direction * crossings.direction[row], axis=1) > 0.985
        return jnp.where(beside, jnp.inf, distance), (row, jnp.isfinite(distance[row]))

    return jax.lax.scan(pick, crossings.distance, length=count)[1]
