"""The tables that a CalculiX frequency step prints in its .dat file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.fingerprints import fingerprint

# Each table's title without its spaces, and the count of numbers in a row.
_TABLES = {
    "EIGENVALUEOUTPUT": 4,
    "PARTICIPATIONFACTORS": 6,
    "EFFECTIVEMODALMASS": 6,
    "TOTALEFFECTIVEMASS": 6,
}
_NUMBER = re.compile(r"(-?\d\.\d+)(?:E([-+]\d{2,3})|([-+]\d{3}))")


@dataclass(frozen=True)
class FrequencyTables:
    """By mode number. A step with a frequency range lists factors for modes that it left out."""

    eigenvalues: dict[int, float]
    participation: dict[int, np.ndarray]
    effective_mass: dict[int, np.ndarray]
    total_mass: np.ndarray


def read_dat(path: Path) -> Iterator[FrequencyTables]:
    """The tables of each frequency step in turn. The file is read only as far as they are taken."""
    tables: dict[str, dict[int, np.ndarray]] = {}
    title, steps, unsymmetric = None, 0, False
    with fingerprint(path).open(encoding="latin-1") as file:
        for number, line in enumerate(file, 1):
            words = line.replace(",", ".").split()
            if "".join(words) in _TABLES:
                title = "".join(words)
                tables[title] = {}
            elif words[:2] == ["MODE", "NO"]:
                unsymmetric = words[2:] == ["FREQUENCY"]
            elif title and words and (_is_mode(words[0]) or _NUMBER.match(words[0])):
                is_total = title == "TOTALEFFECTIVEMASS"
                if title == "EIGENVALUEOUTPUT" and unsymmetric:
                    row = _eigenvalue(words, number)
                else:
                    row = number_row(words if is_total else words[1:], _TABLES[title], number)
                tables[title][int(words[0]) if _is_mode(words[0]) else 0] = row
                if is_total:
                    yield _whole(tables)
                    tables, title, steps = {}, None, steps + 1
    if tables:
        yield _whole(tables)
    elif not steps:
        raise InputError("it has no tables of a *FREQUENCY step. Use the .dat of the modal run.")


def _eigenvalue(words: list[str], line: int) -> np.ndarray:
    """Friction makes the stiffness unsymmetric, and the table then lists frequencies alone."""
    real, _, imaginary = number_row(words[1:], 3, line)
    if min(abs(real), abs(imaginary)) > 1e-3 * max(abs(real), abs(imaginary)):
        raise InputError(
            f"mode {words[0]} is complex: sliding friction makes it unstable, as in brake squeal. "
            "Solve the modes with the contact tied, or with no friction."
        )
    return np.array([real**2 - imaginary**2])


def _is_mode(word: str) -> bool:
    return word.isascii() and word.isdigit()


def _whole(tables: dict[str, dict[int, np.ndarray]]) -> FrequencyTables:
    if not all(tables.get(name) for name in _TABLES) or 0 not in tables["TOTALEFFECTIVEMASS"]:
        raise InputError(
            "it is cut off before the end of its participation and effective mass tables. Check "
            "that the solver finished and that the copy is whole."
        )
    eigenvalues, participation, effective_mass, total = (tables[name] for name in _TABLES)
    return FrequencyTables(
        {mode: float(row[0]) for mode, row in eigenvalues.items()},
        {mode: row[:3] for mode, row in participation.items()},
        {mode: row[:3] for mode, row in effective_mass.items()},
        total[0][:3],
    )


def number_row(words: list[str], count: int, line: int) -> np.ndarray:
    # Fortran drops the E from an exponent of three digits.
    numbers = [float(f"{m[1]}e{m[2] or m[3]}") for m in map(_NUMBER.fullmatch, words) if m]
    if not len(numbers) == len(words) == count:
        raise InputError(f"line {line} is cut off or damaged: it should hold {count} numbers.")
    return np.array(numbers)
