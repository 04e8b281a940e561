"""A study's `[model]`: read from a solver's result, solved from a deck or a mesh, or a chain."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, field_validator

from jaxrel.app.study.keys import Damping, Keys, Measure, Measures, Number, Restraints, Section
from jaxrel.core.arrays import finite
from jaxrel.core.errors import InputError, located
from jaxrel.core.progress import Progress
from jaxrel.core.types import Amount
from jaxrel.core.units import system_name, unit_system
from jaxrel.fem.model import Material
from jaxrel.fem.modes import solve_modes
from jaxrel.formats.checks.run import UNCHECKED
from jaxrel.formats.models.readers import read_model, read_preload
from jaxrel.formats.structure import check_materials, read_structure
from jaxrel.structures.chain import spring_chain
from jaxrel.structures.modal import ModalModel


def _is_numeric(value: object) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else type(value) in (int, float)


def _mode_table(value: object) -> object:
    if not (isinstance(value, str) or (isinstance(value, dict) and _is_numeric([*value.values()]))):
        raise ValueError("must be a file's name, or a table of numbers without quotes")
    return value


def _density(value: object) -> object:
    values = value.values() if isinstance(value, dict) else [value]
    if not all(type(each) in (int, float) for each in values):
        raise ValueError("must be a number, or a table of them by part, without quotes")
    return value


class MaterialEntry(Section):
    youngs_modulus: Measure
    poissons_ratio: Number
    density: Number
    thickness: Measure = None


class PreloadEntry(Section):
    file: str | None = None
    step: int | None = None
    values: Measures = None
    scale: Number = 1.0


class ModelSection(Section):
    file: str | None = None
    step: int | None = None
    mode_table: Annotated[Any, PlainValidator(_mode_table)] = None
    density: Annotated[Any, PlainValidator(_density)] = None
    modes: int | None = None
    stress_at: str | None = None
    materials: dict[str, MaterialEntry] | None = None
    fixed: Restraints = None
    masses: Measures = None
    springs: Measures = None
    units: str | None = None
    damping: Damping = None
    criterion: str | None = None
    skip_modes: bool = False
    check: bool = True
    preload: PreloadEntry | None = PreloadEntry()  # an empty entry is the file's own

    @field_validator("units")
    @classmethod
    def _usual_name(cls, name: str) -> str:
        return system_name(name)

    @field_validator("preload", mode="before")
    @classmethod
    def _short_forms(cls, value: object) -> object:
        if isinstance(value, bool):
            return {} if value else None
        return {"file": value} if isinstance(value, str) else value


# A file of any other kind, such as a .vtu, is a result unless the study says how to solve it.
_SOLVED = (".frd", ".dat", ".op2", ".h5", ".rst", ".rstp", ".npz", ".fil", ".odb")
_TO_SOLVE = (".inp", ".msh")
_SOLVER_KEYS = ("modes", "materials", "fixed")
_READER_KEYS = ("step", "mode_table", "density", "skip_modes")


def beside(folder: Path, name: str) -> Path:
    """A study written on Windows runs anywhere."""
    return folder / Path(name.replace("\\", "/")).expanduser()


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
        stress = given_preload(
            entry,
            lambda name: read_preload(beside(folder, name), model, step=entry.step),
            lambda values: system.convert(values, "stress"),
        )
        return model.with_preload(stress)


def given_preload(
    entry: PreloadEntry, read: Callable[[str], np.ndarray], convert: Callable[[Amount], Amount]
) -> np.ndarray:
    if len(entry.given("file", "values")) != 1:
        raise InputError("give either file, a static result, or values.")
    if entry.file is None:
        if entry.step is not None:
            raise InputError("step goes with file. Remove it.")
        values = np.asarray(finite(convert(entry.values), "values"))
    else:
        values = read(entry.file)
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
    section.refuse(_READER_KEYS, "goes with a solver's result. Remove it.")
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


def group_options(section: ModelSection) -> Keys:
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
