"""Checks on covariances and strengths."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxrel.analyses.vibration.stress.locations import MATRIX_CHUNK
from jaxrel.core.arrays import AnyArray, as_floats, epsilon, finite, is_traced, require
from jaxrel.core.errors import InputError, located
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.types import ArrayLike
from jaxrel.probability.derived import as_distribution
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.parameters import checked


def _slack() -> float:
    """As a share of the trace. It lets through a singular matrix that was saved to six digits."""
    return max(2e-6, 100 * epsilon())


def as_matrices(value: ArrayLike, name: str) -> Array:
    array = as_floats(value, name)
    if array.shape[-2:] != (6, 6):
        raise InputError(
            f"{name} must have shape (..., 6, 6), in the order xx, yy, zz, xy, yz, zx; got shape "
            f"{array.shape}. Give zeros for the components that a shell or a bar lacks."
        )
    return array


def as_covariance(value: ArrayLike, name: str) -> Array:
    """A traced matrix cannot raise an error, so it turns NaN where it is not a covariance."""
    array = as_matrices(value, name)
    return unless_unsound(array, _are_covariances, (array,), partial(_explain, array, name))


def unless_unsound(
    array: Array, test: Callable[..., AnyArray], tested: tuple, explain: Callable[[tuple], str]
) -> Array:
    """`array`, if `test(*tested)` holds at every location."""
    if is_traced(tested):
        sound = test(*jax.lax.stop_gradient(tested))
        return jnp.where(sound[(..., *[None] * (array.ndim - sound.ndim))], array, jnp.nan)
    with jax.core.eval_context():
        good = np.asarray(test(*tested))
    if not good.all():
        raise InputError(explain(np.unravel_index(np.argmin(good), good.shape)))
    return array


def place(name: str, index: tuple) -> str:
    return f"{name} at index {', '.join(map(str, index))}" if index else name


def is_covariance(matrix: Array) -> Bool[Array, ""]:
    """Whether a matrix is symmetric and positive semidefinite, but for round-off."""
    size = len(matrix)
    trace = sum(jnp.abs(matrix[j, j]) for j in range(size))
    scale = 1 / jnp.where(trace > 0, trace, 1.0)
    pairs = [(i, j) for i in range(size) for j in range(i + 1)]
    sound = sum(jnp.abs(matrix[i, j] - matrix[j, i]) for i, j in pairs) <= size * _slack() * trace
    sound &= (trace > 0) | (sum(jnp.abs(matrix[pair]) for pair in pairs) == 0)
    rest = {(i, j): matrix[i, j] * scale + _slack() * (i == j) for i, j in pairs}
    for k in range(size):
        sound &= rest[k, k] > 0
        inverse = 1 / rest[k, k]
        rest = {(i, j): rest[i, j] - rest[i, k] * inverse * rest[j, k] for i, j in pairs if j > k}
    return jnp.asarray(sound)


@jax.jit
def _are_covariances(matrices: Array) -> Array:
    shape = matrices.shape[:-2]
    return map_chunks(is_covariance, matrices.reshape(-1, 6, 6), MATRIX_CHUNK).reshape(shape)


def _explain(array: Array, name: str, index: tuple) -> str:
    matrix, where = np.asarray(array)[index], place(name, index)
    if not np.isfinite(matrix).all():
        return f"{where} must be finite; it holds {matrix[~np.isfinite(matrix)][0]}."
    skew, trace = np.abs(matrix - matrix.T), np.abs(matrix.diagonal()).sum()
    if skew.sum() / 2 > 5.9 * _slack() * trace:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        return (
            f"{where} is not symmetric: entry ({i}, {j}) is {matrix[i, j]:.7g}, but ({j}, {i}) is "
            f"{matrix[j, i]:.7g}. Fill in both triangles."
        )
    values = np.linalg.eigvalsh(matrix)
    return (
        f"{where} is not positive semidefinite: its eigenvalues run from {values[0]:.4g} to "
        f"{values[-1]:.4g}. Check the order of the components (xx, yy, zz, xy, yz, zx), and give "
        "a singular matrix to at least seven digits."
    )


def as_preload(value: ArrayLike | None) -> Array | None:
    if value is None:
        return None
    array = finite(value, "preload")
    if array.shape[-1:] != (6,):
        raise InputError(
            "preload must be a static stress of shape (..., 6), in the order xx, yy, zz, xy, yz, "
            f"zx; got shape {array.shape}."
        )
    return array


def as_level(value: object, name: str) -> Array:
    return checked(as_floats(value, name), lambda x: x == x, name, "a number")


def as_strength(value: object) -> Array | Distribution:
    with located("strength"):
        law = as_distribution(value)
    return as_level(value, "strength") if law is None else law


def as_target(pf: ArrayLike, like: object) -> tuple[Array, Distribution | None]:
    target = checked(as_floats(pf, "pf"), lambda p: (p > 0) & (p < 1), "pf", "between 0 and 1")
    with located("like"):
        law = as_distribution(like)
    if law is None and like is not None:
        raise InputError(
            f"like must be a distribution, such as rel.Weibull(mean=1, cov=0.1); got {like!r:.60}."
        )
    if law is not None:
        require(law.mean, has_scale, "like: the mean", "positive and finite")
    return target, law


def has_scale(mean: AnyArray) -> AnyArray:
    return (mean > 0) & (mean < np.inf)
