"""One resistance against one load: the basic measures of Duffy, Hu and Hopkins (1995)."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import as_floats
from jaxrel.core.chunks import map_chunks
from jaxrel.core.errors import InputError, located
from jaxrel.core.printing import Printed
from jaxrel.core.text import Block, Table
from jaxrel.core.types import ArrayLike
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.failure_curve import probability_of_failure
from jaxrel.probability.from_scipy import LawLike, as_distribution
from jaxrel.probability.parameters import checked

Side = Distribution | Array

_CHUNK = 64


class Interference(Printed, eqx.Module):
    """How a resistance `R` stands against a load `L`. Every field has their broadcast shape.

    - `pf`: `P(R <= L)`, Eq. 13
    - `safety_factor`: `mean R / mean L`, Eq. 3
    - `safety_margin`: `mean R - mean L`, Eq. 4
    - `three_sigma_factor`: `(mean R - 3 std R) / (mean L + 3 std L)`, Eq. 7
    - `cornell_index`: the margin's mean over its standard deviation
    """

    pf: Array
    safety_factor: Array
    safety_margin: Array
    three_sigma_factor: Array
    cornell_index: Array

    def _blocks(self) -> list[Block]:
        rows = [(name, _figures(value)) for name, value in vars(self).items()]
        return [Table(rows, left=2, headed=False)]


def _figures(values: Array) -> str:
    text = np.array2string(
        np.asarray(values), threshold=6, formatter={"float_kind": "{:.6g}".format}
    )
    return text.replace("\n", "")


def interference(resistance: LawLike | ArrayLike, load: LawLike | ArrayLike) -> Interference:
    """The failure probability and safety measures of a resistance under an independent load.

    Each is a distribution, a frozen SciPy one, or a number. Array parameters broadcast, with one
    problem for each entry. It works under `jit`, `vmap` and `grad`.
    """
    sides = _side(resistance, "resistance"), _side(load, "load")
    try:
        np.broadcast_shapes(*map(_shape, sides))
    except ValueError:
        raise InputError(
            f"the shapes of resistance, {_shape(sides[0])}, and load, {_shape(sides[1])}, do not "
            "broadcast."
        ) from None
    return _interference(*sides)


def _side(given: LawLike | ArrayLike, name: str) -> Side:
    with located(name):
        law = as_distribution(given)
    if law is not None:
        return law
    return checked(as_floats(given, name), lambda x: abs(x) < np.inf, name, "finite")


def _shape(side: Side) -> tuple[int, ...]:
    return side.array_shape if isinstance(side, Distribution) else side.shape


def _moments(side: Side) -> tuple[Array, Array]:
    return (side.mean, side.std) if isinstance(side, Distribution) else (side, jnp.zeros(()))


@jax.jit
def _interference(resistance: Side, load: Side) -> Interference:
    (capacity, capacity_std), (demand, demand_std) = _moments(resistance), _moments(load)
    figures = jnp.broadcast_arrays(
        _pf(resistance, load),
        capacity / demand,
        capacity - demand,
        (capacity - 3 * capacity_std) / (demand + 3 * demand_std),
        (capacity - demand) / jnp.sqrt(capacity_std**2 + demand_std**2),
    )
    return Interference(*figures)


def _pf(resistance: Side, load: Side) -> Array:
    if isinstance(resistance, Distribution):
        return (
            _of_laws(resistance, load) if isinstance(load, Distribution) else resistance.cdf(load)
        )
    if isinstance(load, Distribution):
        return load.sf(resistance)
    return jnp.heaviside(load - resistance, 1.0)


def _of_laws(resistance: Distribution, load: Distribution) -> Array:
    shape = np.broadcast_shapes(resistance.array_shape, load.array_shape)
    if not shape:
        return probability_of_failure(resistance, load)
    pair = resistance, load

    def one(lane: list[Distribution | None]) -> Array:
        laws = (shared if own is None else own for shared, own in zip(pair, lane, strict=True))
        return probability_of_failure(*laws)

    lanes = [_in_a_row(law, shape) if law.array_shape else None for law in pair]
    return map_chunks(one, lanes, _CHUNK).reshape(shape)


def _in_a_row(law: Distribution, shape: tuple[int, ...]) -> Distribution:
    count, axes = math.prod(shape), len(shape)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[axes:]), law.spread(shape))
