"""`shock_reliability`: from a modal model and a shock to the index of every location."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxrel.core.arrays import is_traced
from jaxrel.core.errors import InputError, warn
from jaxrel.core.units import unit_system
from jaxrel.shock.cautions import cautions
from jaxrel.shock.clusters import merge_equal_modes
from jaxrel.shock.combination import Terms, modal_terms
from jaxrel.shock.demand import Shock, modal_demand
from jaxrel.shock.index import EnergyIndex, solve_energy_index
from jaxrel.shock.missing_mass import GravityCase, static_agreement, static_stress
from jaxrel.shock.result import ShockResult
from jaxrel.shock.scatter import Strength, environment_scatter, full_correlation, part_capacities
from jaxrel.shock.transient import nominal_transient
from jaxrel.signals.record import Record
from jaxrel.structures.criterion import choose_criterion
from jaxrel.structures.modal import ModalModel


def shock_reliability(
    model: ModalModel,
    shock: Shock,
    strength: Strength | Mapping[str, Any],
    *,
    direction: Any = None,
    damping: ArrayLike | None = None,
    energy_cov: ArrayLike | None = None,
    scatter_db: ArrayLike | None = None,
    level: str | None = None,
    correlation: ArrayLike | None = None,
    criterion: str | None = None,
    static: GravityCase | Sequence[GravityCase] | None = None,
    transient: bool = True,
    progress: Callable[[str], None] = lambda stage: None,
) -> ShockResult:
    """The reliability index of every location under a base shock (Guthrie 2013).

    Under `jit`, `vmap` or `grad` it gives the indices and the combined stresses. The transient, the
    truncation check and the warnings need concrete values, and are then left out.

    Args:
        shock: a `Record`, an `SrsTable` or `ModalEnergies`.
        strength: one `Strength`, or one for each part by name, with "*" for all the others.
        direction: of the base's acceleration: an axis such as "z", or three numbers.
        damping: share of critical: one, or one a mode. A table's own is the default for it.
        energy_cov: the coefficient of variation of the peak modal energies, whose means are the
            nominal ones: one, or one a mode.
        scatter_db: in its place, one standard deviation of a lognormal level, in decibels.
        level: what the nominal shock is under `scatter_db`: "median" (the default) or "P95/50".
        correlation: between peak energies, which are independent by default: one number, or a
            matrix. A matrix of twice the size also covers the failure energies, as in Eq. 16.
        criterion: "von-mises", a stress component such as "xx", or one of the model's responses.
        static: stresses under gravity along the shock, which add the missing-mass term.
        transient: whether to run the nominal transient of a record or pulse.
        progress: is called with the name of each stage as it starts.
    """
    if not isinstance(model, ModalModel):
        raise InputError(f"model must be a ModalModel, as from read_model; got {model!r}.")
    modes = model.frequencies.size
    measure = choose_criterion(model, criterion)
    capacity = part_capacities(model, strength, measure.dimension)
    mean_factor, peak_cov = environment_scatter(modes, energy_cov, scatter_db, level)
    matrix = full_correlation(correlation, modes, missing_mass=static is not None)
    progress("Finding each mode's peak")
    demand = modal_demand(model, shock, direction, damping)
    clusters = merge_equal_modes(demand)
    unit_static = None if static is None else static_stress(static, model, measure, demand)

    def assess(kept: Array) -> tuple[Terms, EnergyIndex]:
        terms = modal_terms(measure, demand, clusters, unit_static, kept)
        # The missing mass scatters as the last mode does.
        slots = jnp.minimum(jnp.arange(terms.energy.size), modes - 1)
        return terms, solve_energy_index(
            terms.energy * mean_factor[slots],
            _failure_energy(terms, capacity.rms_limit[model.part_index]),
            peak_cov[slots],
            capacity.energy_cov[model.part_index],
            matrix,
        )

    progress(f"Searching for the design points of {len(model.ids):,} locations")
    terms, index = assess(jnp.ones(modes, bool))
    result = ShockResult(
        model,
        shock,
        index,
        measure.name,
        measure.dimension,
        demand,
        clusters,
        terms,
        capacity.limit,
    )
    if is_traced(result):
        return result

    if modes > 1 and not model.complete:
        progress("Checking truncation")
        middle = jnp.sort(demand.omega)[(modes - 1) // 2]
        _, halved = assess(demand.omega[clusters.leader] <= middle)
        result = replace(result, _halved_beta=model.lowest_by_part(halved.beta))
    if transient and isinstance(shock, Record):
        progress("Running the nominal transient")
        acceleration = shock.values * unit_system(model.units).factor(shock.unit, "acceleration")
        nominal = nominal_transient(
            model, measure, demand, unit_static, acceleration, float(shock.dt)
        )
        result = replace(result, _transient=nominal)
    agreement = (
        None if unit_static is None else float(static_agreement(measure, demand, unit_static))
    )
    result = replace(result, warnings=tuple(cautions(result, agreement)))
    warn(result.warnings)
    return result


_failure_energy = jax.jit(Terms.failure_energy)
