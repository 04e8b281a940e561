"""A model's participation factors and total mass, against a static result under gravity.

Under a unit body load the stress is `sum Gamma_i S_i / omega_i^2`, over all the modes. Their
stresses are orthogonal in the strain energy, so least squares in that measure gives the factors.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxrel.core.arrays import is_traced
from jaxrel.core.errors import InputError, Note
from jaxrel.core.units import unit_system
from jaxrel.structures.cells import cell_type, volume_table
from jaxrel.structures.direction import direction_name
from jaxrel.structures.gravity import GravityCase, GravityCases, checked_cases
from jaxrel.structures.mesh_stress import point_volumes
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.model_check import ModelCheck, Outcome, Status
from jaxrel.structures.participation import (
    DOUBT,
    MAY_BE_TRIPLED,
    NEW_TOTAL,
    TRIPLED,
    difference,
    how_far,
)

_UNTESTED = Outcome("masses", "not-tested", "")
_MISMATCH = "static-mismatch"
_ADVICE = "Check its gravity, its direction's sign and its restraints."
# The root of the compliance, at a Poisson's ratio of 0.3.
_ENERGY = np.linalg.cholesky(np.diag([1.3] * 3 + [2.6] * 3) - np.pad(np.full((3, 3), 0.3), (0, 3)))
# Stresses at nodes are not quite orthogonal, so the higher modes' share leaks into the fit. This
# is the most that does: up to 0.4 was seen, on bars and on a box of solids and shells.
_LEAK = 0.45
_CLOSE, _FAR = 0.03, 0.1
_LOCATIONS_AT_ONCE = 4096


class _Fit(NamedTuple):
    """Of one case, along its direction."""

    case: GravityCase
    stated: Float[np.ndarray, " mode"]
    fitted: Float[np.ndarray, " mode"]
    leak: Float[np.ndarray, " mode"]  # what all of the unfitted stress could do to each factor
    products: Float[np.ndarray, "mode mode"]  # of the static stresses at unit factors
    unfitted: float

    def differs(self, factors: np.ndarray, leak: float = _LEAK) -> np.ndarray:
        allowed = _CLOSE * (np.abs(self.fitted) + 0.1 * np.linalg.norm(self.fitted))
        return np.abs(factors - self.fitted) > allowed + leak * self.leak

    def size(self, factors: np.ndarray) -> float:
        return float(np.sqrt(abs(factors @ self.products @ factors)))

    @property
    def ratio(self) -> float:
        """Of the static stress to the modes'."""
        square = self.size(self.stated) ** 2
        return float(self.fitted @ self.products @ self.stated / square) if square else np.inf

    @property
    def gap(self) -> float:
        """Between the static stress and the modes', as a share of the whole."""
        whole = np.hypot(self.size(self.fitted), self.unfitted)
        return float(self.size(self.fitted - self.stated) / whole) if whole else np.inf

    @property
    def is_telling(self) -> bool:
        """Unless the modes hold a share of the stress that matters, yet is too small to measure."""
        return not 0.1 * self.unfitted < self.size(self.stated) < 2 * self.unfitted

    @property
    def is_far(self) -> bool:
        """In its size, or altogether in its pattern."""
        modal, leak = self.size(self.stated), _LEAK * self.unfitted
        scaled = modal > 0 and abs(self.ratio - 1) > _FAR + leak / modal
        return scaled or self.size(self.fitted - self.stated) > modal + leak


def held_to_gravity(model: ModalModel, static: GravityCases | None) -> ModalModel:
    """The model, with a doubt of its factors settled, or with a note that the two disagree.

    Factors that are not in doubt stand: the likelier fault is then in the static case. Under
    `jit`, `vmap` or `grad` of either, the model is left as it is.
    """
    if static is None or model.stress is None:
        return model
    cases = checked_cases(static, len(model.ids))
    if is_traced(model, cases) or any(case.stress is None for case in cases):
        return model
    fits, before = _fits(model, cases), _outcome(model)
    notes = [note for note in model.notes if note.code != _MISMATCH]
    doubted = any(note.code == DOUBT for note in notes)
    agreed = not any(fit.differs(fit.stated).any() for fit in fits)
    if agreed:
        settles = (doubted or before.status == "not-tested") and all(f.is_telling for f in fits)
    else:
        settles = doubted
    tripled = not agreed and MAY_BE_TRIPLED in before.finding and _are_tripled(model, fits)
    if model.check is None or not (settles or tripled):
        notes += [_mismatch(fit) for fit in fits if fit.is_far]
        return model if tuple(notes) == model.notes else model.with_check(model.check, notes)
    factors, total, outcome = _settled(model, fits, tripled, doubted)
    if tripled or np.linalg.matrix_rank([case.direction for case in cases], 1e-5) == 3:
        notes = [note for note in notes if note.code != DOUBT]
    return _with(model, factors, total, outcome, notes)


