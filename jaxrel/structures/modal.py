"""`ModalModel`: what every reader makes and every analysis takes."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import (
    finite,
    on_host,
    one_each,
    positive,
    require,
    safe_divide,
)
from jaxrel.core.boundary import refuse_if
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.names import find_name
from jaxrel.core.printing import Printed, columns_table
from jaxrel.core.text import MOST_ROWS, Block
from jaxrel.core.types import ArrayLike, Direction
from jaxrel.core.units import system_name
from jaxrel.structures.direction import unit_vector
from jaxrel.structures.influence import Influence
from jaxrel.structures.labels import LocationSet, PartNames, index_parts, numbering
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.model_check import ModelCheck
from jaxrel.structures.rigid import elastic_modes

_FIBRES = {-1: "bottom", 1: "top"}
# The notes that say nothing of a response at other locations.
_OF_THE_STRESS = ("skipped-elements", "partial-stress", "element-axes", "preload-")


@dataclass(frozen=True)
class Location:
    """A node, element or spring in one part. `row` is its place in the model's arrays."""

    part: str
    kind: str
    id: int
    row: int
    fibre: str | None = None  # "bottom" or "top" in a shell

    def __str__(self) -> str:
        place = f"{self.kind} {self.id}"
        name = place if self.part == place else f"{self.part}, {place}"
        return f"{name}, {self.fibre} fibre" if self.fibre else name


