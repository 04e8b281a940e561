"""`energy_index`: the Hasofer-Lind index of the energy limit state at many locations."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.analyses.shock.correlated import CorrelatedEnergies
from jaxrel.analyses.shock.independent import IndependentEnergies
from jaxrel.analyses.shock.one_level import OneLevelEnergies
from jaxrel.core.arrays import (
    as_floats,
    floats_in_place,
    is_traced,
    non_negative,
    one_or_each,
    require,
    safe_divide,
)
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import InputError, warn
from jaxrel.core.printing import Printed, columns_table, lowest_rows
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.text import Block
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability.correlation import check_correlation, split_covariance
from jaxrel.reliability.problem import DesignPoint
from jaxrel.reliability.status import all_have_index, has_index, status_notes

Batch = IndependentEnergies | CorrelatedEnergies | OneLevelEnergies
PerLocation = Float[Array, " location"]
PerVariable = Float[Array, "location variable"]


class EnergyIndex(Printed, eqx.Module):
    """One row for each location. Variables are in the order of Eq. 16: the `n` peak energies,
    then the `n` failure energies. The wide arrays are worked out when they are asked for."""

    _batch: Batch
    _found: DesignPoint

    @property
    def beta(self) -> PerLocation:
        """The signed index: negative where the mean point fails, NaN where the search did."""
        return self._found.beta

    @property
    def status(self) -> Int[Array, " location"]:
        """`rel.Status(int(code)).message` explains a code."""
        return self._found.status

    @property
    def converged(self) -> Bool[Array, " location"]:
        return has_index(self.status)

    @property
    def sensitivity(self) -> PerVariable:
        """Eq. 27: the index's change when one variable's mean rises by its standard deviation."""
        return _sensitivity(self._batch, self._found)

    @property
    def design_point(self) -> PerVariable:
        """The most probable point, as energies. Where the index is infinite it is the mean."""
        return _design_point(self._batch, self._found)

    @property
    def ceiling(self) -> PerLocation:
        """`1 / failure_cov`: the index of a location with no stress, which none can pass."""
        return self._batch.ceiling

    def at(self, row: int) -> "EnergyIndex":
        """One location alone, as a result of one row: its wide arrays cost next to nothing."""
        return _at(self, range(len(self.beta))[row])

    def _blocks(self) -> list[Block]:
        columns = {"index": (self.beta, ".4f"), "status": (self.status, ".0f")}
        table = columns_table(columns, lowest_rows(self.beta), "locations, none worse", "location")
        found = np.asarray(self.converged)
        return [f"Energy index: found at {found.sum():,} of {found.size:,} locations", table]


def energy_index(
    peak_energy: ArrayLike,
    failure_energy: ArrayLike,
    *,
    peak_cov: Amount | None = None,
    failure_cov: Amount | None = None,
    correlation: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
) -> EnergyIndex:
    """The reliability index of `sum_i sqrt(E_i / eps_i) < 1` (Guthrie 2013, Eqs. 15 to 27).

    Works under `jit`, `vmap` and `grad`, by every argument and to any order.

    Args:
        peak_energy: (modes,) mean peak strain energy of each mode, `E_i`.
        failure_energy: (locations, modes) mean strain energy at which a mode alone fails the
            location, `eps_i`, in the same unit. It is infinite where the mode has no stress.
        peak_cov: coefficient of variation of the peak energies: one, or one a mode.
        failure_cov: that of the failure energies: one, or one a location.
        correlation: (2 modes, 2 modes), peak energies first. By default the peak energies are
            independent and the failure energies move as one (Eq. 33).
        covariance: in place of the three above, the covariance of the `2 modes` energies
            themselves: one matrix, or one a location. Either matrix may be singular.
    """
    result = solve_energy_index(
        peak_energy, failure_energy, peak_cov, failure_cov, correlation, covariance
    )
    warn(status_notes(result.status, "locations"))
    return result


def solve_energy_index(
    peak_energy: ArrayLike,
    failure_energy: ArrayLike,
    peak_cov: Amount | None,
    failure_cov: Amount | None,
    correlation: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
) -> EnergyIndex:
    """`energy_index` with no warning, for an analysis that gathers its own."""
    peak, failure = (
        non_negative(peak_energy, "peak_energy", floats_in_place),
        as_floats(failure_energy, "failure_energy"),
    )
    if peak.ndim != 1 or failure.shape[1:] != peak.shape or not failure.size:
        raise InputError(
            "peak_energy must have the shape (modes,) and failure_energy (locations, modes), with "
            f"at least one of each; got {peak.shape} and {failure.shape}."
        )
    if covariance is None:
        batch = _from_scatter(peak, failure, peak_cov, failure_cov, correlation)
    elif peak_cov is None and failure_cov is None and correlation is None:
        batch = _from_covariance(peak, failure, as_floats(covariance, "covariance"))
    else:
        raise InputError("give covariance alone, or peak_cov and failure_cov, but not both.")
    return solve_batch(batch)


def solve_batch(batch: Batch) -> EnergyIndex:
    """Every location's design point, with derivatives if `batch` is traced."""
    if is_traced(batch):
        return EnergyIndex(batch, _with_derivatives(batch, jax.lax.stop_gradient(batch).solve()))
    found = batch.solve()
    _check_failure_energy(batch.failure_energy, found.status)
    return EnergyIndex(batch, found)


