"""The CSV and the VTU: the figures of every case at every location."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxrel.analyses.assessment import Assessment
from jaxrel.analyses.places import Places, WholeElements
from jaxrel.analyses.verdict import Case
from jaxrel.formats.tables.writer import write_csv
from jaxrel.formats.vtu.writer import writable_cells, write_vtu
from jaxrel.structures.mesh import Mesh, Outlines

Columns = dict[str, np.ndarray]


@dataclass
class _Group:
    """The cases that have the same places. `spelled` is the CSV's form of some `columns`."""

    places: Places
    columns: Columns = field(default_factory=dict)
    spelled: Columns = field(default_factory=dict)


def write_locations(assessments: Mapping[Case, Assessment], folder: Path) -> None:
    """Cases whose places differ have rows, and points, of their own."""
    groups: list[_Group] = []
    for case, assessment in assessments.items():
        if (places := assessment.places) is None:
            continue
        if case.is_short and isinstance(places, WholeElements):
            _write_elements(places, assessment.columns(), folder / case.kind)
            continue
        if (group := next((each for each in groups if _same(each.places, places)), None)) is None:
            groups.append(group := _Group(places))
        for key, values in assessment.columns().items():
            name = key if case.is_short else f"{case.name}: {key}"
            group.columns[name] = values
            if (spell := assessment.spelled.get(key)) is not None:
                codes, which = np.unique(values, return_inverse=True)
                group.spelled[name] = np.array([*map(spell, codes)])[which]
    if groups:
        labels = _stacked([_labels(each.places) for each in groups], None)
        figures = _stacked([each.columns | each.spelled for each in groups], None)
        write_csv(folder / "locations.csv", {**labels, **figures})
    if meshed := [each for each in groups if each.places.mesh is not None]:
        _write_points(meshed, folder / "locations.vtu")


def _same(one: Places, other: Places) -> bool:
    def arrays(places: Places) -> list[np.ndarray]:
        points = None if places.mesh is None else places.mesh.points
        return [np.asarray(each) for each in (places.ids, places.part_index, places.fibres, points)]

    alike = (one.kind, one.parts) == (other.kind, other.parts)
    return alike and all(map(np.array_equal, arrays(one), arrays(other)))


def _labels(places: Places) -> Columns:
    return {
        "part": np.array(places.parts)[places.part_index],
        "kind": np.full(len(places.ids), places.kind),
        "id": places.ids,
        **({} if places.fibres is None else {"fibre": places.fibres}),
        **({} if places.mesh is None else dict(zip("xyz", places.mesh.points.T, strict=True))),
    }


def _stacked(tables: Sequence[Columns], blank: float | None) -> Columns:
    """One under another, with `blank` where a table lacks a column."""
    if not tables[1:]:
        return tables[0]
    sizes = [len(next(iter(table.values()))) for table in tables]
    return {
        name: np.concatenate(
            [
                table.get(name, np.full(size, blank))
                for table, size in zip(tables, sizes, strict=True)
            ]
        )
        for name in dict.fromkeys(name for table in tables for name in table)
    }


def _write_points(groups: Sequence[_Group], path: Path) -> None:
    parts = list(dict.fromkeys(part for group in groups for part in group.places.parts))
    numbers, tables = {part: number for number, part in enumerate(parts)}, []
    for number, group in enumerate(groups):
        places = group.places
        labels = {"part": np.array([numbers[part] for part in places.parts])[places.part_index]}
        labels |= {"id": places.ids} | ({} if places.fibres is None else {"fibre": places.fibres})
        labels |= {"group": np.full(len(places.ids), number)} if groups[1:] else {}
        tables.append(group.columns | labels)
    mesh = _joined([group.places.mesh for group in groups if group.places.mesh is not None])
    write_vtu(path, mesh, {_as_xml(name): each for name, each in _stacked(tables, np.nan).items()})


def _as_xml(name: str) -> str:
    """meshio writes an array's name as it stands."""
    return html.escape(name).encode("ascii", "xmlcharrefreplace").decode()


def _joined(meshes: Sequence[Mesh]) -> Mesh:
    cells: dict[str, list[np.ndarray]] = {}
    outlines: dict[str, list[Outlines]] = {}
    first = 0
    for mesh in meshes:
        for kind, nodes in mesh.cells.items():
            cells.setdefault(kind, []).append(first + np.asarray(nodes))
        for kind, drawn in mesh.outlines.items():
            outlines.setdefault(kind, []).append(Outlines(first + drawn.rows, drawn.corners))
        first += len(mesh.points)
    return Mesh(
        np.concatenate([mesh.points for mesh in meshes]),
        {kind: np.concatenate(each) for kind, each in cells.items()},
        {
            kind: Outlines(
                np.concatenate([o.rows for o in each]), np.concatenate([o.corners for o in each])
            )
            for kind, each in outlines.items()
        },
    )


def _write_elements(places: WholeElements, columns: Columns, stem: Path) -> None:
    """A `[brittle]` has files of its own, with its figures as cell data."""
    labels = {key: values for key, values in _labels(places).items() if key != "kind"}
    write_csv(stem.with_suffix(".csv"), {**labels, **columns})
    if (mesh := places.solid) is None:
        return
    import meshio

    cells = [writable_cells(kind, np.asarray(nodes)) for kind, nodes in mesh.cells.items()]
    cells = cells or [("vertex", np.arange(len(mesh.points))[:, None])]
    ends = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
    fields = columns | {"part": places.part_index, "id": places.ids}
    by_cell = {name: np.split(np.asarray(values), ends) for name, values in fields.items()}
    grid = meshio.Mesh(np.asarray(mesh.points), cells, cell_data=by_cell)
    meshio.vtu.write(stem.with_suffix(".vtu"), grid)
