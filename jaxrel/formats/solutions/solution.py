"""`Solution`: what a solver's file holds, whether or not that is enough for an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxrel.core.arrays import whole_number
from jaxrel.core.errors import InputError, Note
from jaxrel.core.types import ArrayLike
from jaxrel.formats.files import damaged
from jaxrel.structures.mesh import Mesh

CENTRE = -1

PRELOAD_REMEDY = (
    'give a static result as the preload: preload = { file = "..." } in [model], or '
    "`read_preload` in Python. To leave it out, set preload to false."
)


@dataclass(frozen=True)
class Wanted:
    """What a caller asks of a reader. `step` counts the results of the wanted kind from 1."""

    static: bool = False
    step: int | None = None
    stress_at: str | None = None
    preload: bool = True


class Nodes(NamedTuple):
    ids: Int[np.ndarray, " node"]
    points: Float[np.ndarray, "node 3"]
    shapes: Float[np.ndarray, "node mode 3"] | None = None


class Elements(NamedTuple):
    """Elements of one kind of cell. `nodes` are rows of `Nodes`, with -1 for a dropped midside."""

    cell: str
    ids: Int[np.ndarray, " element"]
    parts: Shaped[np.ndarray, " element"]
    nodes: Int[np.ndarray, "element node"] | None
    density: Float[np.ndarray, " element"] | None = None

    def take(self, rows: np.ndarray | np.bool_ | slice) -> "Elements":
        return Elements(self.cell, *(None if a is None else a[rows] for a in self[1:]))  # type: ignore[arg-type]


def part_names(groups: list[Elements]) -> list[str]:
    return sorted({str(name) for group in groups for name in np.unique(group.parts)})


class Properties(NamedTuple):
    """Of a part's material. Each is NaN if unknown, as are the first two unless it is isotropic."""

    modulus: float = np.nan
    poissons_ratio: float = np.nan
    density: float = np.nan


class Lumps(NamedTuple):
    """Mass that is not in the solids, at rows of `Nodes`. A row may be listed more than once.

    The last two are what the nodes' rotations add to `phi' M r` and to `phi' M phi`, through
    offsets and rotary inertia.
    """

    nodes: Int[np.ndarray, " lump"]
    masses: Float[np.ndarray, " lump"]
    rotary_coupling: Float[np.ndarray, "mode 3"] | None = None
    rotary_mass: Float[np.ndarray, " mode"] | None = None


class Faults(NamedTuple):
    """How the participation factors and the total mass of a solver that errs may be wrong.

    Attributes:
        known: each cause that the model is known to have, as a clause.
        possible: the file does not rule a fault out.
        may_be_tripled: it may have elements whose factors come out three times too high.
        tripled: all its mass is in those.
    """

    known: tuple[str, ...] = ()
    possible: bool = False
    may_be_tripled: bool = False
    tripled: bool = False


class ElementStress(NamedTuple):
    """Unaveraged stresses. Each place is at a corner or at the `CENTRE`, in one fibre.

    `along` moves the places of a bar from its centre to that fraction of its length.
    """

    elements: Elements
    stress: Float[np.ndarray, "element place mode 6"]
    corners: Sequence[int]
    fibres: Sequence[int] | None = None
    along: Float[np.ndarray, " element"] | None = None


class NodalStress(NamedTuple):
    """Stresses at the rows `nodes`, for elements that are all of one part."""

    elements: list[Elements]
    nodes: Int[np.ndarray, " location"]
    stress: Float[np.ndarray, "location mode 6"]


class Locations(NamedTuple):
    """Stresses as a model holds them."""

    ids: Int[np.ndarray, " location"]
    parts: Shaped[np.ndarray, " location"]
    stress: Float[np.ndarray, "location mode 6"] | None
    fibres: Int[np.ndarray, " location"] | None = None
    shapes: Float[np.ndarray, "location mode 3"] | None = None
    mesh: Mesh | None = None


@dataclass
class ModeTable:
    """Figures by mode, each of which may be missing. They are for the modes as the file has them.

    A negative frequency stands for a negative eigenvalue.
    """

    numbers: Int[np.ndarray, " mode"] = field(default_factory=lambda: np.zeros(0, int))
    frequencies: Float[np.ndarray, " mode"] | None = None
    modal_mass: Float[np.ndarray, " mode"] | None = None
    participation: Float[np.ndarray, "mode 3"] | None = None
    effective_mass: Float[np.ndarray, "mode 3"] | None = None
    total_mass: Float[np.ndarray, "3"] | None = None


class Modes(NamedTuple):
    """A `ModeTable` with all that a model needs. `elastic` is false for a rigid-body mode."""

    numbers: Int[np.ndarray, " mode"]
    frequencies: Float[np.ndarray, " mode"]
    modal_mass: Float[np.ndarray, " mode"]
    participation: Float[np.ndarray, "mode 3"]
    total_mass: Float[np.ndarray, "3"] | None
    elastic: Bool[np.ndarray, " mode"]


