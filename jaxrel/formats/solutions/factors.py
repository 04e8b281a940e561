"""A solution's frequencies, modal masses and participation factors, from wherever they are."""

from contextlib import suppress
from dataclasses import fields, replace
from functools import partial

import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.formats.solutions.mass import has_unit_maximum, integrate, why_no_integrals
from jaxrel.formats.solutions.solution import Modes, ModeTable, Solution, find
from jaxrel.structures.rigid import rigid_modes

_BY_MODE = ("frequencies", "modal_mass", "participation", "effective_mass")
# A table may be rounded to three digits.
_AGREEMENT = {"frequencies": 5e-3, "modal_mass": 2e-2}
# A solver's mass is often lumped, which moves the higher modes' by a few per cent.
_USUAL_MASS_ERROR, _WORST_MASS_ERROR = 0.02, 0.1
# Solvers leave out the mass at the restraints, which moves the factors of a coarse mesh.
_FACTOR_ERROR = 0.2
_UNCHECKED = Note(
    "mass-unchecked",
    "The modes have a largest displacement of 1 and no stated modal masses, so the mesh's mass "
    "could not be checked. Any mass that is not in its solids' density makes the result wrong. "
    "Give the solver's modal masses in a mode_table.",
)


class _NoIntegrals(InputError):
    """The mesh gives no mass, or none that the modal masses confirm."""


def merged(own: ModeTable, given: ModeTable) -> ModeTable:
    """`given` fills in what is missing, and its factors replace `own`'s."""
    rows = find(own.numbers, given.numbers)
    if (rows < 0).any():
        raise InputError(f"it has no row for mode {own.numbers[rows < 0][0]}. Add one.")
    found = {f.name: getattr(given, f.name) for f in fields(given) if f.name != "numbers"}
    found = {k: v[rows] if k in _BY_MODE else v for k, v in found.items() if v is not None}
    for name, tolerance in _AGREEMENT.items():
        if (ours := getattr(own, name)) is None or name not in found:
            continue
        theirs = found.pop(name)
        slack = min(1e-4 * np.nan_to_num(np.abs(ours)).max(), 1.0) if name == "frequencies" else 0
        if (differs := ~np.isclose(theirs, ours, tolerance, slack)).any():
            row = np.argmax(differs)
            raise InputError(
                f"in {name} it has {theirs[row]:g} for mode {own.numbers[row]}, and the result has "
                f"{ours[row]:g}. Use the table of the run that wrote the result."
            )
    if "participation" in found:
        found.setdefault("effective_mass", None)
    table = replace(own, **found)
    if given.participation is not None and given.effective_mass is None:
        refuse_excess(table)
    return table


def refuse_excess(table: ModeTable) -> None:
    if table.participation is None or table.modal_mass is None or table.total_mass is None:
        return
    moved = (table.modal_mass @ table.participation**2).max()
    if moved > 1.1 * table.total_mass.max():
        raise InputError(
            f"its factors give an effective mass of {moved:.4g}, which is more than the total mass "
            f"of {table.total_mass.max():.4g}. Check their scale and their units."
        )


def settled(solution: Solution, from_mesh: bool = False) -> Modes:
    """The table with nothing missing. `from_mesh` sets the file's own factors aside."""
    table = solution.modes
    if (frequencies := table.frequencies) is None:
        raise InputError(
            "it does not say that its results are modes, or at which frequencies. If they are "
            "modes, give a mode_table with their frequencies; if not, it serves only read_static."
        )
    if not np.isfinite(frequencies).all():
        raise InputError("a frequency is not finite. Check the solver's log for errors.")
    elastic = ~rigid_modes(frequencies, table.numbers)
    if from_mesh:
        table = replace(table, participation=None, effective_mass=None, total_mass=None)
    coupling = None if from_mesh else _of_reactions(solution, elastic)
    if table.participation is None and coupling is not None and table.modal_mass is not None:
        table = replace(table, participation=coupling / table.modal_mass[:, None])
        with suppress(_NoIntegrals):
            table = _from_mesh(solution, table, elastic, coupling)  # for the total mass
    elif table.participation is None or table.modal_mass is None:
        table = _from_mesh(solution, table, elastic, coupling)
    assert table.modal_mass is not None
    if not (table.modal_mass > 0).all():
        raise InputError("a mode's modal mass is not positive. Check the solver's log for errors.")
    shapes = None if solution.nodes is None else solution.nodes.shapes
    if shapes is not None and (table.modal_mass == 1).all() and len(table.numbers) > 1:
        _refuse_unit_maximum(shapes)
    factors = scaled_factors(table)
    return Modes(table.numbers, frequencies, table.modal_mass, factors, table.total_mass, elastic)


def _refuse_unit_maximum(shapes: np.ndarray) -> None:
    if has_unit_maximum(shapes).all():
        raise InputError(
            "every mode's largest displacement is 1, so they are not mass-normalised, yet every "
            "modal mass is given as 1. Give the solver's generalised masses."
        )


