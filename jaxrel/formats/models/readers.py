"""The public readers of solvers' results, which pick a format by the file's suffix."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import numpy as np

from jaxrel.core.arrays import finite, flag, whole_number
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount, ArrayLike, Direction, FilePath
from jaxrel.core.units import system_name, unit_system
from jaxrel.formats.abaqus.fil import EXPORT, read_fil, read_fil_static
from jaxrel.formats.ansys.output import read_output
from jaxrel.formats.ansys.rst import read_rst
from jaxrel.formats.calculix.modal import read_calculix
from jaxrel.formats.calculix.static import read_calculix_static, read_static_stress, solved_load
from jaxrel.formats.checks.run import as_in
from jaxrel.formats.exodus import read_exodus
from jaxrel.formats.files import as_path, first_beside, reading, staged
from jaxrel.formats.models.modal import modal_model, obstacles, refuse_skipped_modes
from jaxrel.formats.models.static import static_stress, stress_at_locations
from jaxrel.formats.nastran.f06 import F06_NAMES, read_f06
from jaxrel.formats.nastran.h5 import read_nastran_h5
from jaxrel.formats.nastran.op2 import read_op2
from jaxrel.formats.neutral import read_neutral, write_neutral
from jaxrel.formats.solutions.factors import merged
from jaxrel.formats.solutions.limits import parsing, result_size
from jaxrel.formats.solutions.mass import Density, why_no_integrals, with_density
from jaxrel.formats.solutions.mode_table import mode_table_from, read_mode_table
from jaxrel.formats.solutions.printed import printed_suffix
from jaxrel.formats.solutions.solution import PRELOAD_REMEDY, ModeTable, Solution, Wanted
from jaxrel.formats.vtu.series import read_field_series
from jaxrel.structures.gravity import GravityCase
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.static_stress import StaticStress

GivenModes = FilePath | Mapping[str, ArrayLike]


class _Format(NamedTuple):
    read: Callable[[Path, Wanted], Solution]
    stress_at: tuple[str, ...] = ()
    companions: tuple[str, ...] = ()  # printed output, where "{}" is the result's own stem


_EITHER = ("nodes", "elements")
FORMATS = {
    ".frd": _Format(read_calculix),
    ".op2": _Format(read_op2, companions=F06_NAMES),
    ".h5": _Format(read_nastran_h5, companions=F06_NAMES),
    **dict.fromkeys(
        (".rst", ".rstp"), _Format(read_rst, ("nodes", "corners"), ("{}.out", "solve.out"))
    ),
    **dict.fromkeys((".exo", ".e", ".ex2", ".exii"), _Format(read_exodus, _EITHER)),
    **dict.fromkeys((".vtu", ".xdmf", ".xmf"), _Format(read_field_series, _EITHER)),
    ".npz": _Format(read_neutral),
    ".fil": _Format(read_fil),
}
_PRINTED = {".f06": read_f06, ".out": read_output}


def read_model(
    path: FilePath,
    units: str | None = None,
    *,
    shapes: bool = True,
    mode_table: GivenModes | None = None,
    density: Density | None = None,
    step: int | None = None,
    stress_at: str | None = None,
    preload: bool = True,
    skip_modes: bool = False,
    check: bool = True,
) -> ModalModel:
    """The modes in a result of CalculiX (.frd), Nastran (.op2, .h5), Ansys (.rst) or Sierra and
    others (Exodus II); in VTU or XDMF files; or in jaxrel's own .npz.

    Args:
        units: the model's consistent system, such as "mm-t-s". It is never guessed.
        shapes: False leaves out the displacements, which no analysis needs.
        mode_table: what the result lacks: a CSV, a Nastran .f06 or an Ansys .out; or a dict with
            any of frequencies, participation, modal_mass, total_mass and mode_numbers.
        density: one, or one for each part by name, to compute the factors from a solid mesh.
        step: which of several modal analyses in the file, counted from 1.
        stress_at: "nodes"; or "elements" in Exodus, VTU and XDMF; or "corners", unaveraged, in
            an .rst. By default it is the nodes wherever the file has stresses there.
        preload: False leaves out the stress of the static step before the modes.
        skip_modes: True takes a result that has no stresses for some modes below its highest.
        check: False takes the solver's figures as they are, with no model check.
    """
    path = as_path(path)
    with reading(path):
        _check_units(path, units)
        shapes = flag(shapes, "shapes")
        wanted = Wanted(False, step, stress_at, flag(preload, "preload"))
        solution = read_solution(path, wanted)
        for obstacle in obstacles(solution):
            raise InputError(obstacle)
        units, check = units_of(solution, units), flag(check, "check")
        model = build_model(path, solution, units, shapes, mode_table, density, check)
        # An .npz holds the modes that its writer chose, and one that was saved must open.
        if not flag(skip_modes, "skip_modes") and path.suffix.lower() != ".npz":
            refuse_skipped_modes(solution.modes.numbers)
        if solution.preload_step is not None:
            return _with_own_preload(model, path, solution.preload_step)
        return model if preload else model.with_preload(None)


def read_static(
    path: FilePath, units: str | None = None, *, step: int | None = None, order: int | None = None
) -> StaticStress:
    """The static stress in a result's solids, with their volumes. It takes the files that
    `read_model` does, and CalculiX's .dat and Abaqus's ASCII .fil.

    Args:
        units: the model's consistent system, such as "mm-t-s". It is never guessed.
        step: which of several static results, counted from 1.
        order: Gauss points along each axis of an element. By default small meshes get more.
    """
    path = as_path(path)
    if path.suffix.lower() in (".frd", ".dat"):
        return read_calculix_static(path, units, step=step, order=order)
    with reading(path):
        _check_units(path, units)
        if path.suffix.lower() != ".fil":
            solution = _static_solution(path, step)
            with parsing():
                return static_stress(solution, units_of(solution, units), order)
        if order is not None:
            raise InputError("its stresses are at the solver's own points. Leave order out.")
        with parsing():
            return read_fil_static(path, str(units), step)


def read_gravity_case(
    path: FilePath,
    model: ModalModel,
    *,
    gravity: Amount,
    direction: Direction,
    step: int | None = None,
) -> GravityCase:
    """A static result on `model`'s mesh, from the same solver, under a uniform body load."""
    path, case = as_path(path), partial(GravityCase, gravity=gravity, direction=direction)
    if path.suffix.lower() != ".frd":
        return case(read_preload(path, model, step=step))
    stress, block = read_static_stress(path, model, step)
    reaction, applied = solved_load(path, block)
    return case(as_in(model, stress), reaction=reaction, applied=applied)


