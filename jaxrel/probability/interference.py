"""One resistance against one load: the basic measures of Duffy, Hu and Hopkins (1995).

The probability is an integral along their failure curve. In the plane of the two normal scores the
curve `resistance = load` only ever rises. In axes turned by 45 degrees it is therefore a graph
`across(along)` with a slope from -1 to 1, whatever the laws and however unequal their scatters,
and `pf` is the integral of `phi(along) Phi(-across)`.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxrel.core.arrays import as_floats, common_shape, smallest_float
from jaxrel.core.errors import located
from jaxrel.core.printing import Printed
from jaxrel.core.roots import search_root
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.tangents import value_and_slope
from jaxrel.core.text import Block, Table
from jaxrel.core.types import ArrayLike
from jaxrel.probability.derived import LawLike, Truncated, as_distribution
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.empirical import Empirical
from jaxrel.probability.normal_score import log_cdf, log_pdf
from jaxrel.probability.parameters import checked

Side = Distribution | Array

_CHUNK = 64

Pair = tuple[Distribution, Distribution]
Nodes = Float[Array, " node"]

# A normal tail underflows short of this score.
_FARTHEST = 40.0
_SURVEY = np.arange(-_FARTHEST, _FARTHEST + 1)
# The integral is taken where the integrand's logarithm is within this of its peak.
_DEPTH = 32.0
# The trapezoidal rule converges exponentially on a smooth curve, but only to second order on kinks.
_NODES, _NODES_WITH_KINKS = 384, 4096
# In the score. The root finder's last step, a secant, adds as many digits again.
_TOLERANCE = 5e-6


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
    common_shape(resistance=_shape(sides[0]), load=_shape(sides[1]))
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
        return _along_curve(resistance, load)
    pair = resistance, load

    def one(lane: list[Distribution | None]) -> Array:
        laws = (shared if own is None else own for shared, own in zip(pair, lane, strict=True))
        return _along_curve(*laws)

    lanes = [_in_a_row(law, shape) if law.array_shape else None for law in pair]
    return map_chunks(one, lanes, _CHUNK).reshape(shape)


def _in_a_row(law: Distribution, shape: tuple[int, ...]) -> Distribution:
    count, axes = math.prod(shape), len(shape)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[axes:]), law.spread(shape))


def _along_curve(resistance: Distribution, load: Distribution) -> Array:
    """`P(resistance <= load)`, for two independent scalar variables."""
    pair = resistance.for_sampling(), load.for_sampling()
    start, end = _window(jax.lax.stop_gradient(pair))
    count = _NODES_WITH_KINKS if any(map(_has_kinks, pair)) else _NODES
    terms = jnp.exp(_log_integrand(pair, jnp.linspace(start, end, count)))
    pf = terms.sum() * (end - start) / (count - 1)
    # Where two supports touch, rounding would make the far tails meet.
    apart = resistance.support[0] >= load.support[1]
    return jnp.where((apart | (pf > 1)) & ~jnp.isnan(pf), jnp.where(apart, 0.0, 1.0), pf)


def _has_kinks(law: Distribution) -> bool:
    return _has_kinks(law.base) if isinstance(law, Truncated) else isinstance(law, Empirical)


def _window(pair: Pair) -> tuple[Array, Array]:
    along = jnp.asarray(_SURVEY)
    heights = _log_integrand(pair, along)
    slight = heights < heights.max() - _DEPTH
    return jnp.where(slight, _FARTHEST, along).min() - 1, jnp.where(
        slight, -_FARTHEST, along
    ).max() + 1


def _log_integrand(pair: Pair, along: Nodes) -> Nodes:
    return log_pdf(along) + log_cdf(-_across(pair, along))


def _values(pair: Pair, along: Nodes, across: Nodes) -> tuple[Nodes, Nodes]:
    half = math.sqrt(0.5)
    return pair[0].value_at(half * (along - across)), pair[1].value_at(half * (along + across))


def _overload(pair: Pair, along: Nodes, across: Nodes) -> Nodes:
    """The load less the resistance, which rises with `across`. Two like infinities give 0."""
    resistance, load = _values(pair, along, across)
    return jnp.where(jnp.isinf(load) & (load == resistance), 0.0, load - resistance)


@jax.custom_jvp
def _across(pair: Pair, along: Nodes) -> Nodes:
    """Where failure starts."""

    def overload(across: Nodes) -> Nodes:
        value = _overload(pair, along, across)
        return jnp.where(value == 0, smallest_float(), value)  # a tie is a failure

    return search_root(overload, jnp.full_like(along, -_FARTHEST), _FARTHEST, tolerance=_TOLERANCE)


def _slope(pair: Pair, along: Nodes, across: Nodes) -> Nodes:
    return value_and_slope(lambda at: _overload(pair, along, at), across)[1]


@_across.defjvp
def _across_derivative(primals: tuple[Pair, Nodes], tangents: PyTree) -> tuple[Nodes, Nodes]:
    pair, along = primals
    across = _across(pair, along)
    size = _slope(*jax.lax.stop_gradient((pair, along, across)))
    # The rest have no weight, and would put NaN into the derivative.
    live = (
        (jnp.abs(across) < _FARTHEST - 1) & (size > jnp.finfo(size.dtype).tiny) & (size < jnp.inf)
    )
    along, at = jnp.where(live, along, 0.0), jnp.where(live, across, 0.0)
    unit = jnp.where(live, 1 / size, 0.0)
    push = jax.jvp(lambda p, a: _overload(p, a, at), (pair, along), tangents)[1]
    return across, -unit * push / jnp.where(live, unit * _slope(pair, along, at), 1.0)