def scaled_factors(table: ModeTable) -> np.ndarray:
    """The effective mass is the same however a mode is scaled; a printed factor is not."""
    assert table.participation is not None and table.modal_mass is not None
    if table.effective_mass is None:
        return table.participation
    sizes = np.sqrt(np.abs(table.effective_mass) / table.modal_mass[:, None])
    agree = np.abs(np.abs(table.participation) - sizes) <= 1e-3 * sizes.max(axis=1, keepdims=True)
    return table.participation if agree.all() else np.sign(table.participation) * sizes


def _of_reactions(solution: Solution, elastic: np.ndarray) -> np.ndarray | None:
    """`phi' M r`. A rigid-body mode has no reaction to divide, and is set aside later."""
    if solution.reactions is None or solution.modes.frequencies is None:
        return None
    eigenvalues = (2 * np.pi * solution.modes.frequencies[elastic, None]) ** 2
    coupling = np.zeros(solution.reactions.shape)
    coupling[elastic] = -solution.reactions[elastic] / eigenvalues
    # Where no restraint bears anything, something else holds the structure, or nothing does.
    return coupling if coupling.any() and np.isfinite(coupling).all() else None


def _from_mesh(
    solution: Solution, table: ModeTable, elastic: np.ndarray, coupling: np.ndarray | None
) -> ModeTable:
    """`coupling` is that of the reactions, which is the solver's own and so goes first."""
    if (obstacle := why_no_integrals(solution)) is not None:
        raise _NoIntegrals(_missing(solution, table, obstacle, coupling))
    assert solution.nodes is not None and solution.nodes.shapes is not None
    integrals = partial(integrate, solution.solids, solution.nodes, solution.lumps)
    found, mass, unchecked = integrals(), table.modal_mass, False
    if mass is None:
        unchecked = bool(has_unit_maximum(solution.nodes.shapes)[elastic].all())
        mass = found.modal_mass if unchecked else np.ones(len(table.numbers))
    ratios = (found.modal_mass / mass)[elastic]
    if not (_confirms(ratios) or _confirms((integrals(lumped=True).modal_mass / mass)[elastic])):
        worst = np.argmax(np.nan_to_num(np.abs(ratios - 1), nan=np.inf))
        obstacle = (
            f"its mesh and density give mode {table.numbers[elastic][worst]} {ratios[worst]:.4g} "
            "times its modal mass, so some mass is missing or scaled, or the mesh is coarse"
        )
        raise _NoIntegrals(_missing(solution, table, obstacle, coupling))
    factors = found.coupling / mass[:, None]
    best = factors if coupling is None else coupling / mass[:, None]
    whole = replace(
        table,
        modal_mass=mass,
        participation=best if table.participation is None else table.participation,
        total_mass=np.full(3, found.total_mass) if table.total_mass is None else table.total_mass,
    )
    # As effective masses, so that every mode counts by what it moves.
    error, moved = (
        (mass[:, None] * each**2)[elastic].sum()
        for each in (scaled_factors(whole) - factors, factors)
    )
    if not error <= _FACTOR_ERROR**2 * max(moved, 0.01 * found.total_mass):
        if solution.modes.participation is None and coupling is not None:
            raise InputError(
                "its reactions and its mesh give different participation factors, so some mass is "
                "missing, or something besides the restraints in the file holds the structure. "
                f"{solution.requests['participation']} A mode_table can give them too."
            )
        obstacle = (
            "its mesh and density do not give the stated participation factors, so some mass is "
            "missing or scaled, or the factors are for other modes"
        )
        raise InputError(_missing(solution, table, obstacle, coupling))
    solution.notes += [_UNCHECKED] * (unchecked and table.effective_mass is coupling is None)
    return whole


def _confirms(ratios: np.ndarray) -> bool:
    errors = np.abs(ratios - 1)
    return bool(np.median(errors) <= _USUAL_MASS_ERROR and errors.max() <= _WORST_MASS_ERROR)


def _missing(
    solution: Solution, table: ModeTable, obstacle: str, coupling: np.ndarray | None
) -> str:
    if table.participation is None and solution.modes.participation is not None:
        return (
            f"density cannot be used, since {obstacle}. Check it, or leave it out: the result has "
            "participation factors of its own."
        )
    names = {"participation": "participation factors", "modal_mass": "modal masses"}
    lacking = [key for key in names if getattr(table, key) is None]
    lacking = [key for key in lacking if key == "modal_mass" or coupling is None]
    requests = " ".join(dict.fromkeys(solution.requests[key] for key in lacking))
    return (
        f"it has no {' and no '.join(names[key] for key in lacking)}, and they cannot be computed, "
        f"since {obstacle}. {requests} A mode_table can give them too."
    )
