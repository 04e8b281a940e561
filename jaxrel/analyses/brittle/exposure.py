"""One kind of flaw in one stress field: the integral of Eq. 23, in logarithms.

Stresses are divided by the greatest before they are raised to the modulus, so nothing overflows.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.brittle.criteria import Criterion, Principal
from jaxrel.analyses.brittle.peaks import Transient
from jaxrel.core.arrays import epsilon
from jaxrel.core.runtime.chunks import map_batches
from jaxrel.structures.principal import Components, any_principal_values

# The logarithm of no risk at all. It is finite, so that no derivative meets infinity less infinity.
NO_RISK = -1e30

_CHUNK = 2048
# A curve is tabulated against the share of the load that is above the onset of risk, evenly in
# `log(share / (_BEYOND - share))`. That is close at both ends: under a hot spot, the bulk of the
# part passes the threshold only when the share is near 1.
_BEYOND = 1.02
_PLACES = np.linspace(np.log(1e-3), -np.log(_BEYOND - 1), 96)
_LOG_SHARES = np.minimum(np.log(_BEYOND / (1 + np.exp(-_PLACES))), 0)
# The multiples of a typical load at which a `LoadTable` has entries: closest near 1, which is one.
_MULTIPLES = np.exp(np.sinh(0.06 * np.arange(-44, 49)))


class Risks(NamedTuple):
    """The risk at each point is `exp(log_unit) * weights`."""

    log_unit: Float[Array, ""]
    weights: Float[Array, " point"]

    @property
    def log_total(self) -> Float[Array, ""]:
        return self.log_unit + safe_log(self.weights.sum())


class Curve(NamedTuple):
    """The risk at a load `x` is `(x - onset)^shape exp(level)`. With no threshold the onset is
    `None` and the level is one number; with one it varies slowly, and is a table."""

    shape: Float[Array, ""]
    onset: Float[Array, ""] | None
    level: Float[Array, "*share"]

    def log_risk(self, log_load: Array) -> Array:
        if self.onset is None:
            return self.shape * log_load + self.level
        share = 1 - self.onset * jnp.exp(-jnp.maximum(log_load, -70))
        log_share = safe_log(jnp.maximum(share, 0))
        return self.shape * (log_load + log_share) + _interpolate(self.level, log_share)


class LoadTable(NamedTuple):
    """The logarithm of the risk, `level`, at `_MULTIPLES` of a `typical` load: for a shock on a
    preload. The risk's `shape`-th root is convex in the load, so a straight line errs safely."""

    shape: Float[Array, ""]
    typical: Float[Array, ""]
    level: Float[Array, " multiple"]

    def log_risk(self, log_load: Array) -> Array:
        top = self.level[-1]
        roots, multiple = jnp.exp((self.level - top) / self.shape), jnp.exp(log_load) / self.typical
        root = jnp.interp(multiple, _MULTIPLES, roots, right="extrapolate")
        return jnp.maximum(top + self.shape * safe_log(root), NO_RISK)


