"""The strength of each part of a model, and the distribution that it stands for."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Self, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import log_ndtr

from jaxrel.core.arrays import (
    AnyArray,
    array_module,
    is_traced,
    non_negative,
    positive,
    safe_divide,
    single,
)
from jaxrel.core.errors import InputError, located
from jaxrel.core.names import by_known_name, known_name
from jaxrel.core.types import Amount
from jaxrel.core.units import split_quantity, unit_system
from jaxrel.probability import normal_score
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.moments import (
    DISTRIBUTIONS,
    cov_of_square,
    lognormal_cov,
    lognormal_log_std,
    weibull_cov,
    weibull_inverse_shape,
)
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.plausible import check_limits

Out = TypeVar("Out")

OTHER_PARTS = "*"


class StrengthLaw(Distribution):
    """One strength's distribution, or those of many parts, each of its own family.

    For a unit exponential `E` and a standard normal `u`, the strength over `limit` is
    `exp(log_scale) E^scatter` if Weibull, `1 + scatter u` if normal, and otherwise lognormal,
    `exp(log_scale + scatter u)`. A strength with no scatter counts as lognormal.
    """

    limit: Float[Array, "*part"]
    weibull: Bool[Array, "*part"]
    normal: Bool[Array, "*part"]
    log_scale: Float[Array, "*part"]
    scatter: Float[Array, "*part"]
    rms_ratio: Float[Array, "*part"]  # the root mean square over the limit
    energy_cov: Float[Array, "*part"]  # the coefficient of variation of the square
    # A Weibull law's normal scores are dear. Where no part has one, the compiler may drop them.
    any_weibull: bool = eqx.field(static=True, default=True)

    @property
    def mean(self) -> Array:
        log_mean = jnp.where(self.weibull, jax.lax.lgamma(1 + self.scatter), self.scatter**2 / 2)
        return self.limit * jnp.where(self.normal, 1.0, jnp.exp(self.log_scale + log_mean))

    @property
    def std(self) -> Array:
        cov = jnp.where(self.weibull, weibull_cov(self.scatter), lognormal_cov(self.scatter))
        return self.mean * jnp.where(self.normal, self.scatter, cov)

    @property
    def rms_limit(self) -> Array:
        """The root mean square of the strength."""
        return self.limit * self.rms_ratio

    @property
    def support(self) -> tuple[Array, float]:
        return jnp.where(self.normal, -jnp.inf, 0.0), np.inf

    def with_limit(self, limit: AnyArray) -> Self:
        """The same shape of law, scaled."""
        return replace(self, limit=limit)  # type: ignore[arg-type]

    def relative(self) -> Self:
        """The law of the strength over its limit."""
        return self.with_limit(array_module(self).ones_like(self.limit))

    def at(self, rows: AnyArray | tuple[AnyArray | None, ...]) -> Self:
        """The laws at an index into the parts, such as each location's part."""
        return jax.tree.map(lambda column: column[rows], self)

    def deviation_at(self, score: Array) -> Array:
        """At a normal score, the logarithm of the strength over the limit. For a normal strength,
        which may be negative, it is that ratio less 1."""
        reduced = jnp.where(
            self.any_weibull and self.weibull, normal_score.log_exponential(score), score
        )
        return self.log_scale + self.scatter * reduced

    def value_at(self, score: Array) -> Array:
        deviation = self.deviation_at(score)
        return self.limit * jnp.where(self.normal, 1 + deviation, jnp.exp(deviation))

    def score_at(self, inside: Array) -> Array:
        reduced = self._reduced(inside)
        weibull = self.any_weibull and self.weibull
        score = normal_score.score_of_log_exponential(jnp.where(weibull, reduced, 0.0))
        step = jnp.where(inside < self.limit, -jnp.inf, jnp.inf)
        return jnp.where(self.scatter == 0, step, jnp.where(weibull, score, reduced))

    def pf(self, load: Array) -> Array:
        """The probability that the strength is at most `load`: `cdf`, for kernels."""
        reduced = self._reduced(load)
        weibull = -jnp.expm1(-jnp.exp(jnp.minimum(reduced, 5.0)))
        pf = jnp.where(self.weibull, weibull, normal_score.cdf(reduced))
        return jnp.where((self.scatter == 0) | ((load <= 0) & ~self.normal), load >= self.limit, pf)

    def _reduced(self, load: Array) -> Array:
        ratio = load / self.limit
        log_ratio = jnp.log(jnp.where(ratio <= 0, 1.0, ratio))
        deviation = jnp.where(self.normal, ratio - 1, log_ratio)
        return safe_divide(deviation - self.log_scale, self.scatter)

    def on_host(self) -> list[Self]:
        """Each part's law in plain numbers, for the two methods below. Samplers call those with
        ever new shapes, so they compile nothing, and work in double precision whatever JAX's is."""
        columns, structure = jax.tree.flatten(self)
        rows = zip(*(np.ravel(column).tolist() for column in jax.device_get(columns)), strict=True)
        return [jax.tree.unflatten(structure, row) for row in rows]

    def log_cdf(self, load: np.ndarray) -> np.ndarray:
        """The logarithm of `pf`, which does not underflow."""
        ratio, scatter = load / float(self.limit), float(self.scatter)
        if scatter == 0:
            return np.where(ratio < 1, -np.inf, 0.0)
        if self.normal:
            return log_ndtr((ratio - 1) / scatter)
        with np.errstate(divide="ignore", over="ignore"):
            reduced = (np.log(ratio) - float(self.log_scale)) / scatter
            if not self.weibull:
                return log_ndtr(reduced)
            return np.where(reduced < -40, reduced, np.log(-np.expm1(-np.exp(reduced))))

    def quantile(self, score: np.ndarray) -> np.ndarray:
        """The strength at a normal score: `value_at`, for the host."""
        reduced = np.log(-log_ndtr(-score)) if self.weibull else score
        deviation = float(self.log_scale) + float(self.scatter) * reduced
        return float(self.limit) * (1 + deviation if self.normal else np.exp(deviation))


