"""The bulk data in an OP2's GEOM1, GEOM2, EPT and MPT tables.

A record holds every card of one kind, after three words that name the kind. Recent versions put a
card's length in words into the third of those, times 100,000.
"""

import re

import numpy as np

from jaxrel.formats.files import damaged
from jaxrel.formats.nastran.bulk import FLAT_SHELLS, Bulk, Card, Grids, PointMasses, System
from jaxrel.formats.nastran.op2_records import Op2, reals
from jaxrel.formats.solutions.solution import find

# By a record's first word: the card, the lengths that versions give it, and its count of grids.
_ELEMENTS = {
    7308: ("CHEXA", (22,), 20),
    4108: ("CPENTA", (17,), 15),
    17200: ("CPYRAM", (16, 15), 13),
    5508: ("CTETRA", (12,), 10),
    2958: ("CQUAD4", (14, 15), 4),
    4701: ("CQUAD8", (17, 16, 18), 4),
    8009: ("CQUADR", (14, 15), 4),
    5959: ("CTRIA3", (13, 14), 3),
    4801: ("CTRIA6", (14, 13, 15), 3),
    9200: ("CTRIAR", (13, 14), 3),
    2408: ("CBAR", (16,), 2),
    5408: ("CBEAM", (18,), 2),
    3001: ("CROD", (4,), 2),
    1601: ("CONROD", (8,), 2),
    3701: ("CTUBE", (4,), 2),
}
_OTHERS = {
    **{601: ("CELAS1", 6), 701: ("CELAS2", 8), 801: ("CELAS3", 4), 901: ("CELAS4", 4)},
    **{1001: ("CMASS1", 6), 1101: ("CMASS2", 6), 1201: ("CMASS3", 4), 1301: ("CMASS4", 4)},
    **{1401: ("CONM1", 24), 1501: ("CONM2", 13), 2608: ("CBUSH", 14), 3101: ("CSHEAR", 6)},
}
# The columns of a spring's two grids and their components.
_SPRINGS = {"CELAS1": slice(2, 6), "CELAS2": slice(2, 6), "CBUSH": slice(2, 4)}
# A table's last record, PLOTEL, SPOINT, and the dampers, which have neither stress nor mass.
_NO_ELEMENTS = (65535, 5201, 5551, 201, 301, 401, 501, 3901)
_PROPERTIES = {
    **{2402: ("PSOLID", (7, 8)), 2302: ("PSHELL", (11,)), 52: ("PBAR", (19,))},
    **{5402: ("PBEAM", (197,)), 902: ("PROD", (6,)), 1602: ("PTUBE", (5,))},
}
_EXTRA_MASS = {"PSHELL": 7, "PBAR": 6, "PROD": 5}  # the column of NSM
# PBARL and PBEAML, which end with -1. Nastran adds the PBAR or the PBEAM that each stands for.
_SECTIONS = (9102, 9202)
_NSM = (3201, 3301, 3401, 3501, 3601, 3701)
_BY_POINTS, _BY_GRIDS = {2101: "R", 2001: "C", 2201: "S"}, {1801: "R", 1701: "C", 1901: "S"}
_GRID, _MAT1, _MAT2 = 4501, 103, 203
# SEBULK, SECONCT, SELOC, SEMPLN, SETREE, CSUPER, CSUPEXT, SESET and EXTRN.
_SUPERELEMENTS = (1427, 427, 827, 927, 1227, 5701, 5501, 5601, 1627)
_K2GG_AND_M2GG = slice(184, 188)  # among the words of a subcase in CASECC
_SINGLE = 2  # among the types of a PARAM


def read_bulk(op2: Op2) -> Bulk:
    """What cannot be understood is left out: the stresses do not depend on it."""
    bulk = Bulk()
    for code, width, words in _records(op2, "GEOM1"):
        if code == _GRID:
            _add_grids(op2, bulk, words, width or 8)
        elif code in _BY_POINTS and len(words) % (width or 13) == 0:
            table = words.reshape(-1, width or 13)
            points = _doubles(op2, table[:, 4:]) if width == 22 else reals(table)[:, 4:13]
            for row, given in zip(table.tolist(), points.astype(float), strict=True):
                bulk.systems[row[0]] = System(_BY_POINTS[code], row[3], given.reshape(3, 3))
        elif code in _BY_GRIDS and len(words) % 6 == 0:
            for row in words.reshape(-1, 6):
                bulk.systems[int(row[0])] = System(_BY_GRIDS[code], None, row[3:])
        elif code in _SUPERELEMENTS:
            bulk.matrices = ["superelements"]
    for code, width, words in _records(op2, "GEOM2"):
        _add_elements(bulk, code, width, words)
    for code, width, words in _records(op2, "EPT"):
        if code in _SECTIONS:
            starts = np.append(0, np.flatnonzero(words[:-2] == -1) + 1)
            pairs = zip(words[starts].tolist(), words[starts + 1].tolist(), strict=True)
            bulk.materials |= dict(pairs)
        elif code in _PROPERTIES:
            _add_properties(bulk, *_PROPERTIES[code], width, words)
        elif code in _NSM and "NSM" not in bulk.unread_mass:
            bulk.unread_mass.append("NSM")
    for code, width, words in _records(op2, "MPT"):
        if code == _MAT1 and (cards := _cards(words, width, (12,))) is not None:
            bulk.add_isotropic(cards[:, 0], reals(cards)[:, [1, 3, 4]])
        elif code == _MAT2 and (cards := _cards(words, width, (17,))) is not None:
            bulk.add_anisotropic(cards[:, 0], reals(cards)[:, 7])
    _add_case_control(op2, bulk)
    if scale := parameter(op2, "WTMASS"):
        single = np.frombuffer(scale, f"{op2.mark}i{op2.word}", 1)[0] == _SINGLE
        form = f"{op2.mark}f{op2.word if single else 8}"
        bulk.mass_scale = float(np.frombuffer(scale, form, 1, op2.word)[0])
    return bulk


