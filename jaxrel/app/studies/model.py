"""A study's `[model]`: read from a solver's result, solved from a deck or a mesh, or a chain."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app.sections.model import ModelSection, PreloadEntry
from jaxrel.app.sections.shock import StaticEntry
from jaxrel.core.arrays import finite
from jaxrel.core.errors import InputError, located
from jaxrel.core.progress import Progress
from jaxrel.core.units import unit_system
from jaxrel.formats.checks.run import UNCHECKED
from jaxrel.formats.models import read_gravity_case, read_model, read_preload
from jaxrel.formats.structure import check_materials, read_structure
from jaxrel.structures.chain import spring_chain
from jaxrel.structures.fem.model import Material
from jaxrel.structures.fem.modes import solve_modes
from jaxrel.structures.gravity import GravityCase
from jaxrel.structures.modal import ModalModel

# A file of any other kind, such as a .vtu, is a result unless the study says how to solve it.
_SOLVED = (".frd", ".dat", ".op2", ".h5", ".rst", ".rstp", ".npz", ".fil", ".odb")
_TO_SOLVE = (".inp", ".msh")
_SOLVER_KEYS = ("modes", "materials", "fixed")
_READER_KEYS = ("step", "mode_table", "density", "skip_modes")


def beside(folder: Path, name: str) -> Path:
    """A study written on Windows runs anywhere."""
    return folder / Path(name.replace("\\", "/")).expanduser()


def gravity_cases(
    entries: list[StaticEntry] | None, folder: Path, model: ModalModel
) -> list[GravityCase] | None:
    cases = [
        read_gravity_case(
            beside(folder, entry.file), model, **entry.given("gravity", "direction", "step")
        )
        for entry in entries or []
    ]
    return cases or None


def study_model(
    section: ModelSection, folder: Path, progress: Progress, shapes: bool = False
) -> ModalModel:
    """A result's displacements are kept only if `shapes` asks for them."""
    model, entry = _as_solved(section, folder, progress, shapes), section.preload
    if entry is None or not entry.given():
        return model
    with located("preload"):
        if model.stress is None:
            raise InputError("it is a stress, and this model has none to add it to. Remove it.")
        system = unit_system(model.units)
        stress = given_preload(entry, model, folder, lambda value: system.convert(value, "stress"))
        return model.with_preload(stress)


def given_preload(entry: PreloadEntry, model: ModalModel, folder: Path, convert: Callable) -> Any:
    if len(entry.given("file", "values")) != 1:
        raise InputError("give either file, a static result, or values.")
    if entry.file is None:
        if entry.step is not None:
            raise InputError("step goes with file. Remove it.")
        values = np.asarray(finite(convert(entry.values), "values"))
    else:
        values = read_preload(beside(folder, entry.file), model, step=entry.step)
    return entry.scale * values


def _as_solved(section: ModelSection, folder: Path, progress: Progress, shapes: bool) -> ModalModel:
    own_preload = section.preload is not None and not section.preload.given()
    form, solver_keys = (
        set(section.given("file", "masses", "springs")),
        section.given(*_SOLVER_KEYS),
    )
    if form not in ({"file"}, {"masses", "springs"}):
        raise InputError("give either file, or both masses and springs.")
    path = None if section.file is None else beside(folder, section.file)
    if path is None:
        solver_keys |= section.given("stress_at")
    if solver_keys and (path is None or path.suffix.lower() in _SOLVED):
        raise InputError(
            f"{next(iter(solver_keys))} goes with a deck or a mesh that is to be solved. Remove it."
        )
    if path is not None and not solver_keys and path.suffix.lower() not in _TO_SOLVE:
        options = section.given("stress_at", "check", *_READER_KEYS)
        if isinstance(section.mode_table, str):
            options["mode_table"] = beside(folder, section.mode_table)
        return read_model(path, section.units, shapes=shapes, preload=own_preload, **options)
    for key in section.given(*_READER_KEYS):
        raise InputError(f"{key} goes with a solver's result. Remove it.")
    if path is None:
        return spring_chain(**section.given("masses", "springs", "units"))
    if section.modes is None:
        raise InputError(
            f"to solve {path.name}, say how many modes to find, such as modes = 20; or name a "
            "solver's result."
        )
    options = group_options(section) | {"fixed": section.fixed, "preload": own_preload}
    structure = read_structure(path, section.units, check=section.check, **options)
    progress(f"Solving for {section.modes} modes")
    with located(path):
        model = solve_modes(structure, section.modes, **section.given("stress_at"))
    if not section.check:
        return model.with_check(None, (*model.notes, UNCHECKED))
    return model.with_check(check_materials(structure), model.notes)


def group_options(section: ModelSection) -> dict[str, Any]:
    if section.materials is None:
        return {}
    system, materials, thickness = unit_system(section.units), {}, {}
    for name, entry in section.materials.items():
        with located(f"materials {name}"):
            modulus = system.convert(entry.youngs_modulus, "stress")
            materials[name] = Material(modulus, entry.poissons_ratio, entry.density)
            if entry.thickness is not None:
                thickness[name] = system.convert(entry.thickness, "length")
    return {"materials": materials, "thickness": thickness or None}
