"""Results that hold only a piece of a structure, and would pass for all of it."""

from pathlib import Path
from typing import Any

from jaxrel.core.errors import InputError
from jaxrel.formats.ansys.records import CONTACTS, MASS, rest_on_nothing

_RESULT_HEADER, _PROCESSES = 103, 58  # where that record starts, and a word of it


def refuse_by_header(header: dict) -> None:
    if header["nSector"] > 1:
        raise _piece("cyclic-symmetry results", "Solve the whole structure")
    # Only the first process's file lists all the nodes of the run.
    if header["Glbnnod"] not in (0, header["nnod"]) or header["ptrGNODl"]:
        raise _share()


def refuse_by_mesh(result: Any, path: Path) -> None:
    edges = [name for name in result.mesh.node_components if name.endswith("_CYCHIGH_NOD")]
    if edges or result._geometry_header.get("nStage", 0) > 0:
        raise _piece(
            "a multistage cyclic result, with one sector of each stage",
            "Solve the whole structure, with no cyclic symmetry and no MSOPT",
        )
    if _has_others_contact(result, path):
        raise _share()


def _has_others_contact(result: Any, path: Path) -> bool:
    """One process takes a whole contact pair, and with it may have every node of the run. Its
    header is then the combined file's, but some of its contact lies on no element of its own.

    So does contact on a rigid body, which has a point mass. A share's name ends in its number.
    """
    header = result.read_record(_RESULT_HEADER)
    if len(header) <= _PROCESSES or header[_PROCESSES] < 2:
        return False
    may_be_rigid = MASS in result.mesh.etype and not path.stem[-1:].isdigit()
    return not may_be_rigid and rest_on_nothing(result, CONTACTS, ())


def _share() -> InputError:
    return _piece(
        "one process's share of a distributed run",
        "Give the combined file, such as file.rst in place of file1.rst. COMBINE,RST writes it",
    )


def _piece(what: str, remedy: str) -> InputError:
    return InputError(f"it cannot be used, since it holds {what}. {remedy}.")