def read_preload(path: FilePath, model: ModalModel, *, step: int | None = None) -> np.ndarray:
    """The stress of a static result on `model`'s mesh, (locations, 6), for `with_preload`."""
    path = as_path(path)
    if path.suffix.lower() == ".frd":
        return as_in(model, read_static_stress(path, model, step)[0])
    with reading(path), parsing():
        return _stress_as_in(model, path, step)


def write_model(path: FilePath, model: ModalModel) -> None:
    """Save `model` as an .npz, from which `read_model` gives it back whole."""
    path = as_path(path)
    if not isinstance(model, ModalModel):
        raise InputError(f"model must be a ModalModel; got {type(model).__name__}.")
    if path.suffix.lower() != ".npz":
        raise InputError(f"{path}: a model is saved as an .npz. Give the name that ending.")
    with staged(path.parent) as scratch:
        write_neutral(scratch / path.name, model)


def read_solution(path: Path, wanted: Wanted) -> Solution:
    form = _format(path)
    if wanted.step is not None:
        wanted = replace(wanted, step=whole_number(wanted.step, "step", 1))
    if wanted.stress_at is not None and not form.stress_at:
        raise InputError("its stresses are read where they are. Leave stress_at out.")
    if wanted.stress_at is not None:
        places = known_name("stress_at", wanted.stress_at, form.stress_at)
        wanted = replace(wanted, stress_at=places)
    result_size(path)
    with parsing():
        return form.read(path, wanted)


def build_model(
    path: Path,
    solution: Solution,
    units: str | None,
    shapes: bool,
    mode_table: GivenModes | None = None,
    density: Density | None = None,
    check: bool = True,
) -> ModalModel:
    """The user's table and density come first, then the file, its companion, and last its mesh."""
    given = None if mode_table is None else _add_table(solution, mode_table)
    if given is not None:
        solution.last_solved_mode = max(solution.last_solved_mode, int(given.numbers.max()))
    has_factors = given is not None and given.participation is not None
    if solution.modes.participation is None or solution.modes.modal_mass is None:
        _add_companion(path, solution, has_factors)
    if density is not None:
        solution.solids = with_density(solution.solids, density) if solution.solids else []
        obstacle = why_no_integrals(solution) or ("" if solution.solids else "it has no solids")
        if obstacle:
            raise InputError(f"density cannot be used, since {obstacle}. Give a mode_table.")
        if has_factors and solution.modes.modal_mass is not None:
            raise InputError("mode_table gives all that density would. Leave one of them out.")
    own = {"participation": has_factors, "density": density is not None}
    own["total_mass"] = given is not None and given.total_mass is not None
    solution.given = {name for name, is_given in own.items() if is_given}
    with parsing():
        return modal_model(solution, units, shapes, density is not None and not has_factors, check)


