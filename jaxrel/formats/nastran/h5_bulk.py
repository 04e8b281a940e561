"""The bulk data in the INPUT tables of MSC Nastran's HDF5 file."""

import numpy as np

from jaxrel.formats.nastran.bulk import (
    CELLS,
    FLAT_SHELLS,
    LAMINATE,
    Bulk,
    Card,
    Grids,
    PointMasses,
    System,
)
from jaxrel.formats.solutions.child import Arrays

INPUT = (
    r"INPUT/(NODE/GRID|COORDINATE_SYSTEM/CORD[12][RCS]|MATERIAL/MAT[12]"
    rf"|ELEMENT/({'|'.join(CELLS)}|CONM2|CELAS[12]|CBUSH)|PARAMETER/(PVT/DOUBLE|CASECC/SUBCASE)"
    r"|PROPERTY/P(SOLID|SHELL|BARL?|BEAML?|ROD|TUBE|COMPG?)(/IDENTITY)?)"
)
_NOT_STRUCTURE = ("PLOTEL", "RBAR", "RBE", "RROD", "RSPLINE", "CDAMP", "CVISC", "CAERO", "SPLINE")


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
