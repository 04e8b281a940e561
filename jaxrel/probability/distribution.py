"""What every distribution can do, given its map to and from the normal score."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array
from scipy import special

from jaxrel.core.arrays import AnyArray, as_floats, as_key, is_traced, require
from jaxrel.core.foreign import native
from jaxrel.core.types import ArrayLike, KeyLike
from jaxrel.probability import normal_score

Tails = tuple[np.ndarray, np.ndarray]


class Distribution(eqx.Module):
    """A random variable, or an array of them. Its leaves are its native parameters.

    Every method broadcasts, and works under `jit`, `vmap` and `grad`.
    """

    # Type checkers would take abstract variables for arguments of every constructor.
    if TYPE_CHECKING:

        @property
        def mean(self) -> Array: ...

        @property
        def std(self) -> Array: ...

    else:
        mean: eqx.AbstractVar[Array]
        std: eqx.AbstractVar[Array]

    @abstractmethod
    def value_at(self, score: Array) -> Array:
        """`from_normal` with no intake, for kernels."""

    @abstractmethod
    def score_at(self, inside: Array) -> Array:
        """`to_normal` with no intake, for values strictly within the support."""

    @property
    def support(self) -> tuple[Array | float, Array | float]:
        return -np.inf, np.inf

    @property
    def cov(self) -> Array:
        """The coefficient of variation."""
        return self.std / jnp.abs(self.mean)

    @property
    def array_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(self)))

    def spread(self, shape: tuple[int, ...]) -> Self:
        """The same law, with every parameter broadcast to `shape`."""
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), self)

    def for_sampling(self) -> "Distribution":
        """The same law, or one within about 1e-7 of it whose `value_at` is far faster."""
        return self

    @classmethod
    def unchecked(cls, **leaves: "AnyArray | Distribution") -> Self:
        """The law with these native parameters as they are, for ones that are known to be sound."""
        law = object.__new__(cls)
        vars(law).update(leaves)
        return law

    def host_tails(self, value: np.ndarray) -> Tails:
        """`cdf` and `sf` in NumPy, of a law whose leaves are NumPy's.

        Host code asks at many shapes, and each takes a second to compile. So the families that are
        fitted to records take this and `host_pdf` from SciPy's special functions.
        """
        score = np.asarray(self.to_normal(value), float)
        return special.ndtr(score), special.ndtr(-score)

    def host_pdf(self, value: np.ndarray) -> np.ndarray:
        """`pdf` in the same way."""
        return np.exp(np.asarray(self.logpdf(value), float))

    def from_normal(self, score: ArrayLike) -> Array:
        """The value that is as probable as `score` is for a standard normal variable."""
        return _apply(_from_normal, self, as_floats(score, "score"))

    def to_normal(self, value: ArrayLike) -> Array:
        """The inverse of `from_normal`; infinite at and beyond the support's ends."""
        return _apply(score_of, self, as_floats(value, "value"))

    def cdf(self, value: ArrayLike) -> Array:
        return normal_score.cdf(self.to_normal(value))

    def sf(self, value: ArrayLike) -> Array:
        """`1 - cdf`, with its digits kept."""
        return normal_score.cdf(-self.to_normal(value))

    def ppf(self, probability: ArrayLike) -> Array:
        """The inverse of `cdf`."""
        return self.from_normal(_score_below(probability))

    def isf(self, probability: ArrayLike) -> Array:
        """The inverse of `sf`."""
        return self.from_normal(-_score_below(probability))

    def logpdf(self, value: ArrayLike) -> Array:
        return _apply(_logpdf, self, as_floats(value, "value"))

    def pdf(self, value: ArrayLike) -> Array:
        return jnp.exp(self.logpdf(value))

    def sample(self, key: KeyLike, count: int | tuple[int, ...] = ()) -> Array:
        """Draws, with the axes of `count` before the variable's own."""
        count = native(count)
        leading = count if isinstance(count, tuple) else (count,)
        return self.from_normal(jax.random.normal(as_key(key), leading + self.array_shape))

    def __repr__(self) -> str:
        if is_traced(self):
            return f"{type(self).__name__}(traced)"
        with np.printoptions(precision=6, threshold=6):
            fields = [
                f"{name}={np.asarray(value) if isinstance(value, jax.Array) else value}"
                for name, value in vars(self).items()
            ]
        return f"{type(self).__name__}({', '.join(fields)})"


def symmetric_tails(z: np.ndarray, beyond: np.ndarray) -> Tails:
    """The tails at `z` of a law that is symmetric about 0, from its probability above `|z|`."""
    return np.where(z < 0, beyond, 1 - beyond), np.where(z < 0, 1 - beyond, beyond)


@partial(jax.jit, static_argnums=0)
def _apply(
    function: Callable[[Distribution, Array], Array], law: Distribution, values: Array
) -> Array:
    shape = np.broadcast_shapes(values.shape, law.array_shape)
    return function(law, jnp.broadcast_to(values, shape))


def _score_below(given: ArrayLike) -> Array:
    probability = as_floats(given, "probability")
    require(probability, lambda p: (p >= 0) & (p <= 1), "probability", "from 0 to 1")
    return ndtri(probability)


def _from_normal(law: Distribution, score: Array) -> Array:
    low, high = law.support
    value = law.value_at(jnp.where(jnp.isinf(score), 0.0, score))
    return jnp.where(jnp.isinf(score), jnp.where(score < 0, low, high), value)


def _within(law: Distribution, value: Array) -> tuple[Array, Array]:
    """Which values lie outside the support, and the values with those moved inside it."""
    low, high = jax.lax.stop_gradient(law.support)
    outside = (value <= low) | (value >= high)
    start = jnp.where(jnp.isinf(low), jnp.minimum(2 * high, 0) - 2, low)
    end = jnp.where(jnp.isinf(high), jnp.maximum(2 * start, 0) + 2, high)
    return outside, jnp.where(outside, (start + end) / 2, value)


def score_of(law: Distribution, value: Array) -> Array:
    outside, inside = _within(law, value)
    end = jnp.where(value <= law.support[0], -jnp.inf, jnp.inf)
    return jnp.where(outside, end, law.score_at(inside))


def _logpdf(law: Distribution, value: Array) -> Array:
    outside, inside = _within(law, value)
    score, slope = jax.jvp(law.score_at, (inside,), (jnp.ones_like(inside),))
    density = normal_score.log_pdf(score) + jnp.log(slope)
    return jnp.where(outside | jnp.isinf(score), -jnp.inf, density)
