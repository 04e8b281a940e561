"""The gamma, beta and Student t laws, whose quantiles are iterated, or tabulated for a sampler."""

import math
from abc import abstractmethod
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxrel.core.errors import InputError
from jaxrel.core.tangents import value_and_slope
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability import log_concave
from jaxrel.probability.distribution import Distribution, Tails, symmetric_tails
from jaxrel.probability.log_concave import SMALLEST_SHAPE, BetaKernel, GammaKernel, Kernel
from jaxrel.probability.parameters import Parameters, checked

# Each table costs what 500 exact quantiles do.
_MOST_TABLES = 64

# The knots are evenly spaced in u / (_BODY + |u|): close in the body, where the quantile bends.
_BODY, _FARTHEST, _PIECES = 4.0, 38.0, 512
_SPACING = 2 * _FARTHEST / (_BODY + _FARTHEST) / _PIECES
_EVEN = _SPACING * (np.arange(_PIECES + 1) - _PIECES // 2)
_KNOTS = _BODY * _EVEN / (1 - np.abs(_EVEN))


class KernelLaw(Distribution):
    """A rising function of the variable `z` of a log-concave kernel."""

    @property
    @abstractmethod
    def kernel(self) -> Kernel: ...

    @abstractmethod
    def from_kernel(self, z: Array) -> Array: ...

    @abstractmethod
    def to_kernel(self, inside: Array) -> Array: ...

    def value_at(self, score: Array) -> Array:
        return self.from_kernel(log_concave.quantile(self.kernel, score))

    def score_at(self, inside: Array) -> Array:
        return log_concave.score(self.kernel, self.to_kernel(inside))

    def for_sampling(self) -> Distribution:
        if math.prod(self.kernel.array_shape) > _MOST_TABLES:
            return self
        return Tabulated(self, _cubics(self.kernel))


class Tabulated(Distribution):
    """`law`, with its kernel's quantile read from cubic pieces. The end pieces run on for ever."""

    law: KernelLaw
    cubics: Float[Array, "*variable piece 4"]

    @property
    def mean(self) -> Array:
        return self.law.mean

    @property
    def std(self) -> Array:
        return self.law.std

    @property
    def support(self) -> tuple[Array | float, Array | float]:
        return self.law.support

    @property
    def array_shape(self) -> tuple[int, ...]:
        return self.law.array_shape

    def spread(self, shape: tuple[int, ...]) -> Self:
        parts = self.law.spread(shape), jnp.broadcast_to(self.cubics, (*shape, _PIECES, 4))
        return eqx.tree_at(lambda table: (table.law, table.cubics), self, parts)

    def value_at(self, score: Array) -> Array:
        place = jnp.floor(score / (_BODY + jnp.abs(score)) / _SPACING) + _PIECES // 2
        piece = jnp.clip(place.astype(jnp.int32), 0, _PIECES - 1)
        tables = self.cubics.shape[:-2]
        row = piece + _PIECES * np.arange(math.prod(tables), dtype=np.int32).reshape(tables)
        a, b, c, d = (self.cubics[..., k].ravel().at[row].get(mode="clip") for k in range(4))
        step = score - jnp.asarray(_KNOTS).at[piece].get(mode="clip")
        return self.law.from_kernel(a + step * (b + step * (c + step * d)))

    def score_at(self, inside: Array) -> Array:
        return self.law.score_at(inside)


@jax.jit
def _cubics(kernel: Kernel) -> Float[Array, "*variable piece 4"]:
    """Hermite's coefficients of the quantile, in powers of the distance from each knot."""
    knots = jnp.broadcast_to(jnp.asarray(_KNOTS), (*kernel.array_shape, _PIECES + 1))
    columns = jax.tree.map(lambda leaf: leaf[..., None], kernel)
    z, slope = value_and_slope(lambda u: log_concave.quantile(columns, u), knots)
    width, first, last = np.diff(_KNOTS), slope[..., :-1], slope[..., 1:]
    chord = jnp.diff(z) / width
    square, cube = (3 * chord - 2 * first - last) / width, (first + last - 2 * chord) / width**2
    return jnp.stack([z[..., :-1], first, square, cube], axis=-1)


def _usable_shape(given: Parameters, shape: Array, name: str) -> Array:
    rule = f"at least {SMALLEST_SHAPE}, which limits the scatter"
    least = SMALLEST_SHAPE * (1 - 1e-6)
    return checked(shape, lambda x: (x >= least) & (x < np.inf), f"{given.family}: {name}", rule)


class Gamma(KernelLaw):
    """By `mean` with `std` or `cov`, or by `shape` and `scale`. `lower` is 0 by default."""

    shape: Array
    scale: Array
    lower: Array

    def __init__(
        self,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        shape: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> None:
        given = Parameters(self, mean=mean, std=std, cov=cov, shape=shape, scale=scale, lower=lower)
        self.lower = given.finite("lower", 0)
        if given.are_native("shape", "scale", always=["lower"]):
            shape, self.scale = given.positive("shape"), given.positive("scale")
        else:
            height, scatter = given.moments_above(self.lower)
            shape, self.scale = scatter**-2, height * scatter**2
        self.shape = _usable_shape(given, shape, "shape")

    @property
    def mean(self) -> Array:
        return self.lower + self.shape * self.scale

    @property
    def std(self) -> Array:
        return jnp.sqrt(self.shape) * self.scale

    @property
    def support(self) -> tuple[Array, float]:
        return self.lower, np.inf

    @property
    def kernel(self) -> GammaKernel:
        return GammaKernel(self.shape)

    def from_kernel(self, z: Array) -> Array:
        return self.lower + self.shape * self.scale * jnp.exp(z)

    def to_kernel(self, inside: Array) -> Array:
        return jnp.log((inside - self.lower) / (self.shape * self.scale))


class Beta(KernelLaw):
    """By `mean` with `std` or `cov`, or by the shapes `a` and `b`. It lies between `lower` and
    `upper`, which are 0 and 1 by default."""

    a: Array
    b: Array
    lower: Array
    upper: Array

    def __init__(
        self,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        given = Parameters(self, mean=mean, std=std, cov=cov, a=a, b=b, lower=lower, upper=upper)
        self.lower, self.upper = given.bounds()
        if given.are_native("a", "b", always=["lower", "upper"]):
            a, b = given.positive("a"), given.positive("b")
        else:
            centre, scatter = given.moments()
            below = given.above(centre - self.lower, 0, "mean - lower")
            above = given.above(self.upper - centre, 0, "upper - mean")
            room = below * above / scatter**2
            total = given.above(room, 1, "(mean - lower) (upper - mean) / std^2") - 1
            a, b = total * below / (below + above), total * above / (below + above)
        self.a, self.b = _usable_shape(given, a, "a"), _usable_shape(given, b, "b")

    @property
    def mean(self) -> Array:
        return self.lower + (self.upper - self.lower) * self.a / (self.a + self.b)

    @property
    def std(self) -> Array:
        total = self.a + self.b
        return (self.upper - self.lower) * jnp.sqrt(self.a * self.b / (total + 1)) / total

    @property
    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    @property
    def kernel(self) -> BetaKernel:
        return BetaKernel(self.a, self.b)

    def from_kernel(self, z: Array) -> Array:
        logit = z + jnp.log(self.a / self.b)
        gap = (self.upper - self.lower) * jax.nn.sigmoid(jnp.where(logit < 0, logit, -logit))
        return jnp.where(logit < 0, self.lower + gap, self.upper - gap)

    def to_kernel(self, inside: Array) -> Array:
        return jnp.log((inside - self.lower) / self.a) - jnp.log((self.upper - inside) / self.b)

    def _shares(self, value: np.ndarray) -> Tails:
        """Of the width, below and above `value`."""
        inside, width = np.clip(value, self.lower, self.upper), self.upper - self.lower
        return (inside - self.lower) / width, (self.upper - inside) / width

    def host_tails(self, value: np.ndarray) -> Tails:
        below, above = self._shares(value)
        return special.betainc(self.a, self.b, below), special.betainc(self.b, self.a, above)

    def host_pdf(self, value: np.ndarray) -> np.ndarray:
        below, above = self._shares(value)
        log = special.xlogy(self.a - 1, below) + special.xlogy(self.b - 1, above)
        inside = np.where(below * above > 0, log - special.betaln(self.a, self.b), -np.inf)
        return np.exp(inside) / (self.upper - self.lower)


class StudentT(KernelLaw):
    """With `df` degrees of freedom: by `location` and `scale`, or, where `df` is above 2, by
    `mean` with `std` or `cov`."""

    df: Array
    location: Array
    scale: Array

    def __init__(
        self,
        *,
        df: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        location: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        if df is None:
            raise InputError("StudentT: give df, the degrees of freedom.")
        given = Parameters(self, df=df, mean=mean, std=std, cov=cov, location=location, scale=scale)
        if given.are_native("location", "scale", always=["df"]):
            self.df = 2 * _usable_shape(given, given.positive("df") / 2, "df / 2")
            self.location, self.scale = given.finite("location"), given.positive("scale")
        else:
            self.df = given.above(given.finite("df"), 2, "df, for a finite scatter,")
            self.location, scatter = given.moments()
            self.scale = scatter * jnp.sqrt(1 - 2 / self.df)

    @property
    def mean(self) -> Array:
        return jnp.where(self.df > 1, self.location, jnp.nan)

    @property
    def std(self) -> Array:
        return jnp.where(self.df > 2, self.scale * jax.lax.rsqrt(1 - 2 / self.df), jnp.inf)

    @property
    def kernel(self) -> BetaKernel:
        """`t = sqrt(df) sinh(z / 2)`, for the logit `z` of a symmetric beta variable."""
        return BetaKernel(self.df / 2, self.df / 2)

    def from_kernel(self, z: Array) -> Array:
        return self.location + self.scale * jnp.sqrt(self.df) * jnp.sinh(z / 2)

    def to_kernel(self, inside: Array) -> Array:
        reduced = (inside - self.location) / (self.scale * jnp.sqrt(self.df))
        return 2 * jnp.arcsinh(reduced)

    def host_tails(self, value: np.ndarray) -> Tails:
        z = (value - self.location) / self.scale
        return symmetric_tails(z, special.stdtr(self.df, -np.abs(z)))

    def host_logpdf(self, value: np.ndarray) -> np.ndarray:
        z = (value - self.location) / self.scale
        log_total = special.betaln(self.df / 2, 0.5) + np.log(self.df) / 2 + np.log(self.scale)
        return -(self.df + 1) / 2 * np.log1p(z**2 / self.df) - log_total

    def host_pdf(self, value: np.ndarray) -> np.ndarray:
        return np.exp(self.host_logpdf(value))
