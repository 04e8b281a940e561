"""A solution as a `StaticStress`, or as the stress at a modal model's locations."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.formats.checks.joints.correction import split_like, split_static
from jaxrel.formats.solutions.locations import at_nodes, locate
from jaxrel.formats.solutions.solution import (
    CENTRE,
    Elements,
    ElementStress,
    Locations,
    NodalStress,
    Nodes,
    Solution,
    find,
    skipped_note,
)
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh, by_kind
from jaxrel.structures.mesh_stress import static_stress_on_mesh
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import has_element_axes
from jaxrel.structures.static_stress import StaticStress

Piece = tuple[Elements, np.ndarray]  # with the stress at each of their nodes, or one for each


def static_stress(solution: Solution, units: str, order: int | None) -> StaticStress:
    """The solids alone: a file gives a shell or a bar no volume."""
    nodes, skipped = _nodes(solution), Counter(solution.skipped)
    notes = [*solution.notes, *_own_stresses(solution)]
    solids: dict[str, list[Piece]] = {}
    for elements, stress in _pieces(solution):
        if not cell_type(elements.cell).is_solid:
            kind = "bars" if cell_type(elements.cell).is_line else "shells"
            skipped[kind] += len(np.unique(elements.ids))
        elif len(elements.ids):
            solids.setdefault(elements.cell, []).append((elements, stress))
    if not solids:
        raise InputError("it has no solid elements with stresses, so no volume to integrate over.")
    if "solid" in solution.element_axes:
        raise InputError(
            "its solids' stresses are in their own axes, so the stress along a face is not known. "
            "Write them in the global axes."
        )
    groups = [elements for pieces in solids.values() for elements, _ in pieces]
    mesh = _solid_mesh(groups, nodes)
    return static_stress_on_mesh(
        mesh,
        {kind: _stacked([stress for _, stress in pieces]) for kind, pieces in solids.items()},
        units=units,
        part=np.concatenate([group.parts for group in groups]),
        ids=np.concatenate([group.ids for group in groups]),
        node_ids=np.append(nodes.ids, -1 - np.arange(len(mesh.points) - len(nodes.ids))),
        order=order,
        notes=[*notes, *skipped_note(skipped)],
    )


def stress_at_locations(solution: Solution, model: ModalModel) -> np.ndarray:
    found = locate(solution)
    same = found.stress is not None and np.array_equal(found.ids, model.ids)
    if same and found.mesh is not None and model.mesh is not None:
        same = model.mesh.has_points(found.mesh.points)
    if not same:
        raise InputError(
            "its locations are not the modal model's. Solve both on one mesh, with the same "
            "request for stresses."
        )
    if bool(solution.element_axes) != has_element_axes(model):
        raise InputError(
            "its stresses and the modal model's cannot be added, since only one of them has some "
            "in the elements' own axes. Write both in the same axes."
        )
    assert found.stress is not None
    return split_like(model, found.stress, found.shapes, solution)


def _own_stresses(solution: Solution) -> list[Note]:
    """Give each part its own stress, where the parts are copies of one field at the nodes."""
    pieces = [piece for piece in solution.stresses if isinstance(piece, NodalStress)]
    if len(pieces) < max(2, len(solution.stresses)):
        return []
    locations = locate(replace(solution, stresses=[*pieces]))
    notes = split_static(locations, solution)
    assert locations.stress is not None
    own = np.split(locations.stress, np.cumsum([len(piece.nodes) for piece in pieces[:-1]]))
    solution.stresses = [p._replace(stress=stress) for p, stress in zip(pieces, own, strict=True)]
    return notes


def _nodes(solution: Solution) -> Nodes:
    first = solution.stresses[0]
    if isinstance(first, Locations) and first.mesh is not None:
        places = np.unique(first.mesh.points, axis=0, return_inverse=True)[1]
        return Nodes(places.ravel(), first.mesh.points)
    if solution.nodes is None:
        raise InputError(f"it has no mesh, so no volumes. {solution.requests['static']}")
    return solution.nodes


def _pieces(solution: Solution) -> Iterator[Piece]:
    for piece in solution.stresses:
        if isinstance(piece, ElementStress):
            yield _of_elements(piece)
        elif isinstance(piece, NodalStress):
            yield from (_of_nodes(group, piece) for group in piece.elements)
        elif piece.mesh is not None and piece.stress is not None:
            count = 0
            for kind, rows in piece.mesh.cells.items():
                ids, count = count + 1 + np.arange(len(rows)), count + len(rows)
                yield Elements(kind, ids, piece.parts[rows[:, 0]], rows), piece.stress[rows, 0]


def _of_elements(piece: ElementStress) -> Piece:
    elements, stress = piece.elements, piece.stress[:, :, 0]
    if elements.nodes is None:
        raise InputError(f"element {elements.ids[0]} has a stress but is not in its mesh.")
    at_corners = np.array(piece.corners) != CENTRE
    if at_corners.any():
        return elements, cell_type(elements.cell).with_midsides(stress[:, at_corners])
    if stress.shape[1] > 1 and cell_type(elements.cell).is_solid:
        raise InputError("its stresses are at Gauss points. Write them at the elements' corners.")
    return elements, stress[:, 0]


def _of_nodes(group: Elements, piece: NodalStress) -> Piece:
    assert group.nodes is not None
    rows = find(group.nodes, piece.nodes)
    known = (rows[:, : cell_type(group.cell).corners] >= 0).all(axis=1)
    return group.take(known), at_nodes(group.cell, rows[known], piece.stress[:, 0])


def _stacked(stresses: list[np.ndarray]) -> np.ndarray:
    if len({stress.ndim for stress in stresses}) > 1:
        raise InputError("some solids have corner stresses and some do not. Write all alike.")
    return np.concatenate(stresses)


def _solid_mesh(groups: list[Elements], nodes: Nodes) -> Mesh:
    """A dropped midside gets a point of its own."""
    points, cells = [nodes.points], []
    for group in groups:
        assert group.nodes is not None
        rows, dropped = group.nodes.copy(), group.nodes < 0
        if dropped.any():
            rows[dropped] = sum(map(len, points)) + np.arange(dropped.sum())
            points.append(at_nodes(group.cell, group.nodes, nodes.points)[dropped])
        cells.append((group.cell, rows))
    return Mesh(np.concatenate(points), by_kind(cells))
