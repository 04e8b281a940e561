"""From risk against load to a probability: a proof test, a random load, and the load allowed.

A risk `R` is `-log(1 - pf)`. Its logarithm keeps the digits of both tails.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Float

from jaxrel.analyses.brittle.exposure import NO_RISK, Curve, Exposure, LoadTable, safe_log
from jaxrel.core.arrays import epsilon
from jaxrel.core.roots import find_root
from jaxrel.probability import normal_score
from jaxrel.probability.distribution import Distribution
from jaxrel.structures.failure import Level

_STEP = 0.008  # of the normal score: a modulus of 50 makes failure a sharp step in it
# With two variables the sum over the wider one smooths that step, and the other needs few nodes.
_WIDER, _NARROWER = np.arange(-12, 12.01, 0.04), np.arange(-9, 9.01, 0.75)
_LOG_RANGE = 60.0
_LARGEST_LOG_RISK = 70.0


class Curves(NamedTuple):
    """Of one kind of flaw. `backward` is for a load that is reversed, if it can be."""

    forward: Curve | LoadTable
    backward: Curve | LoadTable | None


class Loading(eqx.Module):
    """The factors on the stress field, in service and in any proof test. A shock's `level`
    multiplies the first."""

    factor: Float[Array, ""] | Distribution
    proof: Float[Array, ""] | None
    reverses: bool = eqx.field(static=True)
    level: Level | None = None

    @property
    def is_random(self) -> bool:
        return isinstance(self.factor, Distribution) or self.level is not None

    def curves(self, exposure: Exposure) -> Curves:
        typical = jnp.abs(self._load_at(jnp.array([-1.0, 1.0]), 0.0)).mean()
        if not self.reverses:
            return Curves(exposure.curve(1.0, typical), None)
        both = jax.lax.map(lambda sign: exposure.curve(sign, typical), jnp.array([1.0, -1.0]))
        return Curves(*(jax.tree.map(lambda leaf, i=i: leaf[i], both) for i in range(2)))

    def log_risk(self, curves: Sequence[Curves], log_multiple: Array | float) -> Array:
        """Of the parts that pass the proof test, under a multiple of the service load."""
        loads, log_weights = self._nodes()
        return _expected(self._at_loads(curves, loads, log_multiple), log_weights)

    def likeliest(self, curves: Sequence[Curves]) -> Array:
        """The load that accounts for the most failures."""
        loads, log_weights = self._nodes()
        # Above this floor the weights still tell, so that with no risk it is the median.
        log_pf = jnp.maximum(_log_pf(self._at_loads(curves, loads, 0.0)), -1e4)
        return loads[jnp.argmax(log_pf + log_weights)]

    def allowed(self, curves: Sequence[Curves], pf: Array) -> Array:
        """The greatest multiple of the service load that keeps to `pf`."""
        target = jnp.log(-jnp.log1p(-pf))

        def excess(log_multiple: Array) -> Array:
            return self.log_risk(curves, log_multiple) - target

        root = find_root(excess, -_LOG_RANGE, _LOG_RANGE)
        return jnp.where(root > _LOG_RANGE - 1, jnp.inf, jnp.exp(root))

    def _nodes(self) -> tuple[Array, np.ndarray]:
        """Loads, and the logarithms of their probabilities."""
        if not self.is_random:
            return self._load_at(jnp.zeros(1), 0.0), np.zeros(1)
        if self.level is None or not isinstance(self.factor, Distribution):
            farthest = 16 if epsilon() < 1e-10 else 12
            scores = np.arange(-farthest, farthest + _STEP / 2, _STEP)
            return self._load_at(jnp.asarray(scores), scores), _log_weights(scores)
        wider, narrower = (grid.ravel() for grid in np.meshgrid(_WIDER, _NARROWER))
        low, high = self._load_at(jnp.array([-1.0, 1.0]), 0.0)
        level_is_wider = self.level.log_std * (jnp.abs(high) + jnp.abs(low)) > high - low
        pair = jnp.where(level_is_wider, np.stack([narrower, wider]), np.stack([wider, narrower]))
        return self._load_at(*pair), np.add.outer(*map(_log_weights, (_NARROWER, _WIDER))).ravel()

    def _load_at(self, scores: Array, level_scores: ArrayLike) -> Array:
        """At normal scores of the factor and of the level."""
        if isinstance(self.factor, Distribution):
            load = jax.vmap(self.factor.value_at)(scores)
        else:
            load = jnp.broadcast_to(self.factor, scores.shape)
        if self.level is None:
            return load
        return load * self.level.median * jnp.exp(self.level.log_std * jnp.asarray(level_scores))

    def _at_loads(
        self, curves: Sequence[Curves], loads: Array, log_multiple: Array | float
    ) -> Array:
        log_loads, risks = safe_log(jnp.abs(loads)) + log_multiple, []
        for forward, backward in curves:
            risk = forward.log_risk(log_loads)
            if self.proof is not None:
                risk = _less(risk, forward.log_risk(jnp.log(self.proof)))
            if backward is not None:  # it opens other flaws than the proof test did
                risk = jnp.where(loads < 0, backward.log_risk(log_loads), risk)
            risks.append(jnp.maximum(risk, NO_RISK))
        return reduce(jnp.logaddexp, risks)


def _log_weights(scores: np.ndarray) -> np.ndarray:
    return -(scores**2) / 2 + np.log((scores[1] - scores[0]) / np.sqrt(2 * np.pi))


def _less(log_risk: Array, log_proof: Array) -> Array:
    return log_risk + safe_log(-jnp.expm1(jnp.minimum(log_proof - log_risk, 0.0)))


def _log_pf(log_risk: Array) -> Array:
    tiny = log_risk < np.log(epsilon())
    return jnp.where(tiny, log_risk, jnp.log(probability(jnp.where(tiny, 0.0, log_risk))))


def _expected(log_risks: Array, log_weights: np.ndarray) -> Array:
    """The risk whose probability is the weighted mean of theirs."""
    if len(log_weights) == 1:
        return log_risks[0]
    log_pf = logsumexp(_log_pf(log_risks) + log_weights)
    log_survival = logsumexp(log_weights - risk(log_risks))
    likely = log_pf > np.log(0.5)
    pf = jnp.exp(jnp.where(likely, -1.0, jnp.maximum(log_pf, np.log(epsilon()))))
    if_rare = log_pf + jnp.log(-jnp.log1p(-pf) / pf)
    return jnp.where(likely, jnp.log(-jnp.where(likely, log_survival, -1.0)), if_rare)


def risk(log_risk: Array) -> Array:
    return jnp.exp(jnp.minimum(log_risk, _LARGEST_LOG_RISK))


def probability(log_risk: Array) -> Array:
    return -jnp.expm1(-risk(log_risk))


@jax.jit
def index(log_risk: Array) -> Array:
    """The reliability index, which stays finite where the probability underflows or reaches 1."""
    none = log_risk < NO_RISK / 1e10
    bounded = jnp.where(none, 0.0, jnp.minimum(log_risk, _LARGEST_LOG_RISK))
    return jnp.where(none, jnp.inf, -normal_score.score_of_log_exponential(bounded))