class ModalModel(Printed, eqx.Module):
    """The elastic modes of a structure, at unit modal mass, and their response at each location.

    Args:
        frequencies: (modes,) in Hz. Rigid-body modes are set aside, with a note.
        participation: (modes, 3): `phi' M r / (phi' M phi)` for base motion along x, y and z.
        stress: (locations, modes, 6), as xx, yy, zz, xy, yz, zx.
        units: a consistent system, such as "m-kg-s" or "mm-t-s".
        responses: other linear responses by name, each (locations, modes), such as "force".
        response_locations: by name, the locations of each response that has its own.
        part: the name of each location's part, or one name for all.
        ids: each location's number in the solver; by default they count from 1.
        fibres: (locations,) -1 at a shell's bottom fibre, 1 at its top and 0 elsewhere.
        kind: what a location is: "node", "element", "spring".
        modal_mass: (modes,) `phi' M phi` of the modes as given, where it is not 1.
        total_mass: the mass that moves with the base: one number, or one for each axis.
        shapes: (locations, modes, 3) displacements.
        preload: (locations, 6) a static stress on which every load rides.
        supports: by name, the `Influence` of each support that may move by itself.
        loads: by name, the `Influence` of each pattern of nodal loads.
        complete: these are all the modes that the structure has, so none was truncated.
        grounded: there is no rigid-body mode, however low the lowest frequency is.
        mode_numbers: each mode's number in the solver; by default they count from 1.
    """

    frequencies: Float[Array, " mode"]
    participation: Float[Array, "mode 3"]
    stress: Float[Array, "location mode 6"] | None
    responses: dict[str, Float[Array, "location mode"]]
    response_locations: dict[str, LocationSet]
    shapes: Float[Array, "location mode 3"] | None
    preload: Float[Array, "location 6"] | None
    total_mass: Float[Array, "3"] | None
    supports: dict[str, Influence]
    loads: dict[str, Influence]
    part_index: Int[np.ndarray, " location"]
    ids: Int[np.ndarray, " location"]
    fibres: Int[np.ndarray, " location"] | None
    mesh: Mesh | None
    parts: tuple[str, ...] = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    units: str = eqx.field(static=True)
    complete: bool = eqx.field(static=True)
    mode_numbers: tuple[int, ...] = eqx.field(static=True)
    notes: tuple[Note, ...] = eqx.field(static=True)
    check: ModelCheck | None = eqx.field(static=True)

    def __init__(
        self,
        frequencies: ArrayLike,
        participation: ArrayLike,
        stress: ArrayLike | None = None,
        *,
        units: str,
        responses: Mapping[str, ArrayLike] | None = None,
        response_locations: Mapping[str, LocationSet] | None = None,
        part: PartNames = "model",
        ids: ArrayLike | None = None,
        fibres: ArrayLike | None = None,
        kind: str = "node",
        modal_mass: ArrayLike | None = None,
        total_mass: ArrayLike | None = None,
        shapes: ArrayLike | None = None,
        preload: ArrayLike | None = None,
        supports: Mapping[str, Influence] | None = None,
        loads: Mapping[str, Influence] | None = None,
        mesh: Mesh | None = None,
        complete: bool = False,
        grounded: bool = False,
        mode_numbers: Sequence[int] | None = None,
        notes: Sequence[Note] = (),
        check: ModelCheck | None = None,
    ) -> None:
        units = system_name(units)
        every_frequency = _shaped(frequencies, "frequencies", (None,))
        modes = every_frequency.size
        numbers = numbering(mode_numbers, modes, "mode_numbers")
        if grounded:
            positive(every_frequency, "frequencies")
        kept, rigid_notes = (
            (slice(None), []) if grounded else elastic_modes(every_frequency, numbers)
        )
        root_mass = None
        if modal_mass is not None:
            root_mass = jnp.sqrt(
                one_each(positive(modal_mass, "modal_mass"), modes, "modal_mass", "mode")
            )

        self.response_locations = apart = dict(response_locations or {})
        if stray := apart.keys() - (responses or {}).keys():
            raise InputError(f"the response {min(stray)!r} has locations, and no values.")
        if stress is None and len(responses or {}) == len(apart):
            raise InputError("a model needs the modes' stress, or some other responses.")
        counts = set()

        def at_locations(value: ArrayLike, name: str, *components: int) -> Array:
            own = len(apart[name].ids) if name in apart and not components else None
            array = _shaped(value, name, (own, modes, *components))
            if own is None:
                counts.add(len(array))
            if root_mass is not None:
                array = array / root_mass.reshape(modes, *(1 for _ in components))
            return array[:, kept]

        self.stress = None if stress is None else at_locations(stress, "stress", 6)
        self.shapes = None if shapes is None else at_locations(shapes, "shapes", 3)
        self.responses = {name: at_locations(v, name) for name, v in (responses or {}).items()}
        if len(counts) > 1:
            raise InputError(f"the arrays differ in their count of locations: {sorted(counts)}.")
        (locations,) = counts
        self.preload = _checked_preload(preload, self.stress)

        def influence(given: Influence, place: str, static: bool) -> Influence:
            with located(place):
                self._check_influence(given, modes, locations, static)
            modal = given.modal if root_mass is None else given.modal / root_mass
            return Influence(modal[kept], given.stress, given.responses, given.displacements)

        self.supports = {n: influence(i, f"support {n!r}", True) for n, i in _named(supports)}
        self.loads = {n: influence(i, f"load {n!r}", False) for n, i in _named(loads)}

        factors = _shaped(participation, "participation", (modes, 3))
        self.participation = (factors if root_mass is None else factors * root_mass[:, None])[kept]
        with jax.ensure_compile_time_eval():
            self.frequencies = every_frequency[kept]
        self.total_mass = None
        if total_mass is not None:
            self.total_mass = one_each(finite(total_mass, "total_mass"), 3, "total_mass", "axis")
        self.parts, self.part_index = index_parts(part, locations)
        self.ids = numbering(ids, locations, "ids")
        self.fibres = None if fibres is None else numbering(fibres, locations, "fibres")
        if self.fibres is not None:
            require(self.fibres, lambda side: np.abs(side) <= 1, "fibres", "-1, 0 or 1")
        self.mode_numbers = tuple(numbers[kept].tolist())
        self.mesh, self.kind, self.units, self.complete = mesh, kind, units, complete
        self.notes, self.check = (*notes, *rigid_notes), check

    def _check_influence(self, given: Influence, modes: int, locations: int, static: bool) -> None:
        if not isinstance(given, Influence):
            raise InputError(f"it must be an Influence; got {type(given).__name__}.")
        _shaped(given.modal, "modal", (modes,))
        if given.stress is not None:
            _shaped(given.stress, "stress", (locations, 6))
        if given.displacements is not None:
            rows = None if self.shapes is None else locations
            _shaped(given.displacements, "displacements", (rows, 3))
        for name, values in given.responses.items():
            _shaped(values, name, (len(self.responses[name]) if name in self.responses else None,))
        has, needs = (
            sorted([*each.responses, *(() if each.stress is None else ["stress"])])
            for each in (given, self)
        )
        if has != needs and (has or static):
            raise InputError(
                f"its static response must have what the model has ({', '.join(needs)}); got "
                f"{', '.join(has) or 'none'}."
            )

    def with_preload(self, stress: ArrayLike | None) -> "ModalModel":
        """The same model with this preload in place of any that it has: (locations, 6), or (6,)
        for the same stress everywhere, or None."""
        notes = tuple(note for note in self.notes if not note.code.startswith("preload-"))
        if stress is not None and (stress := finite(stress, "preload")).shape == (6,):
            if any(note.code == "element-axes" for note in notes):
                raise InputError(
                    "preload is in one set of axes, and this model has stresses in their elements' "
                    "own. Give a static result of the same solver, on the same mesh."
                )
            stress = jnp.broadcast_to(stress, (len(self.ids), 6))
        return self._with(preload=_checked_preload(stress, self.stress), notes=notes)

    def at(self, criterion: str | None) -> "ModalModel":
        """The model as a criterion sees it: itself, unless that has locations of its own."""
        name = find_name("criterion", criterion, self.responses)
        if name is None or name not in self.response_locations:
            return self

        def of_response(each: Influence) -> Influence:
            static = {key: values for key, values in each.responses.items() if key == name}
            return Influence(each.modal, None, static, each.displacements)

        notes = [note for note in self.notes if not note.code.startswith(_OF_THE_STRESS)]
        if self.preload is not None:
            message = f"The model's preload is a stress, so the {name} under it is not counted."
            notes.append(Note("preload-ignored", message))
        return self._with(
            **vars(self.response_locations[name]),
            **dict.fromkeys(("stress", "shapes", "preload", "fibres", "mesh")),
            responses={name: self.responses[name]},
            response_locations={},
            supports={key: of_response(each) for key, each in self.supports.items()},
            loads={key: of_response(each) for key, each in self.loads.items()},
            notes=tuple(notes),
        )

    def with_check(self, check: ModelCheck | None, notes: Sequence[Note]) -> "ModalModel":
        """The same model with these in place of its own."""
        return self._with(check=check, notes=tuple(notes))

    def _with(self, **fields: object) -> "ModalModel":
        """The constructor would scale the modes again, and `tree_at` cannot reach the notes."""
        changed = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        return changed

    def location(self, row: int) -> Location:
        """The one in that row of the arrays."""
        fibre = None if self.fibres is None else _FIBRES.get(int(self.fibres[row]))
        part = self.parts[self.part_index[row]]
        return Location(part, self.kind, int(self.ids[row]), int(row), fibre)

    def base_direction(self, direction: Direction) -> Float[Array, "3"]:
        """As a unit vector, if the model can answer for a base that moves along it."""
        along = unit_vector(direction)
        for axis in "" if self.check is None else self.check.held_axes:
            refuse_if(
                abs(on_host(along)["xyz".index(axis)]) > 1e-6,
                f"the load moves the base along {axis}, which the model cannot follow. A plane "
                "model takes a load only along x and y, and an axisymmetric one only along y. "
                "For any other, mesh the part with solids or shells. Keep the deck beside the "
                "result, to show which it is.",
            )
        return along

    def effective_mass_share(self, direction: Direction) -> Array | None:
        """The share of the mass that these modes move along `direction`, if the mass is known."""
        if self.total_mass is None:
            return None
        return _mass_share(self.participation, self.total_mass, unit_vector(direction))

    def _blocks(self) -> list[Block]:
        frequencies, participation = np.asarray(self.frequencies), np.asarray(self.participation)
        count, more = len(self.mode_numbers), len(self.parts) - MOST_ROWS
        title = (
            f"ModalModel({count} modes from {frequencies.min():.6g} to {frequencies.max():.6g} Hz, "
            f"{self.ids.shape[-1]} locations in {', '.join(self.parts[:MOST_ROWS])}"
            f"{f' and {more} more parts' * (more > 0)}"
            f"{'' if self.preload is None else ', with a preload'}; {self.units})"
        )
        if frequencies.ndim > 1:
            return [title]
        columns = {"mode": (self.mode_numbers, ".0f"), "frequency (Hz)": (frequencies, ".6g")}
        columns |= {f"participation {a}": (participation[:, n], ".4g") for n, a in enumerate("xyz")}
        outcomes = () if self.check is None else self.check.outcomes
        changes = [outcome.line() for outcome in outcomes if outcome.changed_the_model]
        return [title, columns_table(columns, range(min(count, MOST_ROWS)), "modes"), *changes]


