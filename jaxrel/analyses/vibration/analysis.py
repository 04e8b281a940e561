"""`vibration_reliability`: from a modal model and a PSD to the risk at every location."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.steps import Steps, analysis, checks_of
from jaxrel.analyses.vibration import failure
from jaxrel.analyses.vibration.failure import PartStrengths, Stresses, at_locations
from jaxrel.analyses.vibration.parts.probability import part_probabilities
from jaxrel.analyses.vibration.response import respond, response_cautions
from jaxrel.analyses.vibration.result import Figures, PartFigures, VibrationResult
from jaxrel.analyses.vibration.stress.fatigue import METHODS, fatigue_damage
from jaxrel.core.arrays import as_floats, finite, require, safe_sqrt, single
from jaxrel.core.boundary import diagnosed, refuse_tracers
from jaxrel.core.errors import InputError, Note
from jaxrel.core.names import known_name
from jaxrel.core.progress import Progress
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.response.basis import Response, StaticSolution
from jaxrel.response.blame import worst_rows
from jaxrel.response.cautions import (
    averaged_between_parts,
    fatigue_life_spent,
    not_a_number,
    overloaded,
)
from jaxrel.response.random.forcing import Inputs, Pairs, prepare_random
from jaxrel.signals.record import seconds
from jaxrel.structures.fatigue import SNCurve, location_curves
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.modal import ModalModel, lowest_by_part
from jaxrel.structures.quantity import Quantity
from jaxrel.structures.strength import Strengths

_MOST_ROUNDS = 8
# Of the target. A part's estimate steps by a share of its scatter where its hot spots change, and
# the target may lie within such a step.
_SETTLED, _SCATTER = 1e-3, 0.1


@analysis
def vibration_reliability(
    model: ModalModel,
    inputs: Inputs,
    strength: Strengths,
    *,
    duration: Amount | None = None,
    direction: Direction | None = None,
    damping: Amount | None = None,
    coherence: Pairs | None = None,
    criterion: str | None = None,
    static: GravityCases | None = None,
    preload: ArrayLike | StaticSolution | None = None,
    fatigue: SNCurve | Mapping[str, SNCurve] | None = None,
    fatigue_method: str | None = None,
    target_pf: float | None = None,
    progress: Progress = lambda stage: None,
) -> Steps[VibrationResult]:
    """The probability that each location, each part and the whole model passes its strength, under
    stationary Gaussian inputs.

    It works under `jit`, `vmap` and `grad`, without the warnings and `target_pf`. The arguments
    that are not listed here are those of `random_response`.

    Args:
        strength: one `Strength`, or one for each part by name, with "*" for all the others.
        duration: seconds, or text such as "1 min". With none, only one instant is judged.
        preload: a static stress, (locations, 6) or (6,), or the result of `solve_static`, in place
            of the model's own. For another criterion it is that response.
        fatigue: an `SNCurve` in the model's units, or one for each part as with `strength`.
        fatigue_method: "dirlik" (the default) or "narrow-band".
        target_pf: adds the limit that each part needs for this probability, with its own scatter.
        progress: is called with the name of each stage as it starts.
    """
    progress("Integrating over frequency")
    span, target = None if duration is None else seconds(duration, "duration"), None
    if target_pf is not None:
        target = single(finite(target_pf, "target_pf"), "target_pf")
        require(target, lambda pf: (pf > 0) & (pf < 1), "target_pf", "above 0 and below 1")
    model, columns, forcing = prepare_random(
        model, inputs, direction, damping, coherence, criterion, static, preload
    )
    strengths = failure.part_strengths(model, strength, columns.quantity.dimension)
    if fatigue is None and fatigue_method is not None:
        raise InputError("fatigue_method goes with fatigue, an S-N curve. Add one.")
    if fatigue is not None and span is None:
        raise InputError("fatigue damage needs a duration. Add one.")
    curves = location_curves(model, fatigue, preloaded=columns.preload is not None)
    method = known_name("fatigue method", fatigue_method or "dirlik", METHODS)
    yield

    response = respond(model, columns, forcing)
    measure, mean, owners = columns.quantity, columns.preload, model.part_index
    matrices = response.covariance, response.rate_covariance, response.cross_covariance
    stresses = Stresses(*matrices, mean, response.spectral_moments)
    if measure.name != "von-mises":
        stresses = failure.embed(stresses, _as_stress(measure))
    steady, rms = (None, response.rms) if mean is None else _with_mean(measure, mean, response.rms)
    damage = None
    if curves is not None and span is not None:
        moments = response.spectral_moments
        damage = fatigue_damage(moments, curves, span, method=method, mean_stress=steady)

    progress(f"Finding the probabilities of {len(owners):,} locations")
    locations = Figures(
        rms,
        at_locations(failure.probability, stresses, strengths, owners, None),
        None
        if span is None
        else at_locations(failure.probability, stresses, strengths, owners, span),
        failure.crossing_rate(stresses, strengths, owners),
        damage,
    )
    by_part, whole = _highest(locations, owners, len(model.parts))
    estimate = partial(part_probabilities, response, stresses, mean, span)
    if locations.pf_duration is not None:
        progress("Finding the probabilities of the parts")
        each, together = estimate(strengths, locations.pf_duration, locations.pf_instant)
        by_part, whole = by_part.estimated(*each), whole.estimated(*together)
    result = VibrationResult(
        **vars(whole),
        response=response,
        locations=locations,
        duration=span,
        _limits=strengths.limit,
        _by_part=by_part,
    )
    if target is not None:
        refuse_tracers("target_pf", result, instead="Remove it there.")
        progress("Finding the strengths for the target")

        def over_parts(trial: PartStrengths, pf: Array) -> Array:
            if span is None:
                return np.asarray(pf)[worst_rows(model, pf)]  # type: ignore[return-value]
            instant = at_locations(failure.probability, stresses, trial, owners, None)
            return estimate(trial, pf, instant)[0].pf

        needed = _required_limits(result, stresses, strengths, float(target), over_parts)
        result = replace(result, target_pf=float(target), _required=needed)
    return diagnosed(result, lambda: _cautions(result, columns))


prepare_vibration = checks_of(vibration_reliability)


def _as_stress(quantity: Quantity) -> Float[Array, "component 6"]:
    """The map to a tensor whose von Mises stress is the quantity's size."""
    # Up to three shears, each over the root of 3, have a von Mises stress equal to their length.
    projection = np.asarray(quantity.projection)
    return as_floats(projection @ np.eye(projection.shape[1], 6, 3) / 3**0.5, "projection")


