"""`sine_reliability`: from a modal model and a sweep or a dwell to the risk at every location."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.analyses.sine.cautions import cautions
from jaxrel.analyses.sine.result import SineFigures, SineResult
from jaxrel.analyses.steps import Steps, analysis, checks_of
from jaxrel.core.arrays import require
from jaxrel.core.boundary import diagnosed
from jaxrel.core.errors import InputError
from jaxrel.core.progress import Progress
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.core.units import unit_system
from jaxrel.response.basis import StaticSolution, base_response
from jaxrel.response.harmonic import Harmonic, harmonic_response
from jaxrel.signals.sine import Sine
from jaxrel.structures.failure import Failure, level_scatter, peak_failure
from jaxrel.structures.fatigue import SNCurve, location_curves
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.modal import ModalModel, lowest_by_part
from jaxrel.structures.strength import Strengths, part_laws


@analysis
def sine_reliability(
    model: ModalModel,
    sine: Sine,
    strength: Strengths,
    *,
    direction: Direction | None = None,
    damping: Amount | None = None,
    scatter_db: Amount | None = None,
    level: str | None = None,
    criterion: str | None = None,
    static: GravityCases | None = None,
    preload: ArrayLike | StaticSolution | None = None,
    fatigue: SNCurve | Mapping[str, SNCurve] | None = None,
    progress: Progress = lambda stage: None,
) -> Steps[SineResult]:
    """Each location's steady-state peak under a sine of the base, and the chance that it fails.

    It works under `jit`, `vmap` and `grad`, without the warnings.

    Args:
        strength: one `Strength`, or one for each part by name, with "*" for all the others.
        direction: of the base's acceleration: an axis such as "z", or three numbers.
        damping: share of critical: one, one a mode, or rows of [Hz, ratio].
        scatter_db: one standard deviation of a lognormal level. With none, the level is exact.
        level: what the table is under `scatter_db`: "median" (the default) or "P95/50".
        criterion: "von-mises", a stress component, "displacement" or one of the model's responses.
        static: stresses under gravity along the sine, which add the missing mass.
        preload: a static response, or the result of `solve_static`, in place of the model's own.
        fatigue: an `SNCurve` in the model's units, or one for each part as with `strength`.
        progress: is called with the name of each stage as it starts.
    """
    progress("Finding each location's peak")
    if not isinstance(sine, Sine):
        raise InputError(
            f'sine must be a Sine, such as Sine([[20, 5], [2000, 5]], "g"); got {sine!r:.60}.'
        )
    if fatigue is not None and sine.times is None:
        raise InputError("fatigue damage needs the sine's time. Give its rate, duration or dwell.")
    model, response = base_response(
        model,
        direction=direction,
        damping=damping,
        criterion=criterion,
        static=static,
        preload=preload,
    )
    rule = "above 0, or a resonance has no steady state"
    require(response.damping, lambda ratio: ratio > 0, "damping", rule)
    law = part_laws(model, strength, response.quantity.dimension)
    curves = location_curves(model, fatigue, preloaded=response.preload is not None)
    scatter = level_scatter(scatter_db, level)
    yield

    unit = unit_system(model.units).factor(sine.unit, "acceleration")
    found = harmonic_response(response, sine, unit, curves)
    failure = peak_failure(found.peak, law, model.part_index, found.preload, scatter)
    locations, parts = _figures(found, failure, law.limit, model.part_index)
    result = SineResult(model, sine, failure.whole, locations, parts, response, scatter)
    return diagnosed(result, lambda: cautions(result))


prepare_sine = checks_of(sine_reliability)


@jax.jit
def _figures(
    found: Harmonic, failure: Failure, limits: Array, owners: Array
) -> tuple[SineFigures, SineFigures]:
    """Of the locations, and of the parts."""

    def highest(values: Array) -> Array:
        return -lowest_by_part(-values, owners, limits.size)

    peak = found.peak if found.preload is None else found.peak + found.preload
    fixed = jax.lax.stop_gradient(peak)
    at_peak = jnp.where(fixed == highest(fixed)[owners], found.frequency, -jnp.inf)
    hertz = jnp.where(jnp.isnan(highest(fixed)), jnp.nan, highest(at_peak))
    damage = None if found.damage is None else highest(found.damage)
    return (
        SineFigures(failure.locations, peak, found.frequency, found.damage, limits[owners]),
        SineFigures(failure.parts, highest(peak), hertz, damage, limits),
    )
