"""A model, a shock and strengths, checked, and reduced to the second moments of energies."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import as_floats, is_traced, safe_sqrt
from jaxrel.core.errors import InputError
from jaxrel.probability.shock_scatter import environment_scatter
from jaxrel.shock.clusters import Clusters, merge_equal_modes
from jaxrel.shock.combination import Terms, modal_terms
from jaxrel.shock.demand import Demand, Shock, modal_demand
from jaxrel.shock.index import EnergyIndex, solve_batch, solve_energy_index
from jaxrel.shock.laws import has_one_strength
from jaxrel.shock.limit_state import PerMode
from jaxrel.shock.missing_mass import GravityCase, static_stress
from jaxrel.shock.one_level import OneLevelEnergies
from jaxrel.shock.scatter import (
    full_correlation,
    is_alike,
)
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity, choose_quantity
from jaxrel.structures.strength import StrengthLaw, part_laws


class Case(eqx.Module):
    criterion: Quantity
    demand: Demand
    static: Array | None
    capacity: StrengthLaw
    part_index: Any
    mean_factor: PerMode
    peak_cov: PerMode
    correlation: Array | None
    preload: Array | None  # the criterion's value under it, at each location
    one_level: bool = eqx.field(static=True)  # all peak energies move together, and alike
    one_strength: bool = eqx.field(static=True)  # a part has one, independent of the shock


def set_up(
    model: ModalModel,
    shock: Shock,
    strength: Any,
    *,
    direction: Any,
    damping: Any,
    energy_cov: Any,
    scatter_db: Any,
    level: str | None,
    correlation: Any,
    criterion: str | None,
    static: GravityCase | Sequence[GravityCase] | None,
) -> Case:
    """The arguments are those of `shock_reliability`."""
    if not isinstance(model, ModalModel):
        raise InputError(f"model must be a ModalModel, as from read_model; got {model!r}.")
    modes = model.frequencies.size
    measure = choose_quantity(model, criterion)
    capacity = part_laws(model, strength, measure.dimension)
    scatter = environment_scatter(modes, energy_cov, scatter_db, level)
    demand = modal_demand(model, shock, direction, damping)
    unit_static = None if static is None else static_stress(static, model, measure, demand)
    # `scatter_db` is that of the shock's level, which all modes feel.
    correlation = 1.0 if correlation is None and scatter_db is not None else correlation
    matrix = full_correlation(correlation, modes, None if static is None else demand.omega.argmax())
    together, one_strength = _dependence(correlation, modes)
    one_level = together and is_alike(energy_cov if scatter_db is None else scatter_db)
    preload = None
    if model.preload is not None and measure.dimension == "stress":
        preload = _size(measure, model.preload)
    loaded = measure, demand, unit_static, capacity, model.part_index
    return Case(*loaded, *scatter, matrix, preload, one_level, one_strength)


def _dependence(correlation: Any, modes: int) -> tuple[bool, bool]:
    """Whether the peak energies are known to move together, and a part to have one strength."""
    if correlation is None:
        return False, True
    given = as_floats(correlation, "correlation")
    of_peaks_alone = given.shape != (2 * modes, 2 * modes)
    if is_traced(given):
        return False, of_peaks_alone
    matrix = np.atleast_2d(given)
    one_strength = of_peaks_alone or has_one_strength(matrix)
    return one_strength and bool((matrix[:modes, :modes] == 1).all()), one_strength


@jax.jit
def _size(criterion: Quantity, stress: Array) -> Array:
    return safe_sqrt(jnp.sum(criterion.project(stress) ** 2, axis=1))


@jax.jit
def second_moments(case: Case, halved: bool) -> tuple[Clusters, Terms, dict[str, Array]]:
    """The energies' moments, from all modes, or from the lower half in whole clusters."""
    omega, clusters = case.demand.omega, merge_equal_modes(case.demand)
    kept = jnp.logical_not(halved) | (
        omega[clusters.leader] <= jnp.sort(omega)[(omega.size - 1) // 2]
    )
    terms = modal_terms(case.criterion, case.demand, clusters, case.static, kept)
    # A cluster scatters as its widest member does, and the missing mass as the highest mode.
    slots = jnp.append(jnp.arange(omega.size), omega.argmax())[: terms.energy.size]
    mean_factor, peak_cov = (
        jnp.where(clusters.leader == clusters.leader[slots, None], values, -jnp.inf).max(axis=1)
        for values in (case.mean_factor, case.peak_cov)
    )
    moments = {
        "peak_energy": terms.energy * mean_factor,
        "failure_energy": terms.failure_energy(case.capacity.rms_limit[case.part_index]),
        "peak_cov": peak_cov,
        "failure_cov": case.capacity.energy_cov[case.part_index],
        "mean_factor": mean_factor,
    }
    return clusters, terms, moments


def index_of(case: Case, moments: dict[str, Array]) -> EnergyIndex:
    """A preload is one more term of the limit state, which does not scatter."""
    peak, failure, cov, correlation = (
        (moments["peak_energy"], moments["failure_energy"], moments["peak_cov"], case.correlation)
        if case.preload is None
        else _with_preload(case, moments)
    )
    if case.one_level:
        preloaded = case.preload is not None
        return solve_batch(OneLevelEnergies(peak, failure, cov, moments["failure_cov"], preloaded))
    return solve_energy_index(peak, failure, cov, moments["failure_cov"], correlation)


@jax.jit
def _with_preload(case: Case, moments: dict[str, Array]) -> tuple[Array, Array, Array, Any]:
    assert case.preload is not None
    term = Terms(jnp.full(1, 0.5), case.preload[:, None], case.preload)
    failure = term.failure_energy(case.capacity.rms_limit[case.part_index])
    correlation, count = case.correlation, moments["peak_energy"].size
    if correlation is not None:
        # Its two energies move as the first mode's do, which is nothing to one with no scatter.
        rows = np.append(np.arange(count), 0)
        rows = np.concatenate([rows, rows + count])
        correlation = correlation[rows][:, rows]
    return (
        jnp.append(moments["peak_energy"], term.energy),
        jnp.column_stack([moments["failure_energy"], failure]),
        jnp.append(moments["peak_cov"], 0.0),
        correlation,
    )
