"""`peak_stress`: the worst stress that a shock brings to each Gauss point of a modal model."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxrel.analyses.brittle.instants import modal_motion, negligible
from jaxrel.analyses.brittle.peak_search import PeakSearch, in_phase, tensor_sizes
from jaxrel.analyses.brittle.peaks import PeakStress
from jaxrel.analyses.brittle.sampler import Sampler
from jaxrel.analyses.steps import Steps, analysis, checks_of
from jaxrel.core.arrays import as_floats, positive, single
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, Note
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.probability.shock_scatter import environment_scatter
from jaxrel.response.basis import BaseResponse, base_response, checked_model
from jaxrel.response.cautions import (
    ENOUGH_MASS,
    low_effective_mass,
    mass_remedy,
    model_cautions,
    record_cautions,
)
from jaxrel.response.transient import base_motion
from jaxrel.signals.record import Record
from jaxrel.structures.cells import cell_type
from jaxrel.structures.failure import Level
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import ONE_STRESS, gauss_order, solid_cells
from jaxrel.structures.modal import ModalModel

# A stress that is 5 % short loses 40 % of its risk at a modulus of 10.
_ENOUGH_WITHOUT_STATIC = 0.95
_POINT_BUDGET = 60_000
# Of the shock's greatest stress. On top of a preload, even a faint rebound adds to the risk.
_FAINT = 0.01


@analysis
def peak_stress(
    model: ModalModel,
    shock: Record,
    *,
    direction: Direction,
    damping: Amount,
    scatter_db: Amount | None = None,
    level: str | None = None,
    energy_cov: Amount | None = None,
    correlation: ArrayLike | None = None,
    shape: float = 10,
    static: GravityCases | None = None,
    order: int | None = None,
) -> Steps[PeakStress]:
    """Each point's stress at its own worst instant, for `weakest_link`. It has no gradient.

    Every point is listed twice: at its peak, and at its peak in the opposite sense. Both include
    the model's preload. Elements count from 1 through the mesh's cells.

    Args:
        model: with a solid mesh and stresses at its nodes.
        shock: a base acceleration, from `read_record`, `pulse` or `synthesize_shock`.
        direction: an axis such as "z", or three numbers.
        damping: share of critical: one, one a mode, or rows of [Hz, ratio].
        scatter_db, level, energy_cov, correlation: the shock's scatter, as `shock_reliability`
            takes it; `weakest_link` integrates over it. With none the shock is exact.
        shape: about the Weibull modulus. It weighs a biaxial instant against a uniaxial one.
        static: stresses under gravity along the shock, which add the missing mass.
        order: Gauss points along each axis of an element. By default small meshes get more.
    """
    scatter = scatter_db, energy_cov, correlation
    refuse_tracers("peak_stress", model, shock, direction, damping, shape, static, scatter)
    mesh = _solid_mesh(checked_model(model))
    if not isinstance(shock, Record):
        raise InputError(
            "a brittle part needs the shock's time history, and a spectrum has none. Give a record "
            "or a pulse; `synthesize` makes a record from an SRS."
        )
    modulus = max(float(single(positive(shape, "shape"), "shape")), 1.0)
    order = gauss_order(order, sum(map(len, mesh.cells.values())), _POINT_BUDGET)
    law, together = _one_level(model.frequencies.size, scatter_db, level, energy_cov, correlation)
    model, response = base_response(model, direction=direction, damping=damping, static=static)
    yield

    host = jax.tree.map(lambda array: np.asarray(array, float), response)
    modal = host.quantity.field * -host.steady[:, None]
    nodal = np.concatenate([modal, host.missing_mass()[:, None]], axis=1)
    drive, frequencies, ratios = base_motion(model, shock), host.frequencies, host.damping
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
    notes = tuple(_cautions(model, response, mesh, shock, len(used)))
    return PeakStress(**fine, mesh=mesh, rough=rough, notes=notes)


prepare_peak_stress = checks_of(peak_stress)


def _cautions(
    model: ModalModel, response: BaseResponse, mesh: Mesh, shock: Record, covered: int
) -> Iterator[Note]:
    with_static = bool(response.static)
    yield from model_cautions(model, response, with_static)
    yield from record_cautions(model, shock)
    if "tetra" in mesh.cells:
        yield ONE_STRESS
    if left := len(model.ids) - covered:
        yield Note(
            "skipped-elements",
            f"{left} locations are in no solid with nodal stresses, so they have no volume and "
            "add no risk.",
        )
    if not model.complete:
        yield from low_effective_mass(
            model,
            response.direction,
            f"A brittle part's risk is steep in its stress. {mass_remedy(with_static)}",
            enough=ENOUGH_MASS if with_static else _ENOUGH_WITHOUT_STATIC,
            if_unknown=not with_static,
        )


def _one_level(
    modes: int,
    scatter_db: Amount | None,
    level: str | None,
    energy_cov: Amount | None,
    correlation: ArrayLike | None,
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


def _solid_mesh(model: ModalModel) -> Mesh:
    if model.mesh is None or model.stress is None:
        raise InputError("the model needs a solid mesh, with stresses at its nodes.")
    solids = {k: rows for k, rows in model.mesh.cells.items() if cell_type(k).is_solid}
    points = np.asarray(model.mesh.points, float)
    return Mesh(points, solid_cells(Mesh(points, solids)))
