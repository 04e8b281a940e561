"""The symmetric law of greatest entropy for a given variance and kurtosis."""

from functools import cache
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import AnyArray, epsilon
from jaxrel.core.errors import InputError
from jaxrel.core.roots import find_root
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability.distribution import Distribution, Tails, symmetric_tails
from jaxrel.probability.normal_score import log_cdf, score_of_tails
from jaxrel.probability.parameters import Parameters, checked

LEAST_KURTOSIS = 1.03
# With `a < 0` there are two wells. Above this barrier between them the rule loses digits.
HIGHEST_BARRIER = 20.0

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(56)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_NEGLIGIBLE = 38.0


class Well(NamedTuple):
    """The potential `a z^2 + b z^4`, `b >= 0`, and its law's integrals, in NumPy or in JAX."""

    a: AnyArray
    b: AnyArray

    @classmethod
    def of_form(cls, form: AnyArray) -> "Well":
        """Every shape, by one number: 0 is normal, and above 1 there are two wells."""
        return cls(1 - form, form)

    @property
    def _xp(self) -> ModuleType:
        return jnp if isinstance(self.a, jax.Array) else np

    @property
    def barrier(self) -> AnyArray:
        where = self._xp.where
        return where(self.a < 0, self.a**2 / (4 * where(self.a < 0, self.b, 1.0)), 0.0)

    def potential(self, z: AnyArray) -> AnyArray:
        return z**2 * (self.a + self.b * z**2)

    def width_at(self, height: AnyArray | float) -> AnyArray:
        """The positive `z` at which the potential has this positive height."""
        xp, rising = self._xp, self.a > 0
        total = xp.abs(self.a) + xp.sqrt(self.a**2 + 4 * self.b * height)
        square = xp.where(rising, 2 * height / total, total / (2 * xp.where(rising, 1.0, self.b)))
        return xp.sqrt(square)

    def _rule(self, z: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Nodes from `z >= 0` outwards, on a new last axis, and the density's mass at each over
        the density at `z`."""
        xp = self._xp
        width = self.width_at(xp.maximum(self.potential(z), 0) + _NEGLIGIBLE) - z
        width = xp.maximum(width, 1e-6 * z)
        width = (width if xp is np else jax.lax.stop_gradient(width))[..., None]
        a, b, start = self.a[..., None], self.b[..., None], z[..., None]
        step = width * _NODES
        nodes = start + step
        rise = step * (start + nodes) * (a + b * (start**2 + nodes**2))
        return nodes, width * _WEIGHTS * xp.exp(-xp.minimum(rise, 2 * _NEGLIGIBLE))

    def log_beyond(self, z: AnyArray) -> AnyArray:
        return self._xp.log(self._rule(z)[1].sum(-1)) - self.potential(z)

    @property
    def log_total(self) -> AnyArray:
        return self.log_beyond(0 * (self.a + self.b)) + np.log(2).item()

    def log_tail(self, z: AnyArray) -> AnyArray:
        """The log probability above `z >= 0`."""
        return self.log_beyond(z) - self.log_total

    def moments(self) -> tuple[AnyArray, AnyArray]:
        """The standard deviation and the kurtosis."""
        nodes, mass = self._rule(0 * (self.a + self.b))
        second, fourth = ((mass * nodes**power).sum(-1) / mass.sum(-1) for power in (2, 4))
        return second**0.5, fourth / second**2


@cache
def forms_by_kurtosis() -> tuple[np.ndarray, np.ndarray]:
    """A table of kurtoses, rising to 3, and the form that has each."""
    forms = 0.02 * np.sinh(np.linspace(np.arcsinh(75 / 0.02), 0, 2000))
    return np.asarray(Well.of_form(forms).moments()[1]), forms


class MaxEntropy(Distribution):
    """With a density in proportion to `exp(-quadratic z^2 - quartic z^4)`, where
    `z = (x - location) / scale`. It is the law of a Duffing oscillator under white noise.

    Give `quadratic` and `quartic`, with a `location` and a `scale` that are 0 and 1 by default.
    Or give `mean` with `std` or `cov`, and a `kurtosis` from 1.03 to 3, which is normal.
    """

    quadratic: Array
    quartic: Array
    location: Array
    scale: Array

    def __init__(
        self,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        kurtosis: ArrayLike | None = None,
        quadratic: ArrayLike | None = None,
        quartic: ArrayLike | None = None,
        location: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        native = {"quadratic": quadratic, "quartic": quartic, "location": location, "scale": scale}
        given = Parameters(self, mean=mean, std=std, cov=cov, kurtosis=kurtosis, **native)
        if kurtosis is None and quadratic is None and quartic is None:
            raise InputError("MaxEntropy: give kurtosis, or else quadratic and quartic.")
        if given.are_native("quadratic", "quartic", always=["kurtosis", "location", "scale"]):
            given.refuse("kurtosis", "quadratic and quartic fix it")
            self.quadratic, self.quartic = _usable(given)
            self.location = given.finite("location", 0)
            self.scale = given.above(given.finite("scale", 1), 0, "scale")
            return
        for name in ("location", "scale"):
            given.refuse(name, "the moments fix it")
        name, rule = "MaxEntropy: kurtosis", f"from {LEAST_KURTOSIS} to 3"
        wanted = given.finite("kurtosis")
        wanted = checked(wanted, lambda k: (k >= LEAST_KURTOSIS) & (k <= 3), name, rule)
        self.location, scatter = given.moments()
        (self.quadratic, self.quartic), unit_std = _with_kurtosis(wanted)
        self.scale = scatter / unit_std

    @property
    def _well(self) -> Well:
        return Well(self.quadratic, self.quartic)

    @property
    def mean(self) -> Array:
        return self.location

    @property
    def std(self) -> Array:
        return self.scale * _moments(self._well)[0]

    @property
    def kurtosis(self) -> Array:
        return _moments(self._well)[1]

    def value_at(self, score: Array) -> Array:
        side = jnp.where(score < 0, -1.0, 1.0)
        return self.location + self.scale * side * _distance(self._well, side * score)

    def score_at(self, inside: Array) -> Array:
        z = (inside - self.location) / self.scale
        side = jnp.where(z < 0, -1.0, 1.0)
        return side * score_of_tails(jnp.zeros_like(z), jnp.asarray(self._well.log_tail(side * z)))

    def host_tails(self, value: np.ndarray) -> Tails:
        z, well = (value - self.location) / self.scale, self._well
        return symmetric_tails(z, np.exp(well.log_tail(np.minimum(np.abs(z), well.width_at(1e3)))))

    def host_pdf(self, value: np.ndarray) -> np.ndarray:
        z, well = (value - self.location) / self.scale, self._well
        return np.exp(-well.potential(z) - well.log_total) / self.scale


_moments = jax.jit(Well.moments)


def _usable(given: Parameters) -> tuple[Array, Array]:
    a, b = given.finite("quadratic"), given.finite("quartic")
    b = checked(b, lambda x: x >= 0, "MaxEntropy: quartic", "at least 0")
    larger = checked(jnp.maximum(a, b), lambda x: x > 0, "MaxEntropy: one coefficient", "positive")
    name = "MaxEntropy: the barrier between the two wells, quadratic^2 / (4 quartic),"
    rule = f"at most {HIGHEST_BARRIER:g}"
    barrier = checked(jnp.asarray(Well(a, b).barrier), lambda x: x <= HIGHEST_BARRIER, name, rule)
    return jnp.where(jnp.isnan(larger + barrier), jnp.nan, a), b


@jax.jit
def _with_kurtosis(kurtosis: Array) -> tuple[Well, Array]:
    def miss(form: Array) -> Array:
        return kurtosis - Well.of_form(form).moments()[1]

    guess = jnp.interp(kurtosis, *map(jnp.asarray, forms_by_kurtosis()))
    well = Well.of_form(find_root(miss, 0.0, np.inf, guess=guess, residual=epsilon() ** 0.6))
    return well, jnp.asarray(well.moments()[0])


def _distance(well: Well, score: Array) -> Array:
    """The `z >= 0` with this score."""
    top = jax.lax.stop_gradient(jnp.asarray(well.width_at(score**2 / 2 + score + 2)))
    target = log_cdf(-score)
    # Between two wells the law is so flat that round-off would move the median.
    most = jnp.where(score == 0, 0.0, jnp.ones_like(top))
    log_total, residual = well.log_total, epsilon() ** 0.75 * (1 - target)

    def miss(share: Array) -> Array:
        return target + log_total - well.log_beyond(share * top)

    return top * find_root(miss, 0.0, most, guess=0.7 * most, residual=residual)
