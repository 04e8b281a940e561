"""Exodus II, with a part for each element block."""

import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged
from jaxrel.formats.solutions import names
from jaxrel.formats.solutions.child import Arrays
from jaxrel.formats.solutions.hdf5 import SIGNATURE, read_hdf5
from jaxrel.formats.solutions.limits import check_room, result_size
from jaxrel.formats.solutions.locations import split_by_part
from jaxrel.formats.solutions.solution import (
    CENTRE,
    Elements,
    ElementStress,
    ModeTable,
    Nodes,
    Solution,
    Wanted,
    chosen_step,
)
from jaxrel.structures.cells import cell_type

_REQUESTS = {
    "modes": "Solve an eigen case, with stress among its outputs.",
    "static": "Solve a static case, with stress among its outputs.",
    "stress": "Add stress to the outputs: all six components are needed, named as stress_xx or "
    "VStressX are.",
    "participation": "Exodus holds none: give density, with disp among the outputs.",
    "modal_mass": "Exodus holds none: give density, with disp among the outputs.",
}
# By the start of a block's type and its count of nodes. Nodes in faces and centres are left out.
_CELLS = {
    **{("HEX", 8): "hexahedron", ("HEX", 20): "hexahedron20", ("HEX", 27): "hexahedron20"},
    **{("TET", 4): "tetra", ("TET", 10): "tetra10", ("TET", 11): "tetra10"},
    **{("WED", 6): "wedge", ("WED", 15): "wedge15", ("WED", 18): "wedge15"},
    **{("PYR", 5): "pyramid", ("PYR", 13): "pyramid13"},
    **{(start, count): "quad" for start in ("SHE", "QUA") for count in (4, 8, 9)},
    **{(start, count): "triangle" for start in ("SHE", "TRI") for count in (3, 6)},
}
# Sierra/SD's shell stresses at the bottom and the top.
_FIBRES = [f"sstress{component}{layer}" for layer in "31" for component in ("x", "y", "xy")]
_MESH_AND_NAMES = (
    r"coord[xyz]?|connect\d+|(node|elem)_num_map|eb_names|eb_prop1|time_whole|vals_glo_var"
    r"|name_(glo|nod|elem)_var"
)
_UNWRITTEN = 9e36  # netCDF fills with 9.97e36

_SIGNATURES = (b"CDF\x01", b"CDF\x02")


class _Block(NamedTuple):
    number: int
    type: str
    size: int
    elements: Elements | None


def read_exodus(path: Path, wanted: Wanted) -> Solution:
    variables = _variables(path)
    if "coord" not in variables and "coordx" not in variables:
        raise InputError("this netCDF file is not Exodus II: it has no coordinates.")
    solution = Solution("Exodus II", _REQUESTS)
    steps = _steps(solution, variables, wanted)
    nodal, elemental = _names(variables, "name_nod_var"), _names(variables, "name_elem_var")
    solution.fields = nodal + elemental
    nodes = solution.nodes = _nodes(variables, nodal, steps)
    blocks = list(_blocks(variables, len(nodes.ids)))
    for block in blocks:
        counts = solution.element_counts
        counts[block.type] = counts.get(block.type, 0) + block.size
        if _is_solid(block):
            solution.solids.append(block.elements)  # type: ignore[arg-type]
        elif block.type not in solution.other_mass:
            solution.other_mass.append(block.type)
    if steps:
        _add_stresses(solution, variables, blocks, steps, wanted.stress_at)
    return solution


def _variables(path: Path) -> Arrays:
    """Each variable, and under "name@" a block's type."""
    result_size(path)
    with path.open("rb") as file:
        start = file.read(4)
    if start == SIGNATURE:
        return _netcdf4(path)
    if start not in _SIGNATURES:
        raise InputError(
            "this is not a classic, a 64-bit-offset or a netCDF-4 Exodus file. If it is in the "
            "CDF-5 form, convert it with nccopy -k nc4."
        )
    return _read_netcdf(path, "elem_type")


