"""Real modes, static results and bulk data from MSC Nastran's HDF5 file."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged
from jaxrel.formats.nastran import results
from jaxrel.formats.nastran.bulk import (
    CELLS,
    FLAT_SHELLS,
    LAMINATE,
    SOLIDS,
    Bulk,
    Card,
    Grids,
    PointMasses,
    System,
)
from jaxrel.formats.nastran.mesh import add_mesh
from jaxrel.formats.nastran.results import MODAL, NONLINEAR, STATIC, Rows
from jaxrel.formats.solutions.child import Arrays
from jaxrel.formats.solutions.hdf5 import read_hdf5
from jaxrel.formats.solutions.solution import (
    ModeTable,
    Solution,
    Wanted,
    find,
    hertz,
)

_STRESS = "RESULT/ELEMENTAL/STRESS/"
_RESULT = r"RESULT/(DOMAINS|SUMMARY/EIGENVALUE|NODAL/(EIGENVECTOR|SPC_FORCE)|ELEMENTAL/STRESS/\w+)"
_CARDS = {
    **{name.removeprefix("C"): name for name in CELLS},
    **{"QUAD_CN": "CQUAD4", "QUAD4_CN": "CQUAD4", "QUADR_CN": "CQUADR"},
    **{"BARS": "CBAR", "CONROD": "CONROD"},
}

_INPUT = (
    r"INPUT/(NODE/GRID|COORDINATE_SYSTEM/CORD[12][RCS]|MATERIAL/MAT[12]"
    rf"|ELEMENT/({'|'.join(CELLS)}|CONM2|CELAS[12]|CBUSH)|PARAMETER/(PVT/DOUBLE|CASECC/SUBCASE)"
    r"|PROPERTY/P(SOLID|SHELL|BARL?|BEAML?|ROD|TUBE|COMPG?)(/IDENTITY)?)"
)
_NOT_STRUCTURE = ("PLOTEL", "RBAR", "RBE", "RROD", "RSPLINE", "CDAMP", "CVISC", "CAERO", "SPLINE")


def read_nastran_h5(path: Path, wanted: Wanted) -> Solution:
    found = read_hdf5(path, f"NASTRAN/({_RESULT}|{_INPUT})")
    lengths = {str(name).removeprefix("NASTRAN/"): int(n) for name, n in found.pop("lengths")}
    tables = {name.removeprefix("NASTRAN/"): table for name, table in found.items()}
    if not tables:
        raise InputError(
            "this HDF5 file has no /NASTRAN tables. Write one with MDLPRM,HDF5,1; a model that "
            "jaxrel saved ends in .npz."
        )
    solution = Solution("MSC Nastran HDF5", results.REQUESTS, "element")
    bulk = read_bulk(tables, lengths)
    stresses = {n.removeprefix(_STRESS): t for n, t in tables.items() if n.startswith(_STRESS)}
    vectors, forces = (tables.get(f"RESULT/NODAL/{name}") for name in ("EIGENVECTOR", "SPC_FORCE"))
    solution.fields = ["displacement"] * (vectors is not None) + ["reaction"] * (forces is not None)
    solution.fields += ["stress"] * bool(stresses)
    if "RESULT/DOMAINS" not in tables:
        add_mesh(solution, bulk, list, list, False)
        return solution
    every = tables["RESULT/DOMAINS"]
    domains = _domains(every, [*stresses.values()] or [vectors] * (vectors is not None), wanted)
    solution.modes = _modes(domains, tables.get("RESULT/SUMMARY/EIGENVALUE"), wanted.static)
    solved = every[np.isin(every["SUBCASE"], domains["SUBCASE"]) & (every["ANALYSIS"] == MODAL)]
    solution.last_solved_mode = int(solved["MODE"].max(initial=0))
    if np.isin(every["ANALYSIS"], (STATIC, NONLINEAR)).any():
        bulk.unread_stiffness.append("a preload")
    shapes, spc = (partial(_vectors, table, every, domains) for table in (vectors, forces))
    add_mesh(solution, bulk, shapes, spc, False)
    by_mode = {name: _by_domain(table, domains["ID"]) for name, table in stresses.items()}
    by_mode = {name: modes for name, modes in by_mode.items() if any(map(len, modes))}
    unread = {
        _skipped_name(name): len(np.unique(modes[0]["EID"]))
        for name, modes in by_mode.items()
        if name not in _CARDS
    }
    read = [
        (_CARDS[n], _each_mode(_CARDS[n], modes)) for n, modes in by_mode.items() if n in _CARDS
    ]
    results.add_stresses(solution, bulk, read, Counter(unread))
    if len(domains) and wanted.preload:
        stressed = np.isin(every["ID"], _domains_in(stresses.values()))
        held = zip(every["SUBCASE"].tolist(), every["ANALYSIS"].tolist(), stressed, strict=True)
        results.find_preload(solution, domains["SUBCASE"][0], held)
    return solution


def _skipped_name(table: str) -> str:
    return f"layered C{table.removesuffix('_COMP')}" if table.endswith("_COMP") else f"C{table}"


def _domains_in(tables: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([[], *(np.unique(table["DOMAIN_ID"]) for table in tables)])


def _domains(domains: np.ndarray, tables: list, wanted: Wanted) -> np.ndarray:
    """A domain is one mode of one subcase. These are the chosen subcase's, in order."""
    used, analysis = _domains_in(tables), STATIC if wanted.static else MODAL
    domains = domains[np.isin(domains["ID"], used) & (domains["ANALYSIS"] == analysis)]
    if not len(domains):
        return domains
    subcase = results.chosen_subcase(domains["SUBCASE"].tolist(), wanted)
    domains = np.sort(domains[domains["SUBCASE"] == subcase], order="MODE")
    if len(np.unique(domains["MODE"])) < len(domains):
        raise InputError(
            "it holds one result several times, from design cycles or superelements. Write the "
            "results of one run on one structure."
        )
    return domains


