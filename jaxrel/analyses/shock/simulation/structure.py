"""The structure as a simulation steps it, with any scatter of its frequencies and damping."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from jaxrel.analyses.shock.case import Case
from jaxrel.analyses.shock.demand import modal_demand
from jaxrel.analyses.shock.simulation.bounds import PeakBounds
from jaxrel.analyses.shock.simulation.direct import Lanes, step_each
from jaxrel.analyses.shock.simulation.settings import Settings
from jaxrel.analyses.shock.simulation.stepping import Drive, Peaks
from jaxrel.analyses.shock.simulation.superposed import Superposition
from jaxrel.core.arrays import AnyArray
from jaxrel.core.errors import InputError
from jaxrel.core.progress import Report
from jaxrel.core.units import unit_system
from jaxrel.response.basis import BaseResponse
from jaxrel.response.peaks.tiles import Field, Layout, cut_blocks
from jaxrel.response.stepping import Modes
from jaxrel.response.transient import Gauge, history_columns, part_scale
from jaxrel.signals.random_sines import amplitudes_at
from jaxrel.signals.record import Record
from jaxrel.structures.modal import ModalModel


@dataclass(frozen=True)
class Structure:
    """Its histories are each mode's `omega^2 x`, and then the input."""

    model: ModalModel
    response: BaseResponse
    nominal: np.ndarray  # each history's peak under that shock
    moved: np.ndarray  # whether the base's motion reaches a mode, or one of equal frequency
    field: Field  # of each history, and then of any preload
    size: np.ndarray  # (locations, histories)
    preload: np.ndarray  # its size at each location
    central: bool
    given_dt: float | None
    chunk_size: int

    @staticmethod
    def of(model: ModalModel, case: Case, leader: np.ndarray, settings: Settings) -> "Structure":
        """`leader` names each mode's cluster of equal frequencies."""
        response, demand = case.response, jax.device_get(case.demand)
        factor, peak = (_of_cluster(leader, a) for a in (demand.participation, demand.peak))
        moved = factor > 1e-9 * np.linalg.norm(np.asarray(model.participation))
        if demand.rigid_acceleration is None:
            # Given energies, and not the participation, say how a cluster's members combine.
            factor = np.where(moved, factor, 1.0)
            signed = factor * demand.peak / np.where(peak > 0, peak, 1)
            factors = np.outer(signed, demand.direction).astype(demand.peak.dtype)
            response = replace(response, factors=jax.device_put(factors))
        pseudo = demand.omega**2 * peak / np.where(factor > 0, factor, 1)
        nominal = np.append(pseudo, demand.rigid_acceleration or 0.0)
        columns, size = history_columns(response)
        layout = Layout.of(np.asarray(model.part_index))
        field = Field(columns, _cut_blocks(size, layout, np.append(nominal, 1)[: size.shape[1]]))
        own, steady = np.split(np.asarray(size, float), [len(nominal)], axis=1)
        stepping = settings.integrator != "exact", settings.dt, settings.chunk_size
        return Structure(model, response, nominal, moved, field, own, steady.sum(1), *stepping)

    @property
    def preloaded(self) -> bool:
        return self.field.blocks.size.shape[2] > len(self.nominal)

    @property
    def groups(self) -> int:
        return len(self.model.parts)

    @property
    def modes(self) -> Modes:
        omega = 2 * np.pi * np.asarray(self.response.frequencies)
        return Modes(omega.astype(float), np.asarray(self.response.damping, float))

    def in_model_units(self, unit: str | None) -> float:
        return unit_system(self.model.units).factor(unit, "acceleration")

    def peaks_under(self, record: Record) -> np.ndarray:
        """Of each history."""
        demand = modal_demand(self.response, record, self.model.units)
        return np.append(demand.pseudo_acceleration(), np.asarray(demand.rigid_acceleration))

    def accurate_step(self, peaks: np.ndarray, fastest_input: float = np.inf) -> float:
        """The step that keeps a part's peak, where the histories have these."""
        pseudo, drive, (omega, damping) = peaks[:-1], peaks[-1], self.modes
        size = self.size[:, :-1]
        gauge = Gauge(size, omega, part_scale(self.model, size @ pseudo))
        # A mode far above the input follows it, and rings only as much as the input's start asks.
        rings = np.minimum(1, 2 * fastest_input / omega)
        return gauge.longest_step((pseudo * (1 + 2 * damping) + drive) * rings)

    def gains(self, trial_modes: Modes) -> np.ndarray:
        """A frequency moves through the stiffness, so the stress under a steady load stays as it
        is, and the displacement does not."""
        gains = np.ones((len(trial_modes.omega), self.size.shape[1]))
        if self.response.quantity.dimension == "length":
            gains[:, :-1] = (self.modes.omega / trial_modes.omega) ** 2
        return gains

    def step_each(self, lanes: Lanes, report: Report) -> Peaks:
        gain = np.pad(lanes.gain, ((0, 0), (0, int(self.preloaded))), constant_values=1)
        lanes = lanes._replace(gain=gain)
        return step_each(self.field, self.groups, lanes, self.central, self.chunk_size, report)

    def under(self, drive: Drive, gain: np.ndarray) -> Superposition:
        """`gain` is (histories, basis). The drive has an input for each basis, or one for all."""

        def inputs(start: int, count: int) -> np.ndarray:
            samples = drive.samples(self.modes.omega[None], start, count)
            return np.pad(samples, ((0, int(self.preloaded and len(samples) > 1)), (0, 0)))

        if self.preloaded:
            gain = np.pad(gain, (0, 1))
            gain[-1, -1] = 1
        stepping = drive.steps, drive.dt, drive.free_dt, self.central, self.chunk_size
        return Superposition(self.field, self.groups, self.modes, inputs, gain, *stepping)

    def peak_bounds(
        self, unit_peaks: np.ndarray, amplitudes: Callable, root: np.ndarray
    ) -> PeakBounds:
        """From each location's summed peak for a unit of each amplitude."""
        parts = [np.asarray(self.model.part_index) == part for part in range(self.groups)]
        by_part, preloads = (
            [array[rows] for rows in parts] for array in (unit_peaks, self.preload)
        )
        return PeakBounds(by_part, preloads, amplitudes, root)

    def repeated(self, trials: int) -> Modes:
        return Modes(*(np.broadcast_to(array, (trials, len(array))) for array in self.modes))


def scattered_modes(nominal: Modes, covs: Modes, leader: np.ndarray, scores: np.ndarray) -> Modes:
    """Lognormal about their nominal means.

    Equal modes stay equal, since their axes are arbitrary, and scatter as the widest of them does.
    """
    together = leader == leader[:, None]
    omega, damping = (
        mean * amplitudes_at(own[:, leader], 1.0, (together * cov).max(1), "lognormal")
        for mean, cov, own in zip(nominal, covs, np.split(scores, 2, axis=1), strict=True)
    )
    if damping.max() >= 1:
        raise InputError(
            f"damping_cov is so wide that a trial drew the damping {damping.max():.3g}, and a mode "
            "must be under critical damping. Give a smaller one."
        )
    return Modes(omega, damping)


def _of_cluster(leader: np.ndarray, values: AnyArray) -> np.ndarray:
    """For each mode, the root of the sum of the squares over its cluster."""
    return np.sqrt(np.bincount(leader, np.asarray(values, float) ** 2))[leader]


_cut_blocks = jax.jit(cut_blocks)
