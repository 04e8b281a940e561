"""Chen and Harichandran's own method: draw stress tensors, and take any measure of each."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.vibration.stress.axes import deviator
from jaxrel.analyses.vibration.stress.distribution import von_mises_distribution
from jaxrel.analyses.vibration.stress.intake import as_strength
from jaxrel.analyses.vibration.stress.locations import one_a_row, shape_of
from jaxrel.core.arrays import HIGHEST, as_floats, as_key, common_shape, single, whole_number
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.foreign import native
from jaxrel.core.names import known_name
from jaxrel.core.printing import Printed, columns_table
from jaxrel.core.runtime.chunks import take
from jaxrel.core.text import Block
from jaxrel.core.types import ArrayLike, KeyLike
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.draws import standard_normal
from jaxrel.probability.parameters import checked
from jaxrel.reliability.sampling.estimate import Estimate
from jaxrel.structures.principal import principal_stresses

Measure = Callable[[Float[Array, "sample 6"]], ArrayLike]

_BLOCK = 10_000
_COUNTS = (10_000, 100_000, 1_000_000)  # Eq. 18
_ENOUGH_FAILURES = 100
_MOST_BY_DEFAULT = 100_000_000
_ROWS_SHOWN = 6


@jax.jit
def _von_mises(stress: Array) -> Array:
    return jnp.sqrt(sum(part**2 for part in deviator(stress.T)))


@jax.jit
def _tresca(stress: Array) -> Array:
    principal = principal_stresses(stress)
    return principal[:, 0] - principal[:, 2]


@jax.jit
def _max_principal(stress: Array) -> Array:
    return principal_stresses(stress)[:, 0]


MEASURES = {"von-mises": _von_mises, "tresca": _tresca, "max-principal": _max_principal}


class SampledStress(Printed, eqx.Module):
    """Sample statistics of a stress measure, one for each location.

    - `rms`, `mean`, `std`, `skewness`, `kurtosis` (Eq. 17), and the number of `samples`
    - given a strength: `pf`, its coefficient of variation `cov` (Eqs. 19 and 20; infinite with no
      failure), and its exact 95 % `interval` on a last axis
    - given a `target_pf`: `required_strength`
    """

    rms: Array
    mean: Array
    std: Array
    skewness: Array
    kurtosis: Array
    samples: Array
    pf: Array | None = None
    cov: Array | None = None
    interval: Array | None = None
    required_strength: Array | None = None
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    def _blocks(self) -> list[Block]:
        columns = {
            name: (value, ",.0f" if name == "samples" else ".4g")
            for name, value in vars(self).items()
            if value is not None and name not in ("interval", "warnings")
        }
        rows = range(min(self.mean.size, _ROWS_SHOWN))
        return [columns_table(columns, rows, "locations", "location"), *self.warnings]


def sample_stress(
    covariance: ArrayLike,
    *,
    key: KeyLike,
    measure: str | Measure = "von-mises",
    preload: ArrayLike | None = None,
    strength: object = None,
    target_pf: float | None = None,
    samples: int | None = None,
) -> SampledStress:
    """Statistics of a measure of Gaussian stress at one instant, by sampling.

    `measure` is "von-mises", "tresca" (greatest less least principal stress), "max-principal", or
    a function from stresses (samples, 6) to values (samples,). `strength` is a number or a
    distribution. By default the number of `samples` follows Eq. 18 at each location.
    """
    instead = "Use von_mises_distribution."
    refuse_tracers("sample_stress", covariance, preload, strength, key, instead=instead)
    law, function = von_mises_distribution(covariance, preload=preload), _as_measure(measure)
    limits = None if strength is None else as_strength(strength)
    target = None if target_pf is None else _as_target(target_pf)
    counts, key = _counts(samples, target, strength is not None), as_key(key)
    shape = common_shape(locations=law.shape, strength=shape_of(limits))
    if not math.prod(shape):
        raise InputError(f"there is no location to sample: their shape is {shape}.")
    matrices = np.broadcast_to(law.covariance, (*shape, 6, 6))
    means = np.broadcast_to(0.0 if law.preload is None else law.preload, (*shape, 6))
    each = one_a_row(limits, shape) if shape_of(limits) else None

    def at_location(row: int, index: tuple) -> dict[str, ArrayLike]:
        own = limits if each is None else take(each, row)
        own = own.for_sampling() if isinstance(own, Distribution) else own
        factor, tally = _factor(matrices[index]), _Tally(int(counts[-1] * (target or 0) + 1e-6))
        for count in counts:
            while tally.count < count:
                stress, limit = _draw(key, tally.count // _BLOCK, factor, means[index], own)
                tally.add(_measured(function, stress)[: count - tally.count], limit)
            if tally.failures >= _ENOUGH_FAILURES:
                break
        return tally.figures(strength is not None, target)

    rows = [at_location(*item) for item in enumerate(np.ndindex(shape))]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    notes = _cautions(columns, target)
    warn(notes)
    fields = {name: jnp.asarray(a.reshape(shape + a.shape[1:])) for name, a in columns.items()}
    return SampledStress(**fields, warnings=notes)


class _Tally:
    """Running sums about the first block's mean, and the `kept` largest values."""

    def __init__(self, kept: int) -> None:
        self.kept, self.largest = kept, np.empty(0)
        self.count, self.failures, self.origin, self.sums = 0, 0, 0.0, np.zeros(4)

    def add(self, values: np.ndarray, limit: Array | None) -> None:
        if not self.count:
            self.origin = values.mean() if np.ptp(values) else values[0]
        self.count += len(values)
        offsets = values - self.origin
        squares = offsets**2
        self.sums += offsets.sum(), squares.sum(), squares @ offsets, squares @ squares
        if limit is not None:
            self.failures += int(np.sum(values >= np.asarray(limit)[: len(values)]))
        if self.kept:
            self.largest = np.concatenate([self.largest, values])
            if len(self.largest) > 2 * self.kept:
                self.largest = np.partition(self.largest, -self.kept)[-self.kept :]

    def figures(self, has_strength: bool, target: float | None) -> dict[str, ArrayLike]:
        m1, m2, m3, m4 = self.sums / self.count
        mean, variance = self.origin + m1, max(m2 - m1**2, 0.0)
        divisor = variance or np.nan
        found: dict[str, ArrayLike] = {
            "rms": np.hypot(mean, variance**0.5),
            "mean": mean,
            "std": variance**0.5,
            "skewness": (m3 - 3 * m1 * m2 + 2 * m1**3) / divisor**1.5,
            "kurtosis": (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / divisor**2,
            "samples": self.count,
        }
        if has_strength:
            estimate = Estimate.of_count(self.failures, self.count)
            found |= {"pf": estimate.pf, "cov": estimate.cov, "interval": estimate.interval}
        if target is not None:
            found["required_strength"] = np.sort(self.largest)[-int(self.count * target + 1e-6)]
        return found


@jax.jit
def _draw(
    key: Array, block: int, factor: Array, mean: Array, strength: Array | Distribution | None
) -> tuple[Array, Array | None]:
    """Every location takes the same draws, so its figures do not depend on the others."""
    for_stress, for_strength = jax.random.split(jax.random.fold_in(key, block))
    normal = standard_normal(for_stress, (_BLOCK, 6))
    stress = mean + jnp.matmul(normal, factor.T, precision=HIGHEST)
    if isinstance(strength, Distribution):
        return stress, strength.value_at(standard_normal(for_strength, (_BLOCK,)))
    return stress, None if strength is None else jnp.full(_BLOCK, strength)


def _factor(covariance: np.ndarray) -> np.ndarray:
    """From eigenvectors, since a singular matrix has no Cholesky factor."""
    values, vectors = np.linalg.eigh(covariance.astype(float))
    return vectors * np.sqrt(np.maximum(values, 0))


def _measured(function: Measure, stress: Array) -> np.ndarray:
    values = np.asarray(function(stress), float)
    if values.shape != (_BLOCK,):
        raise InputError(
            f"measure must turn stresses of shape {stress.shape} into values of shape "
            f"({_BLOCK},); got shape {values.shape}. Take components as stress[..., 0]."
        )
    if not np.isfinite(values).all():
        row = np.argmin(np.isfinite(values))
        raise InputError(
            f"measure must be finite; got {values[row]} for the stress {np.asarray(stress)[row]}."
        )
    return values


def _as_measure(measure: str | Measure) -> Measure:
    if callable(measure):
        return measure
    return MEASURES[known_name("measure", measure, MEASURES)]


def _as_target(value: float) -> float:
    target = single(as_floats(value, "target_pf"), "target_pf")
    checked(target, lambda p: (p > 0) & (p < 1), "target_pf", "between 0 and 1")
    return float(native(value))


def _counts(samples: int | None, target: float | None, has_strength: bool) -> tuple[int, ...]:
    """The numbers of samples at which to stop if enough have failed."""
    if samples is not None:
        count = whole_number(samples, "samples", 2)
        if target is not None and count * target + 1e-6 < 1:
            raise InputError(
                f"{count:,} samples say nothing of a target_pf of {target:g}: give about "
                f"{_ENOUGH_FAILURES / target:,.0f}."
            )
        return (count,)
    least = 0 if target is None else round(_ENOUGH_FAILURES / target)
    if least > _MOST_BY_DEFAULT:
        raise InputError(
            f"a target_pf of {target:g} needs about {least:,} samples. Ask for them with samples=, "
            "or for von Mises stress use von_mises_distribution, which needs none."
        )
    # Eq. 18 puts a probability of exactly 0.01 or 0.001 in the class with more samples.
    counts = tuple(count for count in _COUNTS if count > least) or (least,)
    return counts if has_strength else counts[:1]


def _cautions(columns: dict[str, np.ndarray], target: float | None) -> tuple[Note, ...]:
    shares = [share for share in (columns.get("pf"), target) if share is not None]
    few = np.zeros(len(columns["samples"]), bool)
    for share in shares:
        few |= np.round(share * columns["samples"]) < _ENOUGH_FAILURES
    message = (
        f"at {few.sum():,} of {len(few):,} locations, fewer than {_ENOUGH_FAILURES} samples lie "
        "beyond the strength, so a probability scatters by over 10 %, and one of zero is only a "
        "bound: read the interval, or raise samples."
    )
    return (Note("few-exceedances", message),) if few.any() else ()
