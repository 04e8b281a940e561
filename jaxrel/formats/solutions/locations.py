"""A solution's stresses, laid out as the locations of a model."""

from collections.abc import Iterator

import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.formats.solutions.limits import check_room
from jaxrel.formats.solutions.solution import (
    CENTRE,
    Elements,
    ElementStress,
    Locations,
    NodalStress,
    Nodes,
    Solution,
    find,
)
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh, Outlines, by_kind


def at_nodes(cell: str, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values[nodes]`, with a dropped midside filled in."""
    taken, dropped = values[nodes], nodes < 0
    if dropped.any():
        taken[dropped] = cell_type(cell).with_midsides(taken[:, : cell_type(cell).corners])[dropped]
    return taken


def split_by_part(groups: list[Elements], stress: np.ndarray) -> Iterator[NodalStress]:
    """A field at every node, as each part's own copy. A node without a stress is NaN throughout."""
    known = ~np.isnan(stress).all(axis=(1, 2))
    for part in dict.fromkeys(name for group in groups for name in np.unique(group.parts)):
        own = [group.take(group.parts == part) for group in groups]
        own = [group for group in own if len(group.ids)]
        rows = np.unique(np.concatenate([np.ravel(group.nodes) for group in own]))  # type: ignore[arg-type]
        rows = rows[(rows >= 0) & known[rows]]
        if len(rows):
            yield NodalStress(own, rows, stress if len(rows) == len(stress) else stress[rows])


def locate(solution: Solution, shapes: bool = True) -> Locations:
    """The solution gives up its stresses, to halve the memory."""
    nodes = solution.nodes
    if nodes is not None and not shapes:
        nodes = nodes._replace(shapes=None)
    solution.notes += _centre_note(solution)
    pieces = []
    while solution.stresses:
        piece = solution.stresses.pop(0)
        if isinstance(piece, ElementStress):
            piece = _of_elements(piece, nodes, solution.kind)
        elif isinstance(piece, NodalStress):
            assert nodes is not None
            piece = _of_nodes(piece, nodes)
        _refuse_gaps(piece, solution.kind)
        pieces.append(piece)
    return pieces[0] if len(pieces) == 1 else _joined(pieces)


def _centre_note(solution: Solution) -> list[Note]:
    """A bar has its stations, and a simplex of corners alone has the same stress throughout."""
    count = sum(
        len(piece.stress)
        for piece in solution.stresses
        if isinstance(piece, ElementStress)
        and set(piece.corners) == {CENTRE}
        and piece.elements.cell not in ("line", "triangle", "tetra")
    )
    message = (
        f"{count:,} elements have stresses only inside them, not at their corners. That misses the "
        "peaks at surfaces and edges, by much under bending. Write stresses at the corners or the "
        "nodes, or refine the mesh until the result settles."
    )
    return [Note("one-stress-an-element", message)] if count else []


def _refuse_gaps(piece: Locations, kind: str) -> None:
    if piece.stress is not None and not (good := np.isfinite(piece.stress).all((1, 2))).all():
        raise InputError(
            f"the stress is not finite at {kind} {piece.ids[~good][0]}. Check the solver's log "
            "for errors."
        )


def _of_nodes(piece: NodalStress, nodes: Nodes) -> Locations:
    cells = []
    for group in piece.elements:
        assert group.nodes is not None
        rows, cell = find(group.nodes, piece.nodes), cell_type(group.cell)
        whole, corners = (rows >= 0).all(axis=1), rows[:, : cell.corners]
        cells.append((group.cell, rows[whole]))
        cells.append((cell.shape, corners[~whole & (corners >= 0).all(axis=1)]))
    return Locations(
        nodes.ids[piece.nodes],
        np.broadcast_to(piece.elements[0].parts[0], len(piece.nodes)),
        piece.stress,
        shapes=None if nodes.shapes is None else nodes.shapes[piece.nodes],
        mesh=Mesh(nodes.points[piece.nodes], by_kind(cells)),
    )


def _of_elements(piece: ElementStress, nodes: Nodes | None, kind: str) -> Locations:
    elements, (count, places) = piece.elements, piece.stress.shape[:2]
    fibres = np.zeros(places, int) if piece.fibres is None else np.array(piece.fibres)
    bare = Locations(
        np.repeat(elements.ids, places),
        np.repeat(elements.parts, places),
        piece.stress.reshape(count * places, -1, 6),
        np.tile(fibres, count) if fibres.any() else None,
    )
    if nodes is None or elements.nodes is None:
        return bare
    cell, at = cell_type(elements.cell), np.array(piece.corners)
    corners = elements.nodes[:, : cell.corners]
    weights = np.where(at[:, None] == CENTRE, 1 / cell.corners, np.eye(cell.corners)[at])
    if piece.along is not None:
        weights = np.repeat(np.stack([1 - piece.along, piece.along], axis=1)[:, None], places, 1)

    def interpolated(values: np.ndarray) -> np.ndarray:
        flat = weights @ values[corners].reshape(*corners.shape, -1)
        return flat.reshape(-1, *values.shape[1:])

    rows = np.arange(count * places).reshape(count, places)
    points = interpolated(nodes.points)
    if (at == CENTRE).all():
        outlines = Outlines(rows.ravel(), np.repeat(nodes.points[corners], places, axis=0))
        mesh = Mesh(points, {}, {cell.shape: outlines})
    else:
        mesh = Mesh(points, {cell.shape: rows[:, at != CENTRE].reshape(-1, cell.corners)})
    return bare._replace(
        ids=nodes.ids[corners[:, at]].ravel() if kind == "node" else bare.ids,
        shapes=None if nodes.shapes is None else interpolated(nodes.shapes),
        mesh=mesh,
    )


def _joined(pieces: list[Locations]) -> Locations:
    def join(arrays: list[np.ndarray | None]) -> np.ndarray | None:
        known = [array for array in arrays if array is not None]
        if len(known) < len(arrays):
            return None
        check_room(sum(array.size for array in known))
        return np.concatenate(known)

    fibres = np.concatenate(
        [np.zeros(len(p.ids), int) if p.fibres is None else p.fibres for p in pieces]
    )
    meshes = [piece.mesh for piece in pieces if piece.mesh is not None]
    return Locations(
        np.concatenate([piece.ids for piece in pieces]),
        np.concatenate([piece.parts for piece in pieces]),
        join([piece.stress for piece in pieces]),
        fibres if fibres.any() else None,
        join([piece.shapes for piece in pieces]),
        _joined_mesh(meshes) if len(meshes) == len(pieces) else None,
    )


def _joined_mesh(meshes: list[Mesh]) -> Mesh:
    cells, rows, corners, start = [], [], [], 0
    for mesh in meshes:
        cells += [(kind, nodes + start) for kind, nodes in mesh.cells.items()]
        rows += [(kind, each.rows + start) for kind, each in mesh.outlines.items()]
        corners += [(kind, each.corners) for kind, each in mesh.outlines.items()]
        start += len(mesh.points)
    drawn = by_kind(corners)
    outlines = {kind: Outlines(own, drawn[kind]) for kind, own in by_kind(rows).items()}
    return Mesh(np.concatenate([mesh.points for mesh in meshes]), by_kind(cells), outlines)