class Strength(eqx.Module):
    """A part's limit, and its scatter in one of two forms.

    Args:
        limit: text such as "90 MPa", or a number in the model's units.
        cov: the coefficient of variation of the strength itself, whose mean is `limit`.
        distribution: "weibull" (the default), "lognormal" or "normal". With `energy_cov` it is
            that of the squared strength, cannot be "normal", and leaves the index as it is.
        energy_cov: the paper's form: that of the squared strength, whose mean is `limit^2`.
    """

    limit: Float[Array, ""]
    cov: Float[Array, ""] | None
    energy_cov: Float[Array, ""] | None
    unit: str | None = eqx.field(static=True)
    distribution: str = eqx.field(static=True)

    def __init__(
        self,
        limit: Amount,
        *,
        cov: Amount | None = None,
        energy_cov: Amount | None = None,
        distribution: str | None = None,
    ) -> None:
        number, self.unit = split_quantity(limit)
        self.limit = single(positive(number, "limit"), "limit")
        if (cov is None) == (energy_cov is None):
            raise InputError(
                "give the strength's scatter in exactly one form: cov, for the strength itself, or "
                "energy_cov, for its square. Use 0 for none."
            )
        named = "weibull" if distribution is None else distribution
        self.distribution = known_name("distribution", named, DISTRIBUTIONS, {"gaussian": "normal"})
        if self.distribution == "normal" and cov is None:
            raise InputError(
                "with energy_cov the distribution is that of the squared strength, which cannot be "
                'negative and so cannot be "normal". Use "weibull" or "lognormal", or give cov.'
            )
        self.cov, self.energy_cov = (
            None if value is None else single(non_negative(value, name), name)
            for value, name in ((cov, "cov"), (energy_cov, "energy_cov"))
        )

    @property
    def given_cov(self) -> Float[Array, ""]:
        """Whichever of `cov` and `energy_cov` was given."""
        given = self.energy_cov if self.cov is None else self.cov
        assert given is not None
        return given

    def law(self) -> StrengthLaw:
        """The strength's distribution, in the unit of its limit."""
        return StrengthLaw(self.limit, *_shape(self.given_cov, self.distribution, self.cov is None))


Strengths: TypeAlias = Strength | Mapping[str, object]
"""One for every part, or a mapping from part names, where "*" is every other part."""


