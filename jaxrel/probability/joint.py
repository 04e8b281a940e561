"""Named variables as a function of one vector of independent standard normal ones."""

import math
from collections.abc import Mapping
from itertools import accumulate

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST
from jaxrel.probability.distribution import Distribution

Vector = Float[Array, " variable"]

# From this many on, variables of one family are transformed together, which compiles far faster.
_WORTH_STACKING = 4


def rows_by_name(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """Where each variable's entries lie in a vector of them all, in the order of `shapes`."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    return dict(zip(shapes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))


class Joint(eqx.Module):
    """The vector holds each variable's entries, in the order of the sorted names.

    `factor` is a root of the correlation of the `correlated` variables' normal scores.
    """

    marginals: dict[str, Distribution]
    correlated: tuple[str, ...] = eqx.field(static=True, default=())
    factor: Float[Array, "correlated correlated"] | None = None

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: self.marginals[name].array_shape for name in sorted(self.marginals)}

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    @property
    def correlated_rows(self) -> np.ndarray:
        sizes = [math.prod(shape) for shape in self.shapes.values()]
        return np.flatnonzero(np.repeat([name in self.correlated for name in self.shapes], sizes))

    def for_sampling(self) -> "Joint":
        """The same law, with each marginal as its `for_sampling` gives it."""
        marginals = {name: law.for_sampling() for name, law in self.marginals.items()}
        return Joint(marginals, self.correlated, self.factor)

    def by_name(self, vector: Vector) -> dict[str, Array]:
        shapes = self.shapes
        pieces = jnp.split(vector, list(accumulate(map(math.prod, shapes.values())))[:-1])
        return {name: p.reshape(shapes[name]) for name, p in zip(shapes, pieces, strict=True)}

    def scores(self, u: Vector) -> Vector:
        if self.factor is None:
            return u
        rows = self.correlated_rows
        if len(rows) == len(u):
            return jnp.matmul(self.factor, u, precision=HIGHEST)
        return u.at[rows].set(jnp.matmul(self.factor, u[rows], precision=HIGHEST))

    def values(self, scores: Vector) -> dict[str, Array]:
        named = self.by_name(scores)
        values: dict[str, Array] = {}
        for names in self._families():
            if len(names) < _WORTH_STACKING:
                values |= {name: self.marginals[name].value_at(named[name]) for name in names}
                continue
            laws = jax.tree.map(lambda *a: jnp.stack(a), *(self.marginals[n] for n in names))
            together = jax.vmap(type(laws).value_at)(laws, jnp.stack([named[n] for n in names]))
            values |= dict(zip(names, jnp.unstack(together), strict=True))
        return values

    def _families(self) -> list[list[str]]:
        families: dict[tuple, list[str]] = {}
        for name in self.shapes:
            leaves, structure = jax.tree.flatten(self.marginals[name])
            families.setdefault((structure, *(leaf.shape for leaf in leaves)), []).append(name)
        return list(families.values())