def parameter(op2: Op2, name: str) -> bytes:
    """What follows a PARAM's name, if the file lists it: a word for its type, and its value."""
    halves = (name.ljust(8)[at : at + 4].ljust(op2.word) for at in (0, 4))
    pattern = re.compile(rf"(?:{''.join(halves)}|{name.ljust(2 * op2.word)})(.*)".encode(), re.S)
    texts = (op2.raw(record) for table in op2.named("PVT") for record in table.records)
    return next(
        (match[1][: 3 * op2.word] for text in texts if (match := pattern.search(text))), b""
    )


def _add_case_control(op2: Op2, bulk: Bulk) -> None:
    subcases = [op2.words(record) for table in op2.named("CASECC") for record in table.records]
    bulk.has_case_control, bulk.has_parameters = bool(subcases), bool(op2.named("PVT"))
    bulk.matrices += ["DMIG"] * any(words[_K2GG_AND_M2GG].any() for words in subcases)
    bulk.unread_stiffness += ["contact"] * bool(op2.named("CONTACT"))


def _add_properties(
    bulk: Bulk, name: str, usual: tuple[int, ...], width: int, words: np.ndarray
) -> None:
    if (cards := _cards(words, width, usual)) is None:
        return
    bulk.materials |= dict(cards[:, :2].tolist())
    ids, values = cards[:, 0], reals(cards)
    if name in _EXTRA_MASS:
        bulk.add_sections(ids, values[:, 2], values[:, _EXTRA_MASS[name]])
    elif name == "PTUBE":
        bulk.add_tubes(ids, values[:, 2:5])
    elif name == "PBEAM":
        stations = values[:, 5:181].reshape(-1, 11, 16)
        bulk.add_beams(ids, stations[..., [1, 2, 3, 4, 7]], values[:, 185:187])


def _records(op2: Op2, name: str) -> list[tuple[int, int, np.ndarray]]:
    tables = [table for table in op2.tables if table.name in (name, f"{name}S")]
    records = [op2.words(record) for table in tables for record in table.records]
    return [(int(r[0]), max(int(r[2]), 0) // 100_000, r[3:]) for r in records if len(r) > 4]


def _cards(words: np.ndarray, width: int, usual: tuple[int, ...]) -> np.ndarray | None:
    """A row for each card, at the first length that gives each a number of its own."""
    for length in (width,) if width else usual:
        if len(words) % length == 0:
            ids = words[::length]
            if ids.min() > 0 and ids.max() < 10**9 and len(np.unique(ids)) == len(ids):
                return words.reshape(-1, length)
    return None


def _doubles(op2: Op2, words: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(words, f"{op2.mark}i4").view(f"{op2.mark}f8")


def _add_grids(op2: Op2, bulk: Bulk, words: np.ndarray, width: int) -> None:
    if width not in (8, 11) or len(words) % width:
        raise damaged("its GRID cards have an unknown length")
    table = words.reshape(-1, width)
    positions = _doubles(op2, table[:, 2:8]) if width == 11 else reals(table)[:, 2:5]
    grids = Grids(table[:, 0], table[:, 1], positions.astype(float), table[:, -3])
    bulk.grids = grids if bulk.grids is None else Grids(*_merged(bulk.grids, grids))


def _add_elements(bulk: Bulk, code: int, width: int, words: np.ndarray) -> None:
    if code in _ELEMENTS:
        name, usual, count = _ELEMENTS[code]
        if (table := _cards(words, width, usual)) is None:
            bulk.other_counts[f"unreadable {name} record"] = 1
            return
        card = Card(table[:, 0], table[:, 1], table[:, 2 : 2 + count])
        if name == "CONROD":
            card = Card(table[:, 0], table[:, 3], table[:, 1:3])
            bulk.add_sections(-card.ids, reals(table)[:, 4], reals(table)[:, 7])
        elif name in FLAT_SHELLS and (reals(table)[:, 10 : 10 + count] > 0).any():
            bulk.unread_mass.append(f"{name} with thicknesses of their own")
        bulk.cards[name] = Card(*_merged(bulk.cards[name], card)) if name in bulk.cards else card
    elif code in _OTHERS:
        name, usual_width = _OTHERS[code]
        bulk.other_counts[name] = max(len(words) // (width or usual_width), 1)
        _add_scalars(bulk, name, _cards(words, width, (usual_width,)))
    elif code not in _NO_ELEMENTS:
        bulk.other_counts[f"or more of the card with code {code}"] = 1


def _add_scalars(bulk: Bulk, name: str, table: np.ndarray | None) -> None:
    """Point masses and springs. A spring that cannot be read is taken to be grounded."""
    if name in _SPRINGS:
        ends = np.zeros((1, 4), int) if table is None else table[:, _SPRINGS[name]]
        bulk.springs.append(np.pad(ends, [(0, 0), (0, 4 - ends.shape[1])]))
    elif name == "CONM2" and table is not None and bulk.point_masses is None:
        values = reals(table).astype(float)
        bulk.point_masses = PointMasses(
            table[:, 1], table[:, 2], values[:, 3], values[:, 4:7], values[:, 7:13]
        )
    elif name == "CONM2":
        bulk.unread_mass.append(name)


def _merged(old: tuple, new: tuple) -> list[np.ndarray]:
    """Superelements and repeated tables list some cards again."""
    fresh = find(new[0], old[0]) < 0
    return [np.concatenate([a, b[fresh]]) for a, b in zip(old, new, strict=True)]