@host_check
def _check_failure_energy(failure_energy: Array, status: Array) -> None:
    """A bad entry fails its lane, so the large array needs searching only after a failure."""
    if not all_have_index(status):
        require(failure_energy, lambda energy: ~(energy <= 0), "failure_energy", "positive")


def _from_scatter(
    peak: Array,
    failure: Array,
    peak_cov: Amount | None,
    failure_cov: Amount | None,
    correlation: ArrayLike | None,
) -> Batch:
    if peak_cov is None or failure_cov is None:
        raise InputError("give peak_cov and failure_cov (0 for no scatter), or a covariance.")
    locations, modes = failure.shape

    def cov(value: Amount, name: str, count: int, item: str) -> Array:
        return one_or_each(non_negative(value, name, floats_in_place), count, name, item)

    of_peaks = cov(peak_cov, "peak_cov", modes, "mode")
    of_failure = cov(failure_cov, "failure_cov", locations, "location")
    if correlation is None:
        return IndependentEnergies(peak, failure, of_peaks, of_failure)
    matrix = as_floats(correlation, "correlation")
    _check_matrix_shape(matrix, failure, "correlation")
    check_correlation(matrix, "correlation")
    covs = [jnp.broadcast_to(each, failure.shape) for each in (of_peaks, of_failure[..., None])]
    return CorrelatedEnergies(peak, failure, jnp.concatenate(covs, axis=1), matrix)


def _from_covariance(peak: Array, failure: Array, covariance: Array) -> Batch:
    _check_matrix_shape(covariance, failure, "covariance")
    mean = _mean_point(peak, failure)
    # An infinite failure energy has no variance to speak of: its row and column are passed over.
    real = jnp.isfinite(mean)
    if is_traced(real, covariance) or not np.isfinite(np.asarray(covariance)).all():
        covariance = jnp.where(real[:, :, None] & real[:, None, :], covariance, 0.0)
    std, correlation = split_covariance(covariance, "covariance")
    require(
        jnp.where(mean == 0, std, 0.0),
        lambda spread: spread == 0,
        "the standard deviation of an energy whose mean is zero",
        "zero, since no energy is negative",
    )
    cov = safe_divide(std, jnp.where(real, mean, 0.0))
    return CorrelatedEnergies(peak, failure, cov, correlation)


def _check_matrix_shape(matrix: Array, failure: Array, name: str) -> None:
    locations, modes = failure.shape
    square = (2 * modes, 2 * modes)
    if matrix.shape not in (square, (locations, *square)):
        raise InputError(
            f"{name} must have the shape {square} or {(locations, *square)}, with the peak "
            f"energies first and then the failure energies; got {matrix.shape}."
        )


def _mean_point(peak: Array, failure: Array) -> PerVariable:
    return jnp.concatenate([jnp.broadcast_to(peak, failure.shape), failure], axis=1)


@jax.custom_jvp
def _with_derivatives(batch: Batch, found: DesignPoint) -> DesignPoint:
    """`found` as it is. Only a derivative pays for going through the problems again."""
    return found


@_with_derivatives.defjvp
def _derivatives(
    primals: tuple[Batch, DesignPoint], tangents: tuple[Batch, DesignPoint]
) -> tuple[DesignPoint, DesignPoint]:
    batch, found = primals
    _, change = jax.jvp(lambda b: _settle(b, found), (batch,), (tangents[0],))
    return _with_derivatives(batch, found), change


@partial(split_jit, solves=True)
def _settle(batch: Batch, found: DesignPoint) -> DesignPoint:
    return batch.settle(found)


@jax.jit
def _at(index: EnergyIndex, row: int) -> EnergyIndex:
    return EnergyIndex(index._batch.at(row), jax.tree.map(lambda a: a[row][None], index._found))


@jax.jit
def _sensitivity(batch: Batch, found: DesignPoint) -> PerVariable:
    return batch.sensitivity(found)


@jax.jit
def _design_point(batch: Batch, found: DesignPoint) -> PerVariable:
    mean = _mean_point(batch.peak_energy, batch.failure_energy)
    endless = jnp.isinf(mean)
    ratios = jnp.maximum(batch.ratios(found), 0)
    return jnp.where(endless, jnp.inf, jnp.where(endless, 0.0, mean) * ratios)