def lowest_by_part(
    values: Float[Array, " location"], part_index: Int[Array, " location"], parts: int
) -> Float[Array, " part"]:
    """Each part's minimum. A NaN is never skipped."""
    lost = jnp.isnan(values)
    lowest = jax.ops.segment_min(jnp.where(lost, jnp.inf, values), part_index, parts)
    return jnp.where(jax.ops.segment_sum(lost.astype(int), part_index, parts) > 0, jnp.nan, lowest)


@jax.jit
def _mass_share(participation: Array, total_mass: Array, direction: Array) -> Array:
    moved = jnp.sum(jnp.sum(participation * direction, axis=1) ** 2)
    return safe_divide(moved, jnp.sum(total_mass * direction**2))


def _shaped(value: ArrayLike, name: str, shape: tuple[int | None, ...]) -> Array:
    array = finite(value, name)
    fits = array.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    if not fits or not array.size:
        wanted = ", ".join("n" if size is None else str(size) for size in shape)
        raise InputError(f"{name} must have the shape ({wanted}); got {array.shape}.")
    return array


def _checked_preload(preload: ArrayLike | None, stress: Array | None) -> Array | None:
    if preload is None:
        return None
    if stress is None:
        raise InputError("a preload is a stress, and this model has none to add it to.")
    return _shaped(preload, "preload", (len(stress), 6))


def _named(influences: Mapping[str, Influence] | None) -> list[tuple[str, Influence]]:
    if not isinstance(influences, Mapping | None):
        raise InputError("supports and loads must each map names to an Influence.")
    return [(str(name), influence) for name, influence in (influences or {}).items()]
