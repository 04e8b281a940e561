"""The failure probabilities of every location, for strengths that differ from part to part."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.analyses.vibration.stress.crossing import bandwidth_of
from jaxrel.analyses.vibration.stress.process import VonMisesProcess, von_mises_process
from jaxrel.core.arrays import HIGHEST, AnyArray, array_module, as_floats, is_traced, plain_values
from jaxrel.core.runtime.chunks import lanes_at_once
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.types import Tree
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import StrengthLaw, Strengths, by_part, part_laws

_BLOCK = 256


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


class PartStrengths(NamedTuple):
    """A fixed strength needs no integral, so such parts have a kernel of their own."""

    law: StrengthLaw
    kinds: dict[bool, AnyArray]  # which parts scatter and which do not, if any may

    @property
    def limit(self) -> Float[Array, " part"]:
        return self.law.limit

    def with_limit(self, limit: AnyArray) -> "PartStrengths":
        return self._replace(law=self.law.with_limit(limit))

    def of(self, parts: Array) -> "PartStrengths":
        return jax.tree.map(lambda values: jnp.asarray(values)[parts], self)

    def by_kind(self, find: Callable[[Array | StrengthLaw], Array]) -> Array:
        """For each part, what is found with its law, or with its limit if that is fixed."""
        found = [jnp.where(has, find(_as_kind(self.law, k)), 0.0) for k, has in self.kinds.items()]
        return sum(found[1:], found[0])


def part_strengths(model: ModalModel, strength: Strengths, dimension: str | None) -> PartStrengths:
    """The kinds are read from the scatter as it was given, which stays concrete under `jit`."""
    law = part_laws(model, strength, dimension)
    entries = by_part(model, strength, lambda one: one).values()
    law = replace(law, any_weibull=any(one.distribution == "weibull" for one in entries))
    given = plain_values([one.given_cov for one in entries])
    scatters = array_module(given).array(given) != 0
    kinds = {False: ~scatters, True: scatters}
    return PartStrengths(law, {k: has for k, has in kinds.items() if is_traced(has) or has.any()})


def _as_kind(law: StrengthLaw, scatters: bool) -> Array | StrengthLaw:
    if not scatters:
        return law.limit
    # A part of the other kind has no scatter, and must not put NaN in a derivative.
    return replace(law, scatter=array_module(law).where(law.scatter == 0, 0.1, law.scatter))


@jax.jit
def embed(stresses: Stresses, matrix: Float[Array, "component 6"]) -> Stresses:
    *squares, preload, moments = stresses
    first, rate, cross = (
        jnp.einsum("pi,lpq,qj->lij", matrix, square, matrix, precision=HIGHEST)
        for square in squares
    )
    mean = None if preload is None else jnp.matmul(preload, matrix, precision=HIGHEST)
    return Stresses(first, rate, cross, mean, moments)


def at_locations(
    kernel: Callable[..., Array],
    stresses: Stresses,
    strengths: PartStrengths,
    owners: Int[AnyArray, " location"],
    *arguments: Array | float | None,
    each: np.ndarray | None = None,
    block: int | None = None,
) -> Float[Array, " location"]:
    """`kernel` at every location, with its part's strength, and last its value of `each`.

    A plain call goes block by block, each kind over its own rows. The kernels take far longer to
    compile than a small model takes to run, and so one compilation serves every model.
    """
    if is_traced(stresses, strengths, owners, arguments):
        own = strengths.of(jnp.asarray(owners))
        return own.by_kind(lambda strength: kernel(stresses, strength, *arguments))
    stresses, law, owners = jax.device_get((stresses, strengths.law, owners))
    block = block or _BLOCK * (lanes_at_once() if len(owners) > _BLOCK else 1)
    values = np.empty(len(owners))
    for scatters, has in strengths.kinds.items():
        rows, strength = np.flatnonzero(has[owners]), _as_kind(law, scatters)
        for start in range(0, len(rows), block):
            chosen = rows[np.minimum(start + np.arange(block), len(rows) - 1)]
            lanes = at_rows(stresses, chosen), at_rows(strength, owners[chosen])
            values[chosen] = kernel(*lanes, *arguments, *(() if each is None else (each[chosen],)))
    return as_floats(values, "values")


def at_rows(arrays: Tree, rows: AnyArray) -> Tree:
    return jax.tree.map(lambda array: np.asarray(array)[rows], arrays)


@split_jit
def probability(stresses: Stresses, strength: Array | StrengthLaw, duration: Array | None) -> Array:
    """Over the duration, or with none, at one instant."""
    process = stresses.process()
    return process.instant.pf(strength) if duration is None else process.pf(strength, duration)


@split_jit
def required_limit(
    stresses: Stresses, strength: Array | StrengthLaw, duration: Array | None, pf: Array
) -> Array:
    process, like = stresses.process(), strength if isinstance(strength, StrengthLaw) else None
    if duration is None:
        mean = process.instant.required_strength(pf, like=like)
    else:
        mean = process.required_strength(pf, duration, like=like)
    return mean if like is None else mean * (like.limit / like.mean)


def crossing_rate(stresses: Stresses, strengths: PartStrengths, owners: AnyArray) -> Array:
    """Of the limit itself, whatever its scatter."""
    fixed = strengths._replace(kinds={False: np.ones(len(strengths.limit), bool)})
    return at_locations(_rate, stresses, fixed, owners)


@split_jit
def _rate(stresses: Stresses, limit: Array) -> Array:
    return stresses.process().crossing_rate(limit)
