"""A pytree of bounded variables, seen as a point in the unit box."""

import jax
import numpy as np
from jaxtyping import Float, PyTree

from jaxrel.core.arrays import finite, host_generator
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.types import KeyLike

Vector = Float[np.ndarray, " variable"]

# Positive bounds this far apart are spanned by the logarithm, or the low end would be a sliver.
_WIDE = 10.0


class Space:
    """Variables whose bounds are equal are held, and have no axis in the box."""

    def __init__(self, start: PyTree, lower: PyTree, upper: PyTree) -> None:
        refuse_tracers("optimize", start, lower, upper)
        start, lower, upper = jax.tree.map(native, (start, lower, upper))
        self._tree: PyTree = jax.tree.structure(start)
        self._shapes = [np.shape(leaf) for leaf in jax.tree.leaves(start)]
        self.names = variable_names(start)
        if not self.names:
            raise InputError("start holds no variable. Give a number, an array or a dict of them.")
        values = self._flat(start, start, "start")
        self._lower = self._flat(lower, start, "lower")
        self._upper = self._flat(upper, start, "upper")
        self._check(values)
        self._free = self._lower < self._upper
        self._logarithmic = (self._lower > 0) & (self._upper >= _WIDE * self._lower)
        self._origin = self._warped(self._lower)
        self._span = self._warped(self._upper) - self._origin
        self.start: Vector = (self._warped(values) - self._origin)[self._free]
        self.start /= self._span[self._free]

    def design(self, points: Float[np.ndarray, "*lead variable"]) -> PyTree:
        """The user's pytree at a point. Several points give each leaf a leading axis."""
        values, lead = self._values(points), points.shape[:-1]
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes])
        pieces = np.split(values.astype(jax.numpy.result_type(float)), ends[:-1], axis=-1)
        leaves = [p.reshape((*lead, *s)) for p, s in zip(pieces, self._shapes, strict=True)]
        return jax.tree.unflatten(self._tree, jax.device_put(leaves))

    def slope(self, point: Vector, gradient: PyTree) -> Vector:
        """A gradient by the user's pytree, as one by the box's axes."""
        stretch = self._span * np.where(self._logarithmic, self._values(point), 1.0)
        return flatten(gradient)[self._free] * stretch[self._free]

    def scattered(self, count: int, key: KeyLike) -> Float[np.ndarray, "start variable"]:
        """A Latin hypercube, so that few starts still cover each variable's range."""
        random = host_generator(key)
        strata = np.array([random.permutation(count) for _ in self.start]).T
        return (strata + random.random(strata.shape)) / count

    def _values(self, points: np.ndarray) -> np.ndarray:
        share = np.zeros((*points.shape[:-1], self._free.size))
        share[..., self._free] = points
        values = self._origin + share * self._span
        np.exp(values, out=values, where=self._logarithmic)
        inside = np.clip(values, self._lower, self._upper)
        return np.where(share <= 0, self._lower, np.where(share >= 1, self._upper, inside))

    def _warped(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, out=values.copy(), where=self._logarithmic)

    def _flat(self, given: PyTree, start: PyTree, name: str) -> np.ndarray:
        try:
            try:
                leaves = self._tree.flatten_up_to(given)
            except (TypeError, ValueError):
                leaves = self._tree.flatten_up_to(jax.tree.broadcast(given, start))
            pairs = zip(leaves, self._shapes, strict=True)
            return flatten([np.broadcast_to(finite(leaf, name), shape) for leaf, shape in pairs])
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be one number, or have the keys and shapes of start; got "
                f"{given!r:.80}."
            ) from None

    def _check(self, values: np.ndarray) -> None:
        for name, low, value, high in zip(
            self.names, self._lower, values, self._upper, strict=True
        ):
            if low > high:
                raise InputError(f"{name}: lower ({low:g}) is above upper ({high:g}). Swap them.")
            if not low <= value <= high:
                raise InputError(
                    f"{name} starts at {value:g}, outside its bounds of {low:g} and {high:g}. "
                    "Move the start, or widen the bounds."
                )
        if (self._lower == self._upper).all():
            raise InputError("lower equals upper for every variable, so none is free to move.")


def flatten(tree: PyTree) -> np.ndarray:
    """Every entry of every leaf, in one vector."""
    return np.concatenate([np.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree)])


def variable_names(design: PyTree) -> list[str]:
    """A name for each entry of `flatten(design)`."""
    return [
        (jax.tree_util.keystr(path, simple=True, separator=".") or "design")
        + (str(list(index)) if index else "")
        for path, leaf in jax.tree.leaves_with_path(design)
        for index in np.ndindex(np.shape(leaf))
    ]