def standing_notes(model: ModalModel, with_static: bool) -> Iterator[Note]:
    """Those that bear on an analysis. A static case settles only the directions that it covers, so
    the model keeps its doubt for an analysis without one."""
    settled = with_static and _outcome(model).status not in ("doubtful", "not-tested")
    spent = {DOUBT: settled, _MISMATCH: not with_static}
    return (note for note in model.notes if not spent.get(note.code))


def _settled(
    model: ModalModel, fits: list[_Fit], tripled: bool, doubted: bool
) -> tuple[np.ndarray, np.ndarray | None, Outcome]:
    """The factors and the total mass."""
    ways = np.array([fit.case.direction for fit in fits], float).T
    along = ", ".join(dict.fromkeys(direction_name(way).lstrip("-") for way in ways.T))
    stated = factors = np.asarray(model.participation, float)
    total = None if model.total_mass is None else np.asarray(model.total_mass, float)
    status: Status = "passed"
    finding = (
        f"Along {along} the modes give the static result's stress to "
        f"{max(fit.gap for fit in fits):.1%}, but for that of the higher modes."
    )
    fault = "By the static result the stated participation factors"
    if tripled:
        status, factors = "corrected", stated / TRIPLED
        total = None if total is None else total / TRIPLED**2
        finding = (
            f"{fault} are 3 times too high, as CalculiX's are in C3D8I, S4 and B31 elements. They "
            "are now a third of those, and the total mass a ninth."
        )
    elif (changes := np.column_stack([_mended(model, fit) - fit.stated for fit in fits])).any():
        status, factors = "estimated", stated + changes @ np.linalg.pinv(ways, 1e-5)
        how = how_far(stated @ ways, factors @ ways)
        finding = f"{fault} along {along} {how}. They are now fitted to it."
    new_total = "".join(_outcome(model).finding.partition(NEW_TOTAL)[1:])
    if (mass := _mass(model, fits, factors @ ways, total, doubted)) is not None:
        total, new_total = np.full(3, mass), f"{NEW_TOTAL} {mass:.4g}, by the static reaction."
    status = "corrected" if new_total and status == "passed" else status
    return factors, total, Outcome("masses", status, f"{finding} {new_total}".strip())


def _outcome(model: ModalModel) -> Outcome:
    outcomes = () if model.check is None else model.check.outcomes
    return next((each for each in outcomes if each.test == "masses"), _UNTESTED)


def _with(
    model: ModalModel,
    factors: np.ndarray,
    total: np.ndarray | None,
    outcome: Outcome,
    notes: list[Note],
) -> ModalModel:
    assert model.check is not None
    outcomes = {each.test: each for each in (*model.check.outcomes, outcome)}
    check = replace(model.check, outcomes=tuple(outcomes.values()))
    precision = model.participation.dtype
    masses = jax.tree.map(lambda each: jax.device_put(each.astype(precision)), (factors, total))
    model = eqx.tree_at(
        lambda m: (m.participation, m.total_mass), model, masses, is_leaf=lambda leaf: leaf is None
    )
    return model.with_check(check, notes)


def _mismatch(fit: _Fit) -> Note:
    return Note(_MISMATCH, f"{_comparison(fit)}, where the two should agree. {_ADVICE}")


def _comparison(fit: _Fit) -> str:
    stress = f"The static stress along {direction_name(fit.case.direction)} is"
    if abs(fit.ratio) < 1e6 and fit.size(fit.fitted - fit.ratio * fit.stated) < 0.5 * fit.size(
        fit.fitted
    ):
        return f"{stress} {fit.ratio:.3g} times what the modes give for the same load"
    return f"{stress} unlike what the modes give for the same load"


def _are_tripled(model: ModalModel, fits: list[_Fit]) -> bool:
    """Only if all the mass is in such bricks, which shows in every mode alike."""
    if any(fit.case.applied is not None and not _is_confirmed(model, fit.case) for fit in fits):
        return False
    if model.mesh is None or {*model.mesh.cells} != {"hexahedron"}:
        return False
    return not any(fit.differs(fit.stated / TRIPLED).any() for fit in fits)


def _mended(model: ModalModel, fit: _Fit) -> np.ndarray:
    """The fitted factors, in the modes where they are surely the better."""
    if not fit.differs(fit.stated).any():
        return fit.stated
    if not _is_confirmed(model, fit.case):
        raise InputError(
            "the model's participation factors are in doubt, and the static result disagrees with "
            f"them. {_comparison(fit)}. {_ADVICE} If those are right, keep its deck beside it, or "
            "solve the modes again with their displacements and reactions."
        )
    return np.where(fit.differs(fit.stated, _LEAK / 5), fit.fitted, fit.stated)


