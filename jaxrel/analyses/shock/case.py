"""A model, a shock and strengths, checked, and reduced to the second moments of energies."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxrel.analyses.shock.combination import Clusters, Terms, merge_equal_modes, modal_terms
from jaxrel.analyses.shock.demand import Demand, Shock, modal_demand, shock_response
from jaxrel.analyses.shock.index import EnergyIndex, solve_batch, solve_energy_index
from jaxrel.analyses.shock.laws import has_one_strength
from jaxrel.analyses.shock.limit_state import PerMode
from jaxrel.analyses.shock.one_level import OneLevelEnergies
from jaxrel.core.arrays import AnyArray, array_module, as_floats, is_traced, on_host, require
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.probability.correlation import check_correlation
from jaxrel.probability.shock_scatter import environment_scatter
from jaxrel.response.basis import BaseResponse, in_lower_half
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity
from jaxrel.structures.strength import StrengthLaw, Strengths, part_laws


class Setup(eqx.Module):
    """All that is known before the shock is applied."""

    response: BaseResponse
    capacity: StrengthLaw
    part_index: Int[Array, " location"]
    mean_factor: PerMode
    peak_cov: PerMode
    correlation: Array | None
    preload: Array | None  # the criterion's value under it, at each location
    one_level: bool = eqx.field(static=True)  # all peak energies move together, and alike
    one_strength: bool = eqx.field(static=True)  # a part has one, independent of the shock

    def under(self, shock: Shock, units: str) -> "Case":
        """The first of the kernels: each mode's peak."""
        return Case(**vars(self), demand=modal_demand(self.response, shock, units))


class Case(Setup):
    """With what the nominal shock asks of each mode."""

    demand: Demand


def prepare_shock(
    model: ModalModel,
    shock: Shock,
    strength: Strengths,
    *,
    direction: Direction | None = None,
    damping: Amount | None = None,
    energy_cov: Amount | None = None,
    scatter_db: Amount | None = None,
    level: str | None = None,
    correlation: ArrayLike | None = None,
    criterion: str | None = None,
    static: GravityCases | None = None,
) -> tuple[ModalModel, Setup]:
    """Check these arguments of `shock_reliability`. The model is at the criterion's locations."""
    model, response = shock_response(model, shock, direction, damping, criterion, static)
    modes, quantity = model.frequencies.size, response.quantity
    capacity = part_laws(model, strength, quantity.dimension)
    scatter = environment_scatter(modes, energy_cov, scatter_db, level)
    # `scatter_db` is that of the shock's level, which all modes feel.
    correlation = 1.0 if correlation is None and scatter_db is not None else correlation
    highest = None if static is None else on_host(model.frequencies).argmax(axis=0)
    matrix = _full_correlation(correlation, modes, highest)
    together, one_strength = _dependence(correlation, modes)
    one_level = together and _is_alike(energy_cov if scatter_db is None else scatter_db)
    preload = None if response.preload is None else _size(quantity, response.preload)
    parts = capacity, model.part_index
    return model, Setup(response, *parts, *scatter, matrix, preload, one_level, one_strength)  # type: ignore[arg-type]


def _dependence(correlation: ArrayLike | None, modes: int) -> tuple[bool, bool]:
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


_size = jax.jit(Quantity.size)


@jax.jit
def second_moments(case: Case, halved: bool) -> tuple[Clusters, Terms, dict[str, Array]]:
    """The energies' moments, from all modes, or from the lower half in whole clusters."""
    response, omega = case.response, case.demand.omega
    clusters = merge_equal_modes(case.demand, response.leaders())
    kept = jnp.logical_not(halved) | in_lower_half(omega, omega[clusters.leader])
    terms = modal_terms(response, case.demand, clusters, kept)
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
def _with_preload(
    case: Case, moments: dict[str, Array]
) -> tuple[Array, Array, Array, Array | None]:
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


def _is_alike(scatter: Amount | None) -> bool:
    """Whether a scatter, as it was given, is known to be the same for every mode."""
    if is_traced(scatter):
        return not getattr(scatter, "ndim", 1)
    return np.unique(np.asarray(scatter)).size == 1


def _full_correlation(
    correlation: ArrayLike | None, modes: int, last: AnyArray | None
) -> Array | None:
    """The matrix for `energy_index`, from one number or a matrix for the peak energies alone, or
    from one for all `2 modes` energies. Under a matrix any missing mass moves with the `last` mode.
    """
    if correlation is None:
        return None
    matrix = as_floats(correlation, "correlation")
    if matrix.shape not in ((), (modes, modes), (2 * modes, 2 * modes)):
        raise InputError(
            f"correlation must be one number, or a matrix of {modes} rows for the peak energies, "
            f"or of {2 * modes} with the failure energies after them; got shape {matrix.shape}."
        )
    require(matrix, lambda r: abs(r) <= 1 + 1e-9, "correlation", "from -1 to 1")
    library = array_module(matrix, last)
    matrix = library.asarray(matrix)
    if not matrix.ndim:
        modes, last = modes + (last is not None), None
        matrix = library.where(np.eye(modes, dtype=bool), 1.0, matrix)
    if len(matrix) == modes:
        none = library.zeros_like(matrix)
        matrix = library.block([[matrix, none], [none, library.ones_like(matrix)]])
    check_correlation(matrix, "correlation")
    if last is None:
        return matrix
    rows = library.append(np.arange(modes), last)
    rows = library.concatenate([rows, rows + modes])
    return matrix[rows][:, rows]
