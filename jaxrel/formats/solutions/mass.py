"""Participation factors and modal masses, integrated from a mesh, its masses and its shapes."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxrel.core.arrays import positive, single
from jaxrel.core.errors import InputError
from jaxrel.core.names import by_known_name
from jaxrel.core.types import ArrayLike
from jaxrel.formats.solutions.locations import at_nodes
from jaxrel.formats.solutions.solution import Elements, Lumps, Nodes, Solution, part_names
from jaxrel.structures.cells import cell_type, volume_table
from jaxrel.structures.mesh_stress import point_volumes

Density = ArrayLike | Mapping[str, ArrayLike]

_NUMBERS_AT_ONCE = 2**21


class Integrals(NamedTuple):
    coupling: np.ndarray  # (modes, 3): phi' M r
    modal_mass: np.ndarray
    total_mass: float


def why_no_integrals(solution: Solution) -> str | None:
    """The reason why the mesh cannot give the factors, if there is one."""
    if solution.other_mass:
        return f"it has elements whose mass is not read ({', '.join(solution.other_mass)})"
    if solution.nodes is None or not (solution.solids or solution.lumps):
        return "it has no solid mesh"
    if solution.nodes.shapes is None:
        return "it has no displacements for every node"
    if any(group.density is None or np.isnan(group.density).any() for group in solution.solids):
        return "it does not hold every part's density (give density)"
    return None


def with_density(solids: list[Elements], density: Density) -> list[Elements]:
    """`density` is one number, or one for each part by name. It replaces the file's own."""
    parts = part_names(solids)
    given = density if isinstance(density, Mapping) else dict.fromkeys(parts, density)
    by_part = by_known_name("part in density", given, parts)
    if missing := [name for name in parts if name not in by_part]:
        raise InputError(f"density has no entry for {', '.join(missing)}. Give one for each part.")
    values = np.array([single(positive(by_part[name], "density"), "density") for name in parts])
    return [group._replace(density=values[np.searchsorted(parts, group.parts)]) for group in solids]


def gauss_volumes(
    group: Elements, points: np.ndarray, order: int, at_once: int
) -> Iterator[tuple[Elements, np.ndarray, np.ndarray]]:
    """Block by block: the elements, their nodes, and the volume at each of their Gauss points."""
    table = volume_table(group.cell, order)
    for start in range(0, len(group.ids), at_once):
        some = group.take(slice(start, start + at_once))
        assert some.nodes is not None
        yield some, some.nodes, point_volumes(table, at_nodes(some.cell, some.nodes, points))


def integrate(
    solids: list[Elements], nodes: Nodes, lumps: Lumps | None, lumped: bool = False
) -> Integrals:
    """With the consistent mass, by three Gauss points along each axis. `lumped` moves the mass of
    solids without midside nodes to their corners, as Nastran does, which changes only the modal
    masses."""
    assert nodes.shapes is not None
    modes = nodes.shapes.shape[1]
    coupling, modal_mass, total = np.zeros(3 * modes), np.zeros(3 * modes), 0.0
    size = max(_NUMBERS_AT_ONCE // (81 * modes), 1)
    for group in solids:
        table = volume_table(group.cell, 3)
        for some, rows, volumes in gauss_volumes(group, nodes.points, 3, size):
            assert some.density is not None
            masses = (volumes * some.density[:, None]).ravel()
            shapes = at_nodes(some.cell, rows, nodes.shapes).reshape(*rows.shape, -1)
            if lumped and not cell_type(group.cell).quadratic:
                masses = (masses.reshape(volumes.shape) @ table.values).ravel()
            else:
                shapes = table.values @ shapes
            motion = shapes.reshape(len(masses), -1)
            coupling += masses @ motion
            modal_mass += masses @ motion**2
            total += masses.sum()
    found = Integrals(coupling.reshape(modes, 3), modal_mass.reshape(modes, 3).sum(axis=1), total)
    return found if lumps is None else _with_lumps(found, nodes.shapes, lumps)


def _with_lumps(found: Integrals, shapes: np.ndarray, lumps: Lumps) -> Integrals:
    masses = np.bincount(lumps.nodes, lumps.masses, len(shapes))
    coupling = found.coupling + np.einsum("n,nmx->mx", masses, shapes)
    modal_mass = found.modal_mass + np.einsum("n,nmx,nmx->m", masses, shapes, shapes)
    if lumps.rotary_coupling is not None and lumps.rotary_mass is not None:
        coupling, modal_mass = coupling + lumps.rotary_coupling, modal_mass + lumps.rotary_mass
    return Integrals(coupling, modal_mass, found.total_mass + masses.sum())


def has_unit_maximum(shapes: np.ndarray) -> np.ndarray:
    """For each mode, whether its largest displacement is 1, as no mass-normalised mode's is."""
    return np.abs(np.maximum(shapes.max(axis=(0, 2)), -shapes.min(axis=(0, 2))) - 1) < 1e-4