@dataclass
class Solution:
    """A static result is held as one mode.

    Attributes:
        requests: how to make this solver write "modes", "static", "stress", "participation",
            "modal_mass" and what would check the "masses", each as a sentence.
        labelled_units: a system that the file names, though its solver made no use of the name.
        last_solved_mode: the highest that the file tells of, with or without its stresses.
        preload_step: which of the file's static results is the preload, if it is yet to be read.
        averages: the locations at joints, by node, and their stresses as the solver had them.
        preload_shapes: the displacements that go with a preload in `extras`.
        element_axes: which of "solid", "shell" and "bar" have stresses in their own axes.
        solids: the elements whose mass can be integrated.
        lumps: the mass of point masses, bars and shells.
        other_mass: the kinds of element that may have mass and are in neither of those.
        materials: by part, as far as the file or its deck tells.
        element_types: by part, the solver's own names, such as "C3D8R", where they are known.
        other_stiffness: the kinds of thing that may hold strain energy outside the solids with
            stresses, such as springs, bars and contact; or None if the file cannot tell.
        reactions: (modes, 3) the sum of the restraints' forces on the structure, for the modes
            as the file has them: `-omega^2 phi' M r`.
        corrections: a few sentences on each fault in the stresses that the reader put right.
        held_axes: those along which a plane or axisymmetric model cannot follow the base.
        set_reactions: likewise, over sets of nodes that may not hold all the restraints.
        faults: None if the solver's own factors have no known way to be wrong.
        given: which of "participation", "total_mass" and "density" are the user's own.
        skipped: the count of each kind of element whose stress is not read.
        lacks: each reason, beyond a missing result, why the file cannot be used.
        extras: further arguments of `ModalModel`.
    """

    solver: str
    requests: Mapping[str, str]
    kind: str = "node"
    units: str | None = None
    labelled_units: str | None = None
    modes: ModeTable = field(default_factory=ModeTable)
    last_solved_mode: int = 0
    preload_step: int | None = None
    averages: tuple[Int[np.ndarray, " row"], Float[np.ndarray, "row mode 6"]] | None = None
    preload_shapes: Float[np.ndarray, "location 1 3"] | None = None
    nodes: Nodes | None = None
    stresses: list[ElementStress | NodalStress | Locations] = field(default_factory=list)
    element_axes: set[str] = field(default_factory=set)
    solids: list[Elements] = field(default_factory=list)
    lumps: Lumps | None = None
    other_mass: list[str] = field(default_factory=list)
    materials: dict[str, Properties] = field(default_factory=dict)
    element_types: dict[str, set[str]] = field(default_factory=dict)
    other_stiffness: list[str] | None = None
    reactions: Float[np.ndarray, "mode 3"] | None = None
    corrections: list[str] = field(default_factory=list)
    held_axes: str = ""
    set_reactions: list[Float[np.ndarray, "mode 3"]] = field(default_factory=list)
    faults: Faults | None = None
    given: set[str] = field(default_factory=set)
    element_counts: dict[str, int] = field(default_factory=dict)
    fields: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)
    lacks: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    extras: dict[str, Any] = field(default_factory=dict)


class SeveralSteps(InputError):
    """The file holds several results, and none was chosen."""


def chosen_step(labels: Sequence[str], step: int | None, what: str) -> int:
    """The index of the one result to read, among those that `labels` name."""
    if step is None and len(labels) == 1:
        return 0
    listed = [f"{number} ({label})" for number, label in enumerate(labels, 1)]
    choices = ", ".join(listed if len(listed) < 9 else [*listed[:4], "...", listed[-1]])
    if step is None:
        raise SeveralSteps(f"it holds several {what}. Choose one with step: {choices}.")
    if whole_number(step, "step", 1) > len(labels):
        raise InputError(f"step is {step}, but its {what} are: {choices}.")
    return int(step) - 1


def hertz(eigenvalues: ArrayLike) -> np.ndarray:
    eigenvalues = np.asarray(eigenvalues, float)
    return np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues)) / (2 * np.pi)


def find(wanted: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """The row of `listed` that holds each of `wanted`, or -1."""
    if not len(listed):
        return np.full(np.shape(wanted), -1)
    order = np.argsort(listed, kind="stable")
    rows = order[np.minimum(np.searchsorted(listed[order], wanted), len(listed) - 1)]
    return np.where(listed[rows] == wanted, rows, -1)


def rows_of(wanted: np.ndarray, listed: np.ndarray, what: str) -> np.ndarray:
    rows = find(wanted, listed)
    if (rows < 0).any():
        raise damaged(f"{what} {wanted[rows < 0][0]} is missing")
    return rows


def skipped_note(skipped: Mapping[str, int]) -> list[Note]:
    if not skipped:
        return []
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in skipped.items())
    message = f"The stress in {sum(skipped.values()):,} of the elements was not checked: {kinds}."
    return [Note("skipped-elements", message)]


def partial_note(count: int, items: str, fix: str) -> list[Note]:
    message = f"{count:,} {items} have no stress in the file, and were not checked. {fix}"
    return [Note("partial-stress", message)] if count else []


def preload_note(step: str) -> Note:
    return Note(
        "preload-added",
        f"The stress of {step}, which is static and comes before the modes, is added to every "
        "stress as a preload. If that load does not act in service, set preload to false.",
    )


def unread_preload(step: str, request: str) -> str:
    return (
        f"{step} comes before the modes and may preload the structure, but its stress cannot be "
        f"read. {request} Or {PRELOAD_REMEDY}"
    )