def _is_confirmed(model: ModalModel, case: GravityCase) -> bool:
    """A slip in the case's stated load would else go straight into the factors."""
    if case.applied is not None:
        stated = _gravity(model, case) * np.asarray(case.direction, float)
        return difference(stated, np.asarray(case.applied, float), 0) < 0.01
    if (mass := _weight(model, case)) is None or model.total_mass is None:
        return False
    return np.allclose(mass, model.total_mass, _FAR, 0)


def _weight(model: ModalModel, case: GravityCase) -> float | None:
    """The mass that the case's reaction bears, if that acts straight against its gravity."""
    if case.reaction is None:
        return None
    force, direction = np.asarray(case.reaction, float), np.asarray(case.direction, float)
    borne = -force @ direction
    return (
        borne / _gravity(model, case)
        if difference(force, -borne * direction, 0) < 0.01 and borne > 0
        else None
    )


def _mass(
    model: ModalModel,
    fits: list[_Fit],
    factors: np.ndarray,
    total: np.ndarray | None,
    doubted: bool,
) -> float | None:
    """By the reactions, if the stated total needs it and they can be of all the restraints."""
    masses = [mass for fit in fits if (mass := _weight(model, fit.case)) is not None]
    if not masses or total is None or not (doubted or np.ptp(total) > _CLOSE * total.max()):
        return None
    least = (1 - _CLOSE) * (factors**2).sum(axis=0).max()
    # A reaction leaves out the weight at the restraints, so a total that is near it stands.
    return max(masses) if least <= max(masses) < (1 - _FAR) * total.max() else None


def _gravity(model: ModalModel, case: GravityCase) -> float:
    return float(case.gravity) * unit_system(model.units).factor(case.unit, "acceleration")


def _fits(model: ModalModel, cases: list[GravityCase]) -> list[_Fit]:
    stress, modes = np.asarray(model.stress), len(model.mode_numbers)
    static = np.stack([np.asarray(c.stress, float) / _gravity(model, c) for c in cases], axis=1)
    flexibility = (2 * np.pi * np.asarray(model.frequencies, float)) ** -2
    weights = np.sqrt(_energy_weights(model))
    products = np.zeros((modes + len(cases),) * 2)
    for start in range(0, len(stress), _LOCATIONS_AT_ONCE):
        rows = slice(start, start + _LOCATIONS_AT_ONCE)
        fields = np.concatenate([stress[rows], static[rows]], axis=1).transpose(1, 0, 2)
        columns = ((fields @ _ENERGY) * weights[rows, None]).reshape(len(products), -1)
        products += columns @ columns.T
    scale = np.append(flexibility, np.ones(len(cases)))
    products *= np.outer(scale, scale)
    own, sizes = products[:modes, :modes], np.sqrt(np.diag(products)[:modes])
    sizes = np.where(sizes > 0, sizes, 1)
    # A mode that the stresses cannot tell from the others keeps its stated factor.
    inverse = np.linalg.pinv(own / np.outer(sizes, sizes), 1e-8) / np.outer(sizes, sizes)
    found = []
    for row, case in enumerate(cases, modes):
        stated = np.asarray(model.participation, float) @ np.asarray(case.direction, float)
        fitted = stated + inverse @ (products[row, :modes] - own @ stated)
        square = products[row, row] - fitted @ products[row, :modes]
        # Result files keep six digits.
        unfitted = float(np.sqrt(max(square, 1e-10 * products[row, row])))
        leak = unfitted * np.sqrt(np.abs(np.diag(inverse)))
        found.append(_Fit(case, stated, fitted, leak, own, unfitted))
    return found


def _energy_weights(model: ModalModel) -> Float[np.ndarray, " location"]:
    """Each location's share of the volume over its modulus, as far as the two are known."""
    volumes, cells = np.zeros(len(model.ids)), {} if model.mesh is None else model.mesh.cells
    if model.mesh is not None and model.kind == "node" and len(model.mesh.points) == len(volumes):
        points = np.asarray(model.mesh.points, float)
        for kind, nodes in cells.items():
            if cell_type(kind).is_solid:
                share = point_volumes(volume_table(kind, 1), points[nodes]).sum(axis=1)
                width = nodes.shape[1]
                volumes += np.bincount(nodes.ravel(), np.repeat(share / width, width), len(volumes))
    if not (volumes > 0).all():
        volumes = np.ones(len(volumes))
    check = model.check or ModelCheck()
    if check.status_of("joints") == "estimated":  # which raises the stresses there, to be safe
        _, nodes, copies = np.unique(model.ids, return_inverse=True, return_counts=True)
        volumes = np.where(copies[nodes] > 1, 1e-3 * volumes, volumes)
    moduli = {each.part: each.modulus for each in check.stiffnesses}
    usual = max(moduli.values(), default=1.0)
    return volumes / np.array([moduli.get(part, usual) for part in model.parts])[model.part_index]