def missing_factors(path: Path, solution: Solution) -> list[str]:
    """For modes that cannot be built into a model anyway: whether their factors are absent too."""
    if solution.modes.frequencies is None or not len(solution.modes.numbers):
        return []
    try:
        if solution.modes.participation is None:
            _add_companion(path, solution, False)
    except InputError as error:
        return [str(error)]
    stated = solution.modes.participation is not None or solution.reactions is not None
    if stated or why_no_integrals(solution) is None:
        return []
    return [f"it has no participation factors. {solution.requests['participation']}"]


def _format(path: Path) -> _Format:
    if path.suffix.lower() == ".odb":
        raise InputError(f"only Abaqus can open an .odb. {EXPORT}")
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"a solver's result must end in one of: {', '.join(FORMATS)}.")
    return FORMATS[path.suffix.lower()]


def _check_units(path: Path, units: str | None) -> None:
    """Before a long read. Only jaxrel's own files may bring their units with them."""
    _format(path)
    if units is not None or path.suffix.lower() != ".npz":
        unit_system(units)


def units_of(solution: Solution, units: str | None) -> str:
    units = system_name(units or solution.units)
    if solution.units is not None and units != system_name(solution.units):
        raise InputError(f"it is in {solution.units}, but units is {units}. Make them agree.")
    if solution.labelled_units not in (None, units):
        message = (
            f"The result is labelled {solution.labelled_units}, and was read as {units}. The units "
            "must be those in which it was solved, whatever a viewer shows."
        )
        solution.notes.append(Note("units-differ", message))
    return str(units)


def _add_table(solution: Solution, table: GivenModes) -> ModeTable:
    if isinstance(table, Mapping):
        with located("mode_table"), parsing():
            given = mode_table_from(table, solution.modes.numbers)
            solution.modes = merged(solution.modes, given)
        return given
    with reading(path := as_path(table)), parsing():
        if (read := _PRINTED.get(printed_suffix(path))) is None:
            given = read_mode_table(path, solution.modes.numbers)
        elif (given := read(path, solution.modes)).participation is given.modal_mass is None:
            raise InputError("it prints no participation factors and no modal masses of the modes.")
        solution.modes = merged(solution.modes, given)
    return given


def _add_companion(path: Path, solution: Solution, has_factors: bool) -> None:
    if (companion := first_beside(path, _format(path).companions)) is not None:
        with reading(companion), parsing():
            printed = _PRINTED[printed_suffix(companion)](companion, solution.modes)
            if has_factors:
                printed = replace(printed, participation=None, effective_mass=None)
            solution.modes = merged(solution.modes, printed)


def _static_solution(path: Path, step: int | None, stress_at: str | None = None) -> Solution:
    solution = read_solution(path, Wanted(True, step, stress_at, preload=False))
    for obstacle in obstacles(solution, static=True):
        raise InputError(obstacle)
    return solution


def _with_own_preload(model: ModalModel, path: Path, step: int) -> ModalModel:
    """The model has its note of it already."""
    try:
        with parsing():
            stress = finite(_stress_as_in(model, path, step), "its stress")
    except InputError as error:
        cause = f"the static step before the modes: {error}"
        raise InputError(f"{cause} Or {PRELOAD_REMEDY}") from None
    return eqx.tree_at(lambda m: m.preload, model, stress, is_leaf=lambda leaf: leaf is None)


def _stress_as_in(model: ModalModel, path: Path, step: int | None) -> np.ndarray:
    """Read at the same kind of place as the model was."""
    places = _format(path).stress_at
    at_nodes = model.kind == "node"
    if "corners" in places:
        cells = {} if model.mesh is None else model.mesh.cells
        solids = [rows for kind, rows in cells.items() if kind != "quad"]
        at_nodes = any(len(np.unique(rows)) < rows.size for rows in solids)
    solution = _static_solution(path, step, places[not at_nodes] if places else None)
    units_of(solution, model.units)
    return as_in(model, stress_at_locations(solution, model))
