"""Each part's own stress, where a solver averaged it over the materials that meet at a node."""

import numpy as np
from jaxtyping import Float

from jaxrel.core.errors import Note
from jaxrel.formats.checks.joints.estimate import estimated
from jaxrel.formats.checks.joints.layout import Joints, Stress, averaged_rows
from jaxrel.formats.checks.joints.recovery import recovered
from jaxrel.formats.solutions.solution import Locations, Solution
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.model_check import ModelCheck, Outcome, Status
from jaxrel.structures.rigid import rigid_modes

_REQUESTS = {"CalculiX": "add U under *NODE FILE (or *NODE OUTPUT) and solve it again"}
_NOT_AVERAGED = Outcome("joints", "passed", "No stress is averaged over two parts.")


def own_stresses(solution: Solution, locations: Locations) -> tuple[Locations, Outcome]:
    """The modes' stresses and any preload are changed in place, at the joints alone."""
    if (
        solution.kind != "node"
        or locations.stress is None
        or not len(rows := averaged_rows(locations))
    ):
        return locations, _NOT_AVERAGED
    solution.averages = rows, locations.stress[rows]
    preload = solution.extras.get("preload")
    outcome = _split_modes(locations, solution)
    if preload is None or not outcome.changed_the_model:
        return locations, outcome
    if np.shape(preload) == locations.stress[:, 0].shape:  # the model refuses any other
        static = locations._replace(stress=preload[:, None], shapes=solution.preload_shapes)
        modes = locations.stress if outcome.status == "corrected" else None
        if (found := _split(static, solution, modes=modes)).status == "estimated" != outcome.status:
            outcome = found._replace(finding=f"{found.finding} That concerns only the preload.")
    return locations, outcome


def split_like(
    model: ModalModel, stress: Stress, shapes: np.ndarray | None, solution: Solution
) -> Float[np.ndarray, "location 6"]:
    """A static result at a model's locations. It stays averaged only if the modes did."""
    check = model.check or ModelCheck()
    if (status := check.status_of("joints")) in ("corrected", "estimated"):
        exact = status == "corrected" and not check.extrapolated
        parts = np.array(model.parts)[model.part_index]
        static = Locations(np.asarray(model.ids), parts, stress, model.fibres, shapes, model.mesh)
        _split(static, solution, modes=np.asarray(model.stress) if exact else None)
    return stress[:, 0]


def split_static(locations: Locations, solution: Solution) -> list[Note]:
    """In place, for a static result that stands alone, and so has no check to tell of it."""
    outcome = _split(locations, solution)
    return [Note("joints-estimated", outcome.finding)] * (outcome.status == "estimated")


def _split_modes(locations: Locations, solution: Solution) -> Outcome:
    """Rigid-body modes are passed over: their stresses are round-off, and follow no law."""
    frequencies, numbers = solution.modes.frequencies, solution.modes.numbers
    assert frequencies is not None
    elastic = slice(rigid_modes(frequencies, numbers).argmin(), None)
    stress, shapes = (
        a if a is None else a[:, elastic] for a in (locations.stress, locations.shapes)
    )
    return _split(locations._replace(stress=stress, shapes=shapes), solution, frequencies[elastic])


def _split(
    locations: Locations,
    solution: Solution,
    frequencies: Float[np.ndarray, " mode"] | None = None,
    modes: Stress | None = None,
) -> Outcome:
    """In place. With no `frequencies` the result is static, and `modes` may help to estimate it.
    What `solution` tells of the parts is neither needed nor taken on trust."""
    ids, stress, mesh = locations.ids, locations.stress, locations.mesh
    if stress is None or not len(rows := averaged_rows(locations)):
        return _NOT_AVERAGED

    def outcome(status: Status, finding: str) -> Outcome:
        count = len(np.unique(ids[rows]))
        averaged = f"The solver averaged the stress where parts meet, at {count:,} of the nodes."
        return Outcome("joints", status, f"{averaged} {finding}")

    if mesh is None or not (joints := Joints(rows, ids, mesh)).weights.any():
        return outcome("not-tested", "To give each part its own takes the cells of a mesh.")
    if locations.shapes is None:
        stress[rows] = estimated(joints, stress, modes)
        request = _REQUESTS.get(solution.solver, "write the displacements too")
        return outcome(
            "estimated", f"Each part has a safe estimate of its own. For the exact one, {request}."
        )
    frequencies = np.zeros(1) if frequencies is None else frequencies
    with np.errstate(all="ignore"):  # a flat element or a wrong law fails the recovery's own tests
        own, sure = recovered(joints, locations, solution, frequencies)
    if (unsure := ~sure).any():
        own[unsure] = estimated(joints, stress, modes)[unsure]
    stress[rows] = own
    if not unsure.any():
        return outcome("corrected", "Each part now has its own, from the displacements.")
    return outcome(
        "estimated",
        f"At {len(np.unique(joints.node[unsure.any(axis=1)])):,} of them a part has a safe "
        "estimate of its own, since the displacements do not give back the file's stress: they "
        "have too few digits, or the part is no isotropic, elastic solid. For the exact one, "
        "give each part nodes of its own, and tie them.",
    )