def _netcdf4(path: Path) -> Arrays:
    """Only the stresses and the displacements are copied, once their numbers are known."""
    variables = read_hdf5(path, _MESH_AND_NAMES, "elem_type")
    nodal, elemental = _names(variables, "name_nod_var"), _names(variables, "name_elem_var")
    at_nodes = (names.stress_components(nodal) or []) + (names.displacement_components(nodal) or [])
    in_elements = (names.stress_components(elemental) or []) + (_fibres(elemental) or [])
    nodes, elements = ("|".join(str(n + 1) for n in some) for some in (at_nodes, in_elements))
    return variables | read_hdf5(path, rf"vals_nod_var({nodes})?|vals_elem_var({elements})eb\d+")


def _names(variables: Arrays, key: str) -> list[str]:
    rows = (row.tobytes().split(b"\0")[0] for row in variables.get(key, ()))
    return [row.decode(errors="replace").strip() for row in rows]


def _fibres(elemental: list[str]) -> list[int] | None:
    lower = [name.lower() for name in elemental]
    return [lower.index(name) for name in _FIBRES] if set(_FIBRES) <= set(lower) else None


def _steps(solution: Solution, variables: Arrays, wanted: Wanted) -> list[int]:
    """Times are frequencies only where a global variable says so."""
    times = np.array(variables.get("time_whole", []), float)
    check_room(0, len(times) * (not wanted.static))
    named = [name.lower().replace("_", "") for name in _names(variables, "name_glo_var")]
    modal = "eigenfrequency" in named
    if not len(times) or (modal and wanted.static):
        return []
    if wanted.static:
        solution.modes = ModeTable(np.ones(1, int))
        return [chosen_step([f"time {time:g}" for time in times], wanted.step, "time steps")]
    chosen_step(["the modes"], wanted.step, "sets of modes")
    solution.modes = ModeTable(np.arange(1, len(times) + 1))
    if modal:
        column = variables["vals_glo_var"][:, named.index("eigenfrequency")]
        solution.modes.frequencies = _written(np.array(column, float).reshape(times.shape))
    return list(range(len(times)))


def _written(values: np.ndarray) -> np.ndarray:
    if values.size and np.nanmax(values) > _UNWRITTEN:
        raise damaged("some of its values were never written")
    return values


def _stack(columns: list[np.ndarray], steps: list[int]) -> np.ndarray:
    """Variables of (time, item) as (item, step, variable)."""
    check_room(columns[0].shape[1] * len(steps) * len(columns))
    stacked = np.empty((columns[0].shape[1], len(steps), len(columns)))
    for position, step in enumerate(steps):
        stacked[:, position] = np.stack([column[step] for column in columns], axis=1)
    return _written(stacked)


def _nodal(variables: Arrays, numbers: list[int], steps: list[int]) -> np.ndarray:
    if "vals_nod_var" in variables:  # the old form
        return _stack([variables["vals_nod_var"][:, number] for number in numbers], steps)
    return _stack([variables[f"vals_nod_var{number + 1}"] for number in numbers], steps)


def _nodes(variables: Arrays, nodal: list[str], steps: list[int]) -> Nodes:
    axes = variables.get(
        "coord", [variables[k] for k in ("coordx", "coordy", "coordz") if k in variables]
    )
    if len(axes) != 3:
        raise InputError("its mesh is not three-dimensional. Solve a model of solids or shells.")
    points = _written(np.array(np.transpose(axes), float))
    ids = np.array(variables.get("node_num_map", np.arange(1, len(points) + 1)), int)
    moving = names.displacement_components(nodal) if steps else None
    shapes = (
        None if moving is None else _nodal(variables, moving, steps).reshape(len(points), -1, 3)
    )
    return Nodes(ids.reshape(len(points)), points, shapes)