@jax.jit
def _with_mean(criterion: Quantity, mean: Array, rms: Array) -> tuple[Array, Array]:
    square = jnp.sum(criterion.project(mean) ** 2, axis=1)
    return safe_sqrt(square), safe_sqrt(square + rms**2)


@jax.jit(static_argnums=2)
def _highest(locations: Figures, owners: Array, parts: int) -> tuple[PartFigures, PartFigures]:
    highest = jax.tree.map(lambda values: -lowest_by_part(-values, owners, parts), locations)
    by_part = PartFigures(**vars(highest), pf_duration_cov=None, pf_duration_interval=None)
    return by_part, jax.tree.map(jnp.max, by_part)


def _required_limits(
    result: VibrationResult,
    stresses: Stresses,
    strengths: PartStrengths,
    target: float,
    over_parts: Callable[[PartStrengths, Array], Array],
) -> np.ndarray:
    """Each part's worst location is solved for the share of the target that it had the last time,
    until the part meets the target. Which location that is may change with the strength."""
    model, span, rms = result.model, result.duration, result.locations.rms_von_mises
    rows, parts = worst_rows(model, rms), np.arange(len(model.parts))
    aims, needed = np.full(len(parts), target), np.full(len(parts), np.nan)
    misses = np.full(len(parts), np.inf)
    for _ in range(_MOST_ROUNDS):
        at_worst = failure.at_rows(stresses, rows)
        limits = np.asarray(
            at_locations(
                failure.required_limit, at_worst, strengths, parts, span, each=aims, block=4
            )
        )
        found = (limits > 0) & (limits < np.inf)
        trial = strengths.with_limit(np.where(found, limits, strengths.limit))
        pf = at_locations(failure.probability, stresses, trial, model.part_index, span)
        rows = worst_rows(model, pf, rms)
        with np.errstate(divide="ignore", invalid="ignore"):
            own, theirs = -np.log1p(-np.stack([np.asarray(pf)[rows], over_parts(trial, pf)]))
            miss = np.where(found, np.abs(np.log(theirs / -np.log1p(-target))), 0.0)
            share = np.where(np.isfinite(theirs) & (theirs > 0), own / theirs, 1.0)
        needed, misses = np.where(miss < misses, limits, needed), np.fmin(miss, misses)
        if (misses < _SETTLED).all():
            break
        aims = -np.expm1(np.log1p(-target) * share)
    return np.where(misses < _SCATTER, needed, np.nan)


def _cautions(result: VibrationResult, columns: Response) -> Iterator[Note]:
    model, used = result.model, np.asarray(result.utilisation)
    yield from not_a_number(model, result.locations, "the stresses and the PSD")
    if lacking := [n for n, limit in (result.required_limits or {}).items() if not limit < np.inf]:
        yield Note(
            "no-required-limit",
            f"No limit was found that gives {', '.join(lacking)} the target probability. A normal "
            "strength is below zero with a probability that no limit lowers: use another law.",
        )
    yield from overloaded(used, "the RMS alone")
    yield from fatigue_life_spent(model, result.locations.fatigue_damage)
    if result.duration is None:
        yield Note(
            "one-instant",
            "With no duration, the probability is that of one instant. Over any real time it is "
            "far higher, since every cycle is another chance to fail. Give duration.",
        )
    yield from response_cautions(result.response, np.asarray(result.locations.pf), used)
    yield from averaged_between_parts(model, columns, result.locations.rms_von_mises, used)