def _modes(domains: np.ndarray, summary: np.ndarray | None, static: bool) -> ModeTable:
    if static or not len(domains):
        return ModeTable(np.ones(len(domains), int))
    eigenvalues = domains["TIME_FREQ_EIGR"]
    table = ModeTable(domains["MODE"].astype(int), hertz(eigenvalues))
    for_modes = [
        summary["MASS"][(summary["MODE"] == mode) & np.isclose(summary["EIGEN"], value, rtol=1e-5)]
        for mode, value in zip(table.numbers, eigenvalues, strict=True)
        if summary is not None
    ]
    if for_modes and all(len(mass) and np.allclose(mass, mass[0], atol=0) for mass in for_modes):
        table.modal_mass = np.array([mass[0] for mass in for_modes], float)
    return table


def _by_domain(table: np.ndarray, domains: np.ndarray) -> list[np.ndarray]:
    if (np.diff(table["DOMAIN_ID"]) < 0).any():
        table = table[np.argsort(table["DOMAIN_ID"], kind="stable")]
    ends = [np.searchsorted(table["DOMAIN_ID"], domains, side) for side in ("left", "right")]  # type: ignore[call-overload]
    return [table[start:end] for start, end in zip(*ends, strict=True)]


def _vectors(vectors: np.ndarray | None, every: np.ndarray, domains: np.ndarray) -> Iterator[tuple]:
    if vectors is None or not len(domains):
        return
    own = np.isin(every["ID"], vectors["DOMAIN_ID"]) & (every["SUBCASE"] == domains["SUBCASE"][0])
    rows = find(domains["MODE"], every["MODE"][own])
    for table in _by_domain(vectors, every["ID"][own][rows]) if (rows >= 0).all() else []:
        yield table["ID"], columns(table, "X Y Z RX RY RZ")


def _each_mode(name: str, tables: list[np.ndarray]) -> Iterator[Rows]:
    if not all(map(len, tables)):
        raise damaged(f"a mode has no {name} stresses")
    return (_rows(name, table) for table in tables)


def _rows(name: str, table: np.ndarray) -> Rows:
    ids, fields = table["EID"], table.dtype.names or ()
    if name in SOLIDS:
        stress = columns(table, "X Y Z TXY TYZ TZX").reshape(len(ids), -1, 6)
        if not table["GRID"].any():  # only the centre was asked for, and the rest is padding
            stress = stress[:, :1]
        return results.solid_rows(ids, table["CID"], not (table["CTYPE"] == b"GAUS").any(), stress)
    if CELLS[name] != "line":
        fibres = [columns(table, f"FD{n} X{n} Y{n} TXY{n}").reshape(len(ids), -1, 4) for n in "12"]
        both = np.stack(fibres, axis=1)
        return results.shell_rows(ids, both[:, :, 0, 0], both[..., 1:])
    if name == "CBEAM":
        return results.beam_rows(ids, table["GRID"], table["SD"], columns(table, "XC XD XE XF"))
    if name != "CBAR":
        return results.rod_rows(ids, *columns(table, "AS TS" if "AS" in fields else "A T").T)
    if "SD" in fields:
        axial = columns(table, "XC XD XE XF") + table["AX"][:, None]
        return results.bar_rows(ids, table["SD"][:, None], axial[:, None])
    ends = np.stack([columns(table, f"X1{end} X2{end} X3{end} X4{end}") for end in "AB"], axis=1)
    return results.bar_rows(
        ids, np.tile([0.0, 1.0], (len(ids), 1)), ends + table["AX"][:, None, None]
    )