def _blocks(variables: Arrays, nodes: int) -> Iterator[_Block]:
    numbers = sorted(int(key[7:]) for key in variables if re.fullmatch(r"connect\d+", key))
    titles, first = _names(variables, "eb_names"), 0
    for number in numbers:
        table = np.array(variables[f"connect{number}"], int) - 1
        kind = variables[f"connect{number}@"].tobytes().decode("latin-1").strip("\0 ").upper()
        if table.min() < 0 or table.max() >= nodes:
            raise damaged(f"block {number} uses a node that is missing")
        ids, first = np.arange(first, first + len(table)), first + len(table)
        ids = (
            np.array(variables["elem_num_map"][ids], int)
            if "elem_num_map" in variables
            else ids + 1
        )
        name = (titles and titles[number - 1]) or f"block_{variables['eb_prop1'][number - 1]}"
        elements = None
        if cell := _CELLS.get((kind[:3], table.shape[1])):
            order = cell_type(cell).uprights_first
            elements = Elements(cell, ids, np.full(len(ids), name), table[:, order])
        yield _Block(number, kind, len(table), elements)


def _is_solid(block: _Block) -> bool:
    return block.elements is not None and cell_type(block.elements.cell).is_solid


def _add_stresses(
    solution: Solution, variables: Arrays, blocks: list[_Block], steps: list[int], at: str | None
) -> None:
    """A shell's nodal or tensor stress is its mean through the thickness, and is never taken."""
    at_nodes = names.stress_components(_names(variables, "name_nod_var"))
    if at == "nodes" or (at is None and at_nodes is not None):
        read = [block for block in blocks if _is_solid(block)] if at_nodes else []
        if at_nodes:
            stress = _nodal(variables, at_nodes, steps)
            solution.stresses += split_by_part(solution.solids, stress)
    else:
        solution.kind, read = "element", []
        for block in blocks:
            if (piece := _element_stress(variables, block, steps)) is not None:
                solution.stresses.append(piece)
                solution.element_axes |= {"shell"} if piece.fibres else set()
                read.append(block)
    for block in blocks:
        if not any(block is other for other in read):
            solution.skipped[block.type] = solution.skipped.get(block.type, 0) + block.size


def _element_stress(variables: Arrays, block: _Block, steps: list[int]) -> ElementStress | None:
    elemental = _names(variables, "name_elem_var")
    numbers = names.stress_components(elemental) if _is_solid(block) else _fibres(elemental)
    keys = [f"vals_elem_var{number + 1}eb{block.number}" for number in numbers or []]
    if block.elements is None or not keys or not all(key in variables for key in keys):
        return None
    values = _stack([variables[key] for key in keys], steps).reshape(block.size, len(steps), 6)
    if _is_solid(block):
        return ElementStress(block.elements, values[:, None], [CENTRE])
    stress = np.zeros((block.size, 2, len(steps), 6))
    stress[..., [0, 1, 3]] = values.reshape(block.size, -1, 2, 3).swapaxes(1, 2)
    return ElementStress(block.elements, stress, [CENTRE, CENTRE], [-1, 1])


def _read_netcdf(path: Path, attribute: str) -> Arrays:
    """Each variable, and its `attribute` as "name@". netCDF's own library would read a file that
    is cut off as ending in zeros; SciPy's refuses it."""
    from scipy.io import netcdf_file

    with _Bounded(path) as file, warnings.catch_warnings():
        # SciPy warns that the map outlives the file, which does no harm.
        warnings.simplefilter("ignore", RuntimeWarning)
        found = netcdf_file.__new__(netcdf_file)
        try:
            found.__init__(file, mmap=True)
            variables = dict(found.variables)
        except SyntaxError:  # NumPy's, over a negative length
            raise damaged("a variable has an impossible shape") from None
        finally:
            found.close()
    return {name: variable.data for name, variable in variables.items()} | {
        f"{name}@": np.asarray(getattr(variable, attribute), "S")
        for name, variable in variables.items()
        if hasattr(variable, attribute)
    }


class _Bounded(io.BufferedReader):
    """A damaged count in the header must not be allocated, or looped over."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size = path.stat().st_size

    def read(self, count: int | None = -1) -> bytes:
        if count is None or not 0 <= count <= self._size - self.tell():
            raise damaged("its header runs past its end")
        return super().read(count)
