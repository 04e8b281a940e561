"""`peak_stress`: the worst stress that a shock brings to each Gauss point of a modal model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxrel.brittle.instants import modal_motion, negligible
from jaxrel.brittle.peak_search import PeakSearch, in_phase, tensor_sizes
from jaxrel.brittle.peaks import Level, PeakStress
from jaxrel.brittle.sampler import Sampler
from jaxrel.brittle.shock_cautions import missing_mass, model_notes
from jaxrel.core.arrays import as_floats, is_traced, one_each, positive, single
from jaxrel.core.errors import InputError
from jaxrel.core.units import unit_system
from jaxrel.probability.shock_scatter import environment_scatter
from jaxrel.signals.faults import record_notes
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import damping_ratio
from jaxrel.structures.cells import cell_type
from jaxrel.structures.criterion import von_mises
from jaxrel.structures.gravity import GravityCase, stress_under_unit_load
from jaxrel.structures.gravity_check import held_to_gravity, standing_notes
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import ONE_STRESS, gauss_order, solid_cells
from jaxrel.structures.modal import ModalModel

_POINT_BUDGET = 60_000
# Of the shock's greatest stress. On top of a preload, even a faint rebound adds to the risk.
_FAINT = 0.01


def peak_stress(
    model: ModalModel,
    shock: Record,
    *,
    direction: Any,
    damping: ArrayLike,
    scatter_db: ArrayLike | None = None,
    level: str | None = None,
    energy_cov: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    shape: float = 10,
    static: GravityCase | Sequence[GravityCase] | None = None,
    order: int | None = None,
) -> PeakStress:
    """Each point's stress at its own worst instant, for `weakest_link`. It has no gradient.

    Every point is listed twice: at its peak, and at its peak in the opposite sense. Both include
    the model's preload. Elements count from 1 through the mesh's cells.

    Args:
        model: with a solid mesh and stresses at its nodes.
        shock: a base acceleration, from `read_record`, `pulse` or `synthesize_shock`.
        direction: an axis such as "z", or three numbers.
        damping: share of critical: one, or one a mode.
        scatter_db, level, energy_cov, correlation: the shock's scatter, as `shock_reliability`
            takes it; `weakest_link` integrates over it. With none the shock is exact.
        shape: about the Weibull modulus. It weighs a biaxial instant against a uniaxial one.
        static: stresses under gravity along the shock, which add the missing mass.
        order: Gauss points along each axis of an element. By default small meshes get more.
    """
    scatter = scatter_db, energy_cov, correlation
    if is_traced(model, shock, direction, damping, shape, static, scatter):
        raise InputError("peak_stress searches on the host. Call it outside jit, vmap and grad.")
    mesh = _solid_mesh(model)
    if not isinstance(shock, Record):
        raise InputError(
            "a brittle part needs the shock's time history, and a spectrum has none. Give a record "
            "or a pulse; `synthesize` makes a record from an SRS."
        )
    if damping is None:
        raise InputError("a record or pulse needs the model's damping, such as 0.05 for 5 %.")
    frequencies = np.asarray(model.frequencies, float)
    ratios = np.asarray(
        one_each(damping_ratio(damping), len(frequencies), "damping", "mode"), float
    )
    modulus = max(float(single(positive(shape, "shape"), "shape")), 1.0)
    order = gauss_order(order, sum(map(len, mesh.cells.values())), _POINT_BUDGET)
    law, together = _one_level(len(frequencies), scatter_db, level, energy_cov, correlation)

    model = held_to_gravity(model, static)
    nodal = _stress_of_each_motion(model, direction, static)
    drive = np.asarray(shock.values) * unit_system(model.units).factor(shock.unit, "acceleration")
    used = np.unique(np.concatenate([nodes.ravel() for nodes in mesh.cells.values()]))
    sizes, parts = tensor_sizes(nodal), np.asarray(model.part_index)[used]
    quiet = negligible(modulus) if model.preload is None else min(negligible(modulus), _FAINT)
    motion = modal_motion(drive, float(shock.dt), frequencies, ratios, sizes[used], parts, quiet)
    sizes[used] /= motion.units[parts, None]

    # Modes that ring on, or that scatter each by itself, may add up in any phase.
    ranges = [] if motion.ringing is None else [(-motion.ringing, motion.ringing)]
    ranges += [] if together else [(motion.history.min(axis=0), motion.history.max(axis=0))]
    worst = [in_phase(nodal, used, sizes[used], *ends) for ends in ranges]
    motion = motion._replace(history=np.concatenate([motion.history, *worst]))

    search = PeakSearch(motion, sizes[used].max(axis=0), modulus)
    sampler = Sampler(model, mesh, nodal, sizes @ search.amplitudes, search, law, modulus)
    fine = sampler.arrays(order)
    rough = PeakStress(**sampler.arrays(order - 1)) if order > 1 else None
    notes = (
        *standing_notes(model, static is not None),
        *record_notes(shock),
        *([ONE_STRESS] if "tetra" in mesh.cells else []),
        *model_notes(model, len(used), shock),
        *missing_mass(model, direction, static is not None),
    )
    return PeakStress(**fine, mesh=mesh, rough=rough, notes=notes)


def _one_level(
    modes: int, scatter_db: Any, level: str | None, energy_cov: Any, correlation: Any
) -> tuple[Level | None, bool]:
    """A level whose upper half covers every mode's, and whether the modes do all move with it."""
    if all(each is None for each in (scatter_db, level, energy_cov, correlation)):
        return None, True
    mean, cov = (np.asarray(x) for x in environment_scatter(modes, energy_cov, scatter_db, level))
    if not cov.any():
        return None, True
    log_std = np.sqrt(np.log1p(cov**2)) / 2
    together = energy_cov is None
    if correlation is not None:
        matrix = np.atleast_2d(as_floats(correlation, "correlation"))
        together = bool(np.allclose(matrix[:modes, :modes], 1))
    median = np.sqrt(mean) * np.exp(-(log_std**2))
    return Level(float(median.max()), float(log_std.max())), together and not np.ptp(cov)


def _stress_of_each_motion(model: ModalModel, direction: Any, static: Any) -> np.ndarray:
    """(locations, modes + 1, 6). The last is the missing mass's, which follows the base."""
    assert model.stress is not None
    along, omega = model.base_direction(direction), 2 * np.pi * np.asarray(model.frequencies, float)
    factors = np.asarray(model.participation) @ np.asarray(along) / omega**2
    nodal = np.asarray(model.stress, float) * factors[:, None]
    rest = np.zeros_like(nodal[:, 0])
    if static is not None:
        whole = stress_under_unit_load(static, model, von_mises(model.stress), along)
        rest = np.asarray(whole, float) - nodal.sum(axis=1)
    return np.concatenate([nodal, rest[:, None]], axis=1)


def _solid_mesh(model: Any) -> Mesh:
    if not isinstance(model, ModalModel):
        raise InputError(f"model must be a ModalModel; got {type(model).__name__}.")
    if model.mesh is None or model.stress is None:
        raise InputError("the model needs a solid mesh, with stresses at its nodes.")
    solids = {k: rows for k, rows in model.mesh.cells.items() if cell_type(k).is_solid}
    points = np.asarray(model.mesh.points, float)
    return Mesh(points, solid_cells(Mesh(points, solids)))