@partial(jax.jit, static_argnums=(1, 2))
def _shape(cov: Array, family: str, squared: bool) -> tuple[Array, ...]:
    """A law's fields after its limit. A root of a Weibull or lognormal variable is one too, so a
    `cov` of the square adds no family. A traced one cannot raise, so if negative it turns NaN."""
    cov = jnp.where(cov >= 0, cov, jnp.nan)
    if family == "normal":
        log_scale, scatter = jnp.zeros_like(cov), cov
    elif family == "weibull":
        scatter = weibull_inverse_shape(cov)
        log_scale = jnp.where(cov > 0, -jax.lax.lgamma(1 + scatter), 0.0)
    else:
        scatter = lognormal_log_std(cov)
        log_scale = -(scatter**2) / 2
    flags = (cov > 0) & (family == "weibull"), (cov > 0) & (family == "normal")
    if squared:
        return *flags, log_scale / 2, scatter / 2, jnp.ones_like(cov), cov
    return *flags, log_scale, scatter, jnp.sqrt(1 + cov**2), cov_of_square(cov, family)


def part_laws(model: ModalModel, strength: Strengths, dimension: str | None) -> StrengthLaw:
    """The laws of all a model's parts, in their order and in the model's units."""
    rows = limits_by_part(model, strength, dimension).values()
    return _stacked([entry.law().with_limit(limit) for entry, limit in rows])


@jax.jit
def _stacked(laws: list[StrengthLaw]) -> StrengthLaw:
    return jax.tree.map(lambda *column: jnp.stack(column), *laws)


def _limit_in(strength: Strength, units: str, dimension: str | None) -> Float[Array, ""]:
    """The limit in a model's units."""
    if strength.unit is None:
        return strength.limit
    if dimension is None:
        raise InputError("this response has no known unit, so give its limit as a bare number.")
    return strength.limit * unit_system(units).factor(strength.unit, dimension)


def limits_by_part(
    model: ModalModel, strength: Strengths, dimension: str | None
) -> dict[str, tuple[Strength, Float[Array, ""]]]:
    """Each part's strength, with its limit in the model's units, which must suit its modulus."""
    rows = by_part(model, strength, lambda one: (one, _limit_in(one, model.units, dimension)))
    if model.check is not None and dimension == "stress":
        limits = {name: float(limit) for name, (_, limit) in rows.items() if not is_traced(limit)}
        check_limits(model.check.stiffnesses, limits, model.units)
    return rows


def by_part(
    model: ModalModel, strength: Strengths, convert: Callable[[Strength], Out]
) -> dict[str, Out]:
    """What `convert` makes of each part's `Strength`."""
    if not isinstance(strength, Strength | Mapping):
        raise InputError("strength must be a Strength, or a mapping from part names to them.")
    return for_each_part(model, strength, "strength", lambda entry: convert(_as_strength(entry)))


def for_each_part(
    model: ModalModel, entries: object, what: str, convert: Callable[[object], Out]
) -> dict[str, Out]:
    """In the order of the model's parts, from one entry for all or a mapping from their names."""
    typed = entries if isinstance(entries, Mapping) else {OTHER_PARTS: entries}
    with located(what):
        named = by_known_name("part", typed, [*model.parts, OTHER_PARTS])
    given = {}
    for name, entry in named.items():
        with located(f"{what} of {name}"):
            given[name] = convert(entry)
    lacking = [name for name in model.parts if name not in given]
    if lacking and OTHER_PARTS not in given:
        raise InputError(
            f"no {what} is given for {', '.join(lacking)}. Add each by name, or add "
            f'"{OTHER_PARTS}" for every part that is not named.'
        )
    return {name: given[name if name in given else OTHER_PARTS] for name in model.parts}


def _as_strength(entry: object) -> Strength:
    if isinstance(entry, Strength):
        return entry
    keys = ("limit", "cov", "energy_cov", "distribution")
    given = by_known_name("key", entry, keys) if isinstance(entry, Mapping) else {}
    if "limit" not in given:
        raise InputError('give a limit and its scatter, such as Strength("90 MPa", cov=0.1).')
    return Strength(**given)
