"""The failure probabilities of every location, for strengths that differ from part to part."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import HIGHEST, as_floats, is_traced, plain_values
from jaxrel.core.chunks import lanes_at_once
from jaxrel.core.devices import split_jit
from jaxrel.probability.extreme_value import Weibull
from jaxrel.probability.moments import (
    lognormal_cov,
    lognormal_log_std,
    weibull_cov,
    weibull_inverse_shape,
)
from jaxrel.probability.normal_family import Lognormal, Normal
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strength, limits_by_part
from jaxrel.vibration.stress.clumping import bandwidth_of
from jaxrel.vibration.stress.process import VonMisesProcess, von_mises_process

FIXED = "fixed"
_BLOCK = 256
_FAMILIES: dict[str, Any] = {"weibull": Weibull, "lognormal": Lognormal, "normal": Normal}


class Stresses(NamedTuple):
    """Tensors whose von Mises stress is the criterion."""

    covariance: Float[Array, "location 6 6"]
    rate: Float[Array, "location 6 6"]
    cross: Float[Array, "location 6 6"]
    preload: Float[Array, "location 6"] | None
    moments: Float[Array, "location 4"]

    def process(self) -> VonMisesProcess:
        return von_mises_process(
            *self[:3], preload=self.preload, bandwidth=bandwidth_of(self.moments)
        )


class Strengths(NamedTuple):
    limit: Float[Array, " part"]
    mean_share: Float[Array, " part"]  # the mean strength over the limit
    cov: Float[Array, " part"]
    families: dict[str, Any]  # for each family in use, which parts have it

    def of(self, parts: Array) -> "Strengths":
        return jax.tree.map(lambda values: jnp.asarray(values)[parts], self)

    def law(self, family: str) -> Any:
        return _law(family, self[:3])

    def in_family(self, find: Callable[[str], Array]) -> Array:
        """For each part, what is found for its own family."""
        found = [jnp.where(has, find(name), 0.0) for name, has in self.families.items()]
        return sum(found[1:], found[0])

    def value_at(self, scores: Array) -> Array:
        def value(family: str) -> Array:
            law = self.law(family)
            return law + jnp.zeros_like(scores) if family == FIXED else law.value_at(scores)

        return self.in_family(value)


def part_strengths(model: ModalModel, strength: Any, dimension: str | None) -> Strengths:
    rows = limits_by_part(model, strength, dimension)
    entries, limits = zip(*rows.values(), strict=True)
    shares, covs = zip(*map(_moments, entries), strict=True)
    given = plain_values([e.energy_cov if e.cov is None else e.cov for e in entries])
    scatters = jnp.stack(given) > 0 if is_traced(given) else np.array(given) > 0
    names = np.array([entry.distribution for entry in entries])
    families = {FIXED: ~scatters} | {
        name: scatters & (names == name) for name in set(names.tolist())
    }
    used = {name: parts for name, parts in families.items() if is_traced(parts) or parts.any()}
    return Strengths(_column(limits), _column(shares), _column(covs), used)


def _column(values: tuple) -> Any:
    return jnp.stack(values) if is_traced(values) else np.array(values, jnp.result_type(float))


def _moments(strength: Strength) -> tuple[Any, Any]:
    """The mean over the limit, and the coefficient of variation."""
    if strength.energy_cov is None:
        return 1.0, strength.cov
    # The root of a Weibull or lognormal variable is one too, and its mean square is limit^2.
    if strength.distribution == "weibull":
        cov = weibull_cov(weibull_inverse_shape(strength.energy_cov) / 2)
    else:
        cov = lognormal_cov(lognormal_log_std(strength.energy_cov) / 2)
    return (1 + cov**2) ** -0.5, cov


@jax.jit
def embed(stresses: Stresses, matrix: Float[Array, "component 6"]) -> Stresses:
    *squares, preload, moments = stresses
    first, rate, cross = (
        jnp.einsum("pi,lpq,qj->lij", matrix, square, matrix, precision=HIGHEST)
        for square in squares
    )
    mean = None if preload is None else jnp.matmul(preload, matrix, precision=HIGHEST)
    return Stresses(first, rate, cross, mean, moments)


def by_family(
    kernel: Callable[..., Array],
    stresses: Stresses,
    strengths: Strengths,
    owners: Int[np.ndarray, " location"],
    *arguments: Any,
    each: np.ndarray | None = None,
    block: int | None = None,
) -> Float[Array, " location"]:
    """`kernel` at every location, with its part's strength, and last its value of `each`.

    A plain call goes block by block, each family over its own rows. The kernels take far longer to
    compile than a small model takes to run, and so one compilation serves every model.
    """
    if is_traced(stresses, strengths, owners, arguments):
        own = strengths.of(jnp.asarray(owners))
        return own.in_family(lambda name: kernel(name, stresses, own[:3], *arguments))
    owners = np.asarray(owners)
    block = block or _BLOCK * (lanes_at_once() if len(owners) > _BLOCK else 1)
    lanes = jax.tree.map(np.asarray, stresses), tuple(np.asarray(v)[owners] for v in strengths[:3])
    values = np.empty(len(owners))
    for name, has in strengths.families.items():
        rows = np.flatnonzero(has[owners])
        for start in range(0, len(rows), block):
            chosen = rows[np.minimum(start + np.arange(block), len(rows) - 1)]
            last = () if each is None else (each[chosen],)
            values[chosen] = kernel(name, *at_rows(lanes, chosen), *arguments, *last)
    return as_floats(values, "values")


def at_rows(arrays: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda array: np.asarray(array)[rows], arrays)


def _law(family: str, own: tuple[Array, ...]) -> Any:
    limit, share, cov = own
    if family == FIXED:
        return limit
    # A part of another family may have no scatter, and must not put NaN in a derivative.
    return _FAMILIES[family](mean=limit * share, cov=jnp.where(cov > 0, cov, 0.1))


@partial(split_jit, static_argnums=0)
def probability(family: str, stresses: Stresses, own: tuple, duration: Array | None) -> Array:
    """Over the duration, or with none, at one instant."""
    process, strength = stresses.process(), _law(family, own)
    return process.instant.pf(strength) if duration is None else process.pf(strength, duration)


@partial(split_jit, static_argnums=0)
def required_limit(
    family: str, stresses: Stresses, own: tuple, duration: Array | None, pf: Array
) -> Array:
    process, like = stresses.process(), None if family == FIXED else _law(family, own)
    if duration is None:
        return process.instant.required_strength(pf, like=like) / own[1]
    return process.required_strength(pf, duration, like=like) / own[1]


def crossing_rate(stresses: Stresses, strengths: Strengths, owners: np.ndarray) -> Array:
    """Of the limit itself, whatever its scatter."""
    fixed = strengths._replace(families={FIXED: np.ones(len(strengths.limit), bool)})
    return by_family(_rate, stresses, fixed, owners)


@partial(split_jit, static_argnums=0)
def _rate(family: str, stresses: Stresses, own: tuple) -> Array:
    return stresses.process().crossing_rate(_law(family, own))