class Exposure(eqx.Module):
    """`measure` is each point's volume or area, and `size` is the reference one."""

    stress: Float[Array, "point component"]
    measure: Float[Array, " point"]
    shape: Float[Array, ""]
    scale: Float[Array, ""]
    size: Float[Array, ""]
    threshold: Float[Array, ""] | None
    criterion: Criterion
    transient: Transient | None = None

    @property
    def tabulated(self) -> bool:
        """Whether more than the size of the stresses changes with the load."""
        transient = self.transient
        return transient is not None and not (transient.steady is None and self.threshold is None)

    def under(self, load: Array) -> "Exposure":
        """A steady exposure that has this one's risk at that load."""
        if (transient := self.transient) is None:
            return self
        factors = transient.turning.factors(load, self.shape, self.threshold)
        measure = self.measure * factors[transient.part_index]
        return replace(
            self, stress=transient.per_unit(self.stress, load), measure=measure, transient=None
        )

    def log_risk(self, load: Array) -> Float[Array, ""]:
        steady = self.under(load)
        return steady.risks(steady.principal(jnp.sign(load)), jnp.abs(load)).log_total

    def principal(self, sign: Array | float = 1.0) -> Principal:
        # The inner loop makes XLA lay each block out in columns, which it then vectorises.
        def of_block(block: Array) -> Principal:
            return map_batches(_principal, list(sign * block.T), _CHUNK)

        return map_batches(of_block, self.stress, 4 * _CHUNK)

    def greatest(self, values: Float[Array, " point"]) -> Float[Array, ""]:
        """Among the points that have any measure, and at least 0."""
        return jnp.maximum(jnp.where(self.measure > 0, values, 0.0).max(), 0.0)

    def risks(self, values: Principal, load: Array) -> Risks:
        cut = None if self.threshold is None else self.threshold / load
        log_unit, weights = self._at_unit_load(values, cut)
        return Risks(log_unit + self.shape * jnp.log(load), weights)

    def curve(self, sign: Array | float, typical: Array) -> Curve | LoadTable:
        if self.tabulated:
            levels = jax.lax.map(
                jax.checkpoint(lambda load: self.log_risk(load)), sign * typical * _MULTIPLES
            )
            return LoadTable(self.shape, typical, jax.lax.cummax(jnp.maximum(levels, NO_RISK)))
        return self.under(jnp.asarray(sign))._curve(self.principal(sign))

    def _curve(self, values: Principal) -> Curve:
        if self.threshold is None:
            return Curve(self.shape, None, self._at_unit_load(values, None).log_total)
        opening = self.greatest(self.criterion.opening(values))

        def level(log_share: Array) -> Array:
            risks = self._at_unit_load(values, -jnp.expm1(log_share) * opening)
            return risks.log_total - self.shape * log_share

        levels = jax.lax.map(jax.checkpoint(level), jnp.asarray(_LOG_SHARES))
        return Curve(self.shape, self.threshold / jnp.where(opening == 0, 1.0, opening), levels)

    def _at_unit_load(self, values: Principal, cut: Array | None) -> Risks:
        if cut is not None:
            values = [jnp.sign(value) * jnp.maximum(jnp.abs(value) - cut, 0) for value in values]
        top = jax.lax.stop_gradient(self.greatest(self.criterion.size(values)))
        top = jnp.where(top == 0, 1.0, top)
        intensity = self.criterion.intensity([value * (1 / top) for value in values], self.shape)
        # Traced numbers pass the checks at intake, and a negative one must not lower the risk.
        sound = (self.shape > 0) & (self.criterion.shetty > 0) & (cut is None or cut >= 0)
        log_unit = self.shape * jnp.log(top / self.scale) - jnp.log(self.size)
        measure = jnp.where(self.measure < 0, jnp.nan, self.measure)
        return Risks(jnp.where(sound, log_unit, jnp.nan), intensity * measure)


def safe_log(value: Array) -> Array:
    """`NO_RISK` at 0, with no NaN in any derivative."""
    return jnp.where(value == 0, NO_RISK, jnp.log(jnp.where(value == 0, 1.0, value)))


def _principal(components: Components) -> Principal:
    apart = epsilon() ** 0.6
    values = any_principal_values(components, apart)
    # Tension within the error of the principal values is none, so that compression has no risk.
    noise = 8 * apart * reduce(jnp.maximum, map(jnp.abs, components))
    shift = jax.lax.stop_gradient(jnp.where(jnp.abs(values[0]) < noise, 2 * noise, 0.0))
    return [value - shift for value in values]


def _interpolate(table: Array, log_share: Array) -> Array:
    """By the cubic through the nearest four entries, or by the next where one has no risk."""
    odds = log_share - jnp.log(_BEYOND - jnp.exp(log_share))
    place = jnp.maximum(odds - _PLACES[0], 0) / (_PLACES[1] - _PLACES[0])
    first = jnp.clip(jnp.floor(place).astype(int) - 1, 0, len(table) - 4)
    t, (a, b, c, d) = place - first, (table[first + row] for row in range(4))
    smooth = jnp.minimum(jnp.minimum(a, b), jnp.minimum(c, d)) > NO_RISK / 2
    fallback = table[jnp.minimum(jnp.ceil(place).astype(int), len(table) - 1)]
    a, b, c, d = (jnp.where(smooth, entry, 0.0) for entry in (a, b, c, d))
    cubic = a + t * (b - a + (t - 1) / 2 * (c - 2 * b + a + (t - 2) / 3 * (d - 3 * (c - b) - a)))
    return jnp.where(smooth, cubic, fallback)
