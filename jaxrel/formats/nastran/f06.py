"""The generalised masses and the MEFFMASS tables in the printed output of Nastran and MYSTRAN."""

import re
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.solutions.printed import Row, numbered_row, of_modes, sections, total_mass
from jaxrel.formats.solutions.solution import ModeTable

F06_NAMES = ("{}.f06", "{}.F06", "{}.f06.gz", "{}.F06.gz")

_TITLES = re.compile(
    rb"(?P<eigenvalues>R E A L   E I G E N V A L U E S)"
    rb"|MODAL (?:(?P<factors>PARTICIPATION FACTORS)|EFFECTIVE "
    rb"(?:(?P<shares>MASS FRACTION)|(?P<effective>MASS)|(?P<weights>WEIGHT)))"
    rb"|(?P<mystran_factors>M O D A L   P A R T I C I P A T I O N   F A C T O R S)"
    rb"|(?P<mystran_shares>E F F E C T I V E   M O D A L   M A S S E S   O R)"
)


def read_f06(path: Path, modes: ModeTable) -> ModeTable:
    """What the file prints of `modes`, which it must list at the same frequencies."""
    rows: dict[str | None, list[Row]] = {}
    for title, lines in sections(path, _TITLES):
        read = {
            "eigenvalues": _eigenvalues,
            "mystran_factors": _mystran_factors,
            "mystran_shares": _mystran_shares,
        }.get(str(title.lastgroup), _by_axis)
        rows.setdefault(title.lastgroup, []).extend(read(lines))

    def table(name: str) -> np.ndarray | None:
        return of_modes(rows.get(name, []), modes)

    mass = table("eigenvalues")
    found = ModeTable(modes.numbers, modal_mass=None if mass is None else mass[:, 0])
    if (factors := table("mystran_factors")) is None:
        found.participation, found.effective_mass = table("factors"), table("effective")
        found.total_mass = total_mass(found.effective_mass, table("shares"))
    else:
        effective = None if mass is None else mass * factors**2
        found.participation = factors
        found.total_mass = total_mass(effective, table("mystran_shares"))
    return found


def _eigenvalues(lines: list[list[str]]) -> list[Row]:
    """After the mode: its order, eigenvalue, rad/s, Hz, generalised mass and stiffness. The mass
    is 0 where no vector was computed."""
    found = [row for words in lines if (row := numbered_row(words)) and words[1].isdigit()]
    return [(mode, row[3], [row[4]]) for mode, row in found if len(row) == 6 and row[4] > 0]


def _by_axis(lines: list[list[str]]) -> list[Row]:
    """T1, T2 and T3. In the table of fractions each is followed by its running sum."""
    rows, axes = [], list[str]()
    for words in lines:
        if words[:2] in (["MODE", "FREQUENCY"], ["MODE", "CYCLES"]):
            axes = words[2:]
        elif axes[:3] == ["T1", "T2", "T3"] and (row := numbered_row(words)):
            mode, (frequency, *values) = row
            if len(values) in (len(axes), 2 * len(axes)):
                rows.append((mode, frequency, values[:: len(values) // len(axes)][:3]))
    return rows


def _mystran_factors(lines: list[list[str]]) -> list[Row]:
    """MYSTRAN prints the reactions over `omega^2 phi' M phi`, which are minus the factors."""
    systems = [words[-1] for words in lines[:3] if words[-3:-1] == ["coordinate", "sys"]]
    if systems not in ([], ["0)"]):
        raise InputError("its factors are not along the basic axes. Remove PARAM,MEFMCORD.")
    rows = _by_axis(lines) if systems else []
    return [(mode, frequency, [0.0 - value for value in row]) for mode, frequency, row in rows]


def _mystran_shares(lines: list[list[str]]) -> list[Row]:
    """Its effective masses and their total are in the deck's units, before PARAM,WTMASS."""
    for words in lines:
        if words[:3] == ["Total", "model", "mass:"]:
            totals = np.array(words[3:6], float)
            return [(mode, hz, list(row / totals)) for mode, hz, row in _by_axis(lines)]
    return []
