"""The stresses of a mode must hold its strain energy, which its frequency gives.

Springs and unread elements hold energy too, so a shortfall is blamed only once it is traced: to
a model with nothing else in it, or to elements that cannot bend.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.formats.checks.field import SolidField, Stacks, one_point_parts, stacks_of
from jaxrel.formats.solutions.solution import Locations, Modes, Properties, Solution
from jaxrel.structures.cells import Cells, cell_type, volume_table
from jaxrel.structures.interpolation import cofactors
from jaxrel.structures.mesh import positions
from jaxrel.structures.model_check import Outcome, Status

_NUMBERS_AT_ONCE = 2**17
_ROWS, _COLUMNS = [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]
_TWICE_THE_SHEAR = np.array([1.0, 1, 1, 2, 2, 2])

ByPart = Float[np.ndarray, "part mode"]

# Averaging at the nodes can cost a coarse mesh half. Two layers of one-point bricks hold a third by
# their modulus, and two thirds by their strains.
_LEAST_SHARE, _AMPLE_SHARE = 0.45, 0.8
_USUAL_RATIO = 0.3
_LEAST_LOAD = 1e-3
_REMEDY = (
    "Use elements that bend (C3D20R, C3D10, C3D8I, S8R, S4 or B32R), or four layers or more; or "
    "solve the deck with jaxrel, whose own shell stands in for S4R."
)


class StrainIntegrals(NamedTuple):
    """Of the stress `s` and the strain `e`. Those with strains are NaN without displacements."""

    volume: Float[np.ndarray, " part"]
    stress_square: ByPart  # s : s
    stress_trace_square: ByPart
    work: ByPart  # s : e
    strain_square: ByPart
    strain_trace_square: ByPart

    def of_stress(self, poissons_ratio: Float[np.ndarray, " part"]) -> ByPart:
        """Twice the stresses' energy, times Young's modulus."""
        ratio = poissons_ratio[:, None]
        return (1 + ratio) * self.stress_square - ratio * self.stress_trace_square

    def of_strain(self, poissons_ratio: Float[np.ndarray, " part"]) -> ByPart:
        """Twice the strains' energy, over Young's modulus."""
        ratio = poissons_ratio[:, None]
        bulk = ratio / (1 - 2 * ratio) * self.strain_trace_square
        return (self.strain_square + bulk) / (1 + ratio)


def strain_integrals(
    points: Float[np.ndarray, "point 3"],
    cells: Cells,
    part_index: Int[np.ndarray, " point"],
    stress: Float[np.ndarray, "point mode 6"],
    shapes: Float[np.ndarray, "point mode 3"] | None,
) -> StrainIntegrals:
    """By two Gauss points along each axis, where a quadratic element's stress is at its best."""
    parts, modes = part_index.max() + 1, stress.shape[1]
    volume, sums = np.zeros(parts), np.zeros((parts, 5, modes))
    # With the components first, each is a plain array of modes.
    stress = np.ascontiguousarray(stress.transpose(0, 2, 1)).reshape(len(points), -1)
    if shapes is not None:
        shapes = np.ascontiguousarray(shapes.transpose(0, 2, 1)).reshape(len(points), -1)
    size = max(_NUMBERS_AT_ONCE // (48 * modes), 1)
    for kind, rows in cells.items():
        table = volume_table(kind, 2)
        for start in range(0, len(rows), size):
            nodes = rows[start : start + size]
            own = part_index[nodes[:, 0]]
            inverse, determinant = cofactors(table.slopes, points[nodes])
            volumes = np.abs(determinant) * table.weights
            s = (table.values @ stress[nodes]).reshape(*volumes.shape, 6, modes)
            found = np.full((len(nodes), 5, modes), np.nan)
            found[:, 0], found[:, 1] = _products(volumes, s, s), _trace_squares(volumes, s)
            if shapes is not None:
                inverse /= np.where(determinant, determinant, np.inf)[..., None, None]
                slopes = (inverse @ table.slopes).reshape(len(nodes), -1, len(rows.T))
                gradient = (slopes @ shapes[nodes]).reshape(*volumes.shape, 3, 3, modes)
                e = (gradient[:, :, _ROWS, _COLUMNS] + gradient[:, :, _COLUMNS, _ROWS]) / 2
                found[:, 2], found[:, 3] = _products(volumes, s, e), _products(volumes, e, e)
                found[:, 4] = _trace_squares(volumes, e)
            np.add.at(volume, own, volumes.sum(axis=1))
            np.add.at(sums, own, found)
    return StrainIntegrals(volume, *sums.swapaxes(0, 1))


def _products(volumes: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    weights = (volumes[..., None] * _TWICE_THE_SHEAR).reshape(len(volumes), 1, -1)
    return (weights @ (first * second).reshape(len(volumes), weights.shape[2], -1))[:, 0]


def _trace_squares(volumes: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    return (volumes[:, None] @ tensors[:, :, :3].sum(axis=2) ** 2)[:, 0]


@dataclass(frozen=True)
class Energies:
    """Twice the strain energy in each part and mode, as a share of the mode's own."""

    integrals: StrainIntegrals
    squares: Float[np.ndarray, " mode"]  # omega^2 times the modal mass
    stated: Properties  # each an array by part

    @cached_property
    def _ratio(self) -> np.ndarray:
        return np.nan_to_num(np.minimum(self.stated.poissons_ratio, 0.499), nan=_USUAL_RATIO)

    @cached_property
    def times_modulus(self) -> Float[np.ndarray, "part mode"]:
        return self.integrals.of_stress(self._ratio) / self.squares

    @cached_property
    def moduli(self) -> Float[np.ndarray, " part"]:
        """As stated, or else as the stress is to the strain; NaN where neither tells."""
        work = (self.integrals.work / self.squares).sum(axis=1)
        fitted = np.where(work > 1e-6, self.times_modulus.sum(axis=1) / work, np.nan)
        return np.where(np.isnan(self.stated.modulus), fitted, self.stated.modulus)

    @cached_property
    def by_part(self) -> Float[np.ndarray, "part mode"]:
        """NaN for a part with no stated modulus and no displacements."""
        modulus = np.asarray(self.stated.modulus)[:, None]
        by_work = self.integrals.work / self.squares
        shares = np.where(np.isnan(modulus), by_work, self.times_modulus / modulus)
        return np.where(self.integrals.volume[:, None] > 0, shares, 0)

    @property
    def held(self) -> Float[np.ndarray, " mode"]:
        return self.by_part.sum(axis=0)

    @property
    def strains_hold_all(self) -> bool:
        """Elements that lock have the energy in their strains, so nothing else can have it."""
        strains = self.integrals.of_strain(self._ratio) / self.squares
        shares = np.nansum(self.moduli[:, None] * strains, axis=0)
        return len(shares) > 1 and bool((np.abs(np.log(shares)) < 0.25).all())


class EnergyTest(NamedTuple):
    outcome: Outcome
    energies: Energies | None = None
    one_point_parts: tuple[int, ...] = ()


def energy_test(
    solution: Solution, table: Modes, locations: Locations, field: SolidField, parts: list[str]
) -> EnergyTest:
    assert locations.stress is not None
    loads = np.where(table.elastic[:, None], table.participation, 0)
    loads = loads * np.sqrt(table.modal_mass)[:, None]
    if flat := _flat_shells(solution, locations, loads):
        return EnergyTest(_outcome("failed", flat))
    if not field.cells or not loads.any():
        lacking = "solid elements with stresses" if loads.any() else "a mode that the base excites"
        return EnergyTest(_outcome("not-tested", f"It needs {lacking}."))
    judged = _carrying(loads, table.frequencies)
    stacks = _stacks(solution, locations, field, parts, judged, loads)
    layers = one_point_parts(stacks, field.points, field.part_index)
    wedges = _flat_wedges(field, loads)
    suspects = np.union1d(layers.thin, wedges)
    # A light lid that cannot bend shows only in its own modes, which carry little of the whole.
    loaded = np.flatnonzero((loads**2).sum(axis=1) > _LEAST_LOAD * (loads**2).sum())
    modes = np.union1d(judged, loaded) if len(suspects) else judged
    deep = layers.deep[:0] if field.at_centres else layers.deep
    stress = field.extrapolated(locations.stress[:, modes], np.setdiff1d(deep, suspects))
    # Stresses in their elements' own axes do not go with the strains.
    shapes = None if field.at_centres or "solid" in solution.element_axes else locations.shapes
    energies = _energies(solution, table, stress, shapes, field, parts, modes)
    cause = _cause([parts[row] for row in suspects], field, wedges.size > 0, solution)
    least = np.where(np.isin(modes, judged) & (layers.thin.size > 0), _AMPLE_SHARE, _LEAST_SHARE)
    throughout = wedges.size + layers.thin_throughout.size > 0
    # The safe estimate at joints is raised on purpose, so its energy cannot clear such elements.
    raised = solution.averages is not None and locations.shapes is None
    if np.isnan(energies.held).any() or (raised and throughout):
        outcome = _by_mesh_alone(cause, throughout)
    else:
        outcome = _by_energy(energies, table.numbers[modes], least, cause, solution)
    return EnergyTest(outcome, energies, () if outcome.status == "failed" else tuple(deep))


def _outcome(status: Status, finding: str) -> Outcome:
    return Outcome("strain energy", status, finding)


def _by_energy(
    energies: Energies, numbers: np.ndarray, least: np.ndarray, cause: str, solution: Solution
) -> Outcome:
    held, others = energies.held, solution.other_stiffness
    short = np.flatnonzero(held < least)
    if len(short) and (cause or others == [] or energies.strains_hold_all):
        figures = f"The stresses of mode {numbers[short[0]]} hold {_percent(held[short[0]])} %"
        if not cause:
            stale = " If a modulus was changed since the deck was solved, solve it again."
            cause = "Its elements lock in bending, or are far too coarse." + stale * (others == [])
        return _outcome(
            "failed", f"{figures} of its strain energy, so they are far too low. {cause} {_REMEDY}"
        )
    span = " to ".join(dict.fromkeys(map(_percent, (held.min(), held.max()))))
    finding = f"The stresses hold {span} % of the energy of the modes that carry the load."
    if not len(short):
        coarse = others == [] and bool(held.min() < _AMPLE_SHARE)
        return _outcome("passed", finding + " A finer mesh would give higher stresses." * coarse)
    holders = ", ".join(others) if others else "springs or elements that the file does not show"
    return _outcome("not-tested", f"{finding} The rest may be in: {holders}.")


def _by_mesh_alone(cause: str, throughout: bool) -> Outcome:
    if throughout:
        return _outcome("failed", f"The bending stresses are far too low. {cause} {_REMEDY}")
    return _outcome("not-tested", "It needs the displacements, or each part's modulus.")


def _percent(share: float) -> str:
    return f"{100 * share:.0f}" if share >= 0.1 else f"{100 * max(share, 0):.2g}"


def _cause(parts: list[str], field: SolidField, wedges: bool, solution: Solution) -> str:
    if not parts:
        return ""
    types = sorted({name for part in parts for name in solution.element_types.get(part, ())})
    where = ", ".join(parts[:5]) + f" ({', '.join(types)})" * bool(types)
    if field.at_centres:
        return (
            f"{where} has one or two layers of elements with stresses only at their centres, which "
            "miss the bending. Write stresses at the corners, if the elements have any there."
        )
    if wedges:
        return f"{where} has flat linear wedges, as S3 expands to, which lock in bending."
    return (
        f"{where} has one or two layers of elements with one integration point, as C3D8R has and "
        "S4R and B31R expand to, which miss the bending."
    )


def _carrying(loads: Float[np.ndarray, "mode 3"], frequencies: np.ndarray) -> np.ndarray:
    """Along each axis, the mode with the most energy under a steady load and the two that move
    the most mass, unless they hardly move at all."""
    masses = loads**2
    steady = np.where(masses > 0, masses / np.square(frequencies)[:, None], 0)
    rows = np.vstack([steady.argmax(axis=0), np.argsort(-masses, axis=0)[:2]])
    return np.unique(rows[np.take_along_axis(masses, rows, axis=0) > 0.01 * masses.max()])


def _moved(directions: Float[np.ndarray, "n 3"], loads: np.ndarray) -> Bool[np.ndarray, " n"]:
    """A plane model has one layer, but is held along it."""
    moments = loads.T @ loads
    least = _LEAST_LOAD * np.trace(moments) * (directions**2).sum(axis=1)
    return ((directions @ moments) * directions).sum(axis=1) > least


def _stacks(
    solution: Solution,
    locations: Locations,
    field: SolidField,
    parts: list[str],
    modes: np.ndarray,
    loads: np.ndarray,
) -> Stacks:
    """Those along which the modes move, in the parts that may have one-point bricks."""
    assert locations.stress is not None
    types = [solution.element_types.get(part) for part in parts]
    possible = np.array([not own or any("R" in name for name in own) for own in types])
    bricks = field.cells.get("hexahedron", np.zeros((0, 8), int))
    kept = (possible | field.at_centres)[field.part_index[bricks[:, 0]]]
    if not kept.any():
        return Stacks(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 3)), np.zeros(0, bool))
    # The highest modes vary the most within a brick that has more than one stress.
    modes = np.union1d(modes, np.arange(len(loads))[-3:])
    stress, node = locations.stress[:, modes], np.arange(len(field.points))
    if solution.averages is not None:  # a stack runs on through a joint, as the averaging did
        rows, averages = solution.averages
        stress[rows] = averages[:, modes]
        node[rows] = rows[np.searchsorted(locations.ids[rows], locations.ids[rows])]
    averaged = field.averaged(stress.reshape(len(stress), -1))
    stacks = stacks_of(field.points, node[field.bricks[kept]], averaged)
    return Stacks(*(column[_moved(stacks.span, loads)] for column in stacks))


def _flat_wedges(field: SolidField, loads: np.ndarray) -> Int[np.ndarray, " part"]:
    """The parts that are mostly linear wedges far wider than they are thick."""
    if "wedge" not in field.cells:
        return np.zeros(0, int)
    corners = field.points[field.cells["wedge"]]
    across = (corners[:, 3:] - corners[:, :3]).mean(axis=1)
    thickness = np.linalg.norm(across, axis=1)
    width = np.linalg.norm(corners[:, :3] - corners[:, [1, 2, 0]], axis=2).max(axis=1)
    flat = (width > 2 * thickness) & _moved(across, loads)
    every = np.bincount(field.part_index[np.concatenate([n[:, 0] for n in field.cells.values()])])
    marked = np.bincount(field.part_index[field.cells["wedge"][flat, 0]], minlength=len(every))
    return np.flatnonzero(2 * marked > every)


def _flat_shells(solution: Solution, locations: Locations, loads: np.ndarray) -> str:
    """What is wrong, if surfaces that move across themselves have no top and bottom fibres."""
    assert locations.mesh is not None
    mesh, shown = locations.mesh.with_outlines_as_cells()
    for kind, nodes in mesh.cells.items():
        if not cell_type(kind).is_flat:
            continue
        rows, corners = shown[nodes[:, 0]], mesh.points[nodes[:, : cell_type(kind).corners]]
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
        bent = _moved(normals, loads)
        if locations.fibres is not None:
            # Abaqus may write points between the top and the bottom too.
            faced = mesh.points[nodes[locations.fibres[rows] != 0]].mean(axis=1)
            places = positions(np.vstack([mesh.points[nodes].mean(axis=1), faced]))
            bent &= ~np.isin(places[: len(nodes)], places[len(nodes) :])
        for part in np.unique(locations.parts[rows[bent]]).tolist():
            kinds = {name[:1] for name in solution.element_types.get(part, "S")}
            if "S" in kinds or "M" not in kinds:  # membranes, M3D, do not bend
                return (
                    f"The shells of {part} have one stress through their thickness, as OUTPUT=2D "
                    "writes it in CalculiX, so the bending is missing. Solve again with OUTPUT=3D, "
                    "or write the top and bottom stresses."
                )
    return ""


def _energies(
    solution: Solution,
    table: Modes,
    stress: np.ndarray,
    shapes: np.ndarray | None,
    field: SolidField,
    parts: list[str],
    modes: np.ndarray,
) -> Energies:
    """`stress` is that of `modes` alone."""
    stated = Properties(*np.array([solution.materials.get(p, Properties()) for p in parts]).T)
    told = solution.other_stiffness == [] and not np.isnan(stated.modulus).any()
    if shapes is not None:
        shapes = None if told else shapes[np.ix_(field.rows, modes)]
    integrals = strain_integrals(
        field.points, field.cells, field.part_index, stress[field.rows], shapes
    )
    squares = ((2 * np.pi * table.frequencies) ** 2 * table.modal_mass)[modes]
    return Energies(integrals, squares, stated)