def read_bulk(tables: Arrays, lengths: dict[str, int]) -> Bulk:
    bulk = Bulk()
    for name, table in tables.items():
        group, card = name.removesuffix("/IDENTITY").split("/")[-2:]
        if card == "GRID":
            bulk.grids = Grids(table["ID"], table["CP"], table["X"], table["CD"])
        elif group == "ELEMENT":
            _add_elements(bulk, card, table)
        elif group == "COORDINATE_SYSTEM":
            bulk.systems |= _systems(card, table)
        elif group == "PVT":
            bulk.mass_scale = float(
                table["VALUE"][np.char.strip(table["NAME"]) == b"WTMASS"][:1].prod()
            )
        elif group == "CASECC":
            bulk.has_case_control = True
            bulk.matrices += ["DMIG"] * _selects_matrices(table)
        elif card == "MAT1":
            bulk.add_isotropic(table["MID"], columns(table, "E NU RHO"))
        elif card == "MAT2":
            bulk.add_anisotropic(table["MID"], table["RHO"])
        elif group == "PROPERTY":
            _add_properties(bulk, card, table)
    for name, length in lengths.items():
        card = name.removeprefix("INPUT/ELEMENT/").removesuffix("/IDENTITY")
        if "/" not in card and card not in CELLS and not card.startswith(_NOT_STRUCTURE):
            bulk.other_counts[card] = length
    bulk.has_parameters = any("/PVT/" in name for name in lengths)
    bulk.unread_mass += ["NSM"] * any("/NSM" in name for name in lengths)
    bulk.unread_stiffness += ["contact"] * any("INPUT/CONTACT" in name for name in lengths)
    bulk.matrices += ["superelements"] * (lengths.get("INPUT/DOMAINS", 1) > 1)
    return bulk


def columns(table: np.ndarray, names: str) -> np.ndarray:
    return np.stack([table[name] for name in names.split()], axis=-1)


def _selects_matrices(subcases: np.ndarray) -> bool:
    """K2GG or M2GG, by a name or by a set of names."""
    names = {"K2GG", "M2GG", "SETKG", "SETMG"} & set(subcases.dtype.names or ())
    return any(subcases[name].tobytes().strip(b" \0") for name in names)


def _add_elements(bulk: Bulk, card: str, table: np.ndarray) -> None:
    if card == "CONM2":
        inertias = np.column_stack([table["I1"], table["I2"], table["I3"]])
        offsets = columns(table, "X1 X2 X3")
        bulk.point_masses = PointMasses(table["G"], table["CID"], table["M"], offsets, inertias)
    elif card == "CBUSH":
        named = {"GA", "GB"} <= set(table.dtype.names or ())
        ends = columns(table, "GA GB") if named else np.zeros((1, 2), int)
        bulk.springs.append(np.pad(ends, [(0, 0), (0, 2)]))
    elif card not in CELLS:
        bulk.springs.append(columns(table, "G1 G2 C1 C2"))
    else:
        bulk.cards[card] = _card(table)
    if card == "CONROD":
        bulk.add_sections(-table["EID"], table["A"], table["NSM"])
    elif card in FLAT_SHELLS and (table["T"] > 0).any():
        bulk.unread_mass.append(f"{card} with thicknesses of their own")


def _add_properties(bulk: Bulk, card: str, table: np.ndarray) -> None:
    ids = table["PID"]
    if card.startswith("PCOMP"):  # the material of its equivalent PSHELL, if listed, stands
        bulk.materials = dict.fromkeys(ids.tolist(), LAMINATE) | bulk.materials
        return
    materials = table["MID1" if card == "PSHELL" else "MID"].tolist()
    bulk.materials |= dict(zip(ids.tolist(), materials, strict=True))
    if card in ("PSHELL", "PBAR", "PROD"):
        bulk.add_sections(ids, table["T" if card == "PSHELL" else "A"], table["NSM"])
    elif card == "PTUBE":
        bulk.add_tubes(ids, columns(table, "OD T NSM"))
    elif card == "PBEAM":
        bulk.add_beams(ids, columns(table, "XXB A I1 I2 NSM"), columns(table, "NSIA NSIB"))


def _card(table: np.ndarray) -> Card:
    fields = table.dtype.names or ()
    grids = table["G"] if "G" in fields else columns(table, "GA GB" if "GA" in fields else "G1 G2")
    return Card(table["EID"], table["PID" if "PID" in fields else "MID"], grids)


def _systems(card: str, table: np.ndarray) -> dict[int, System]:
    if card.startswith("CORD1"):
        within, points = [None] * len(table), columns(table, "G1 G2 G3")
    else:
        within = table["RID"].tolist()
        points = columns(table, "A1 A2 A3 B1 B2 B3 C1 C2 C3").reshape(-1, 3, 3)
    systems = (System(card[-1], *pair) for pair in zip(within, points, strict=True))
    return dict(zip(table["CID"].tolist(), systems, strict=True))
