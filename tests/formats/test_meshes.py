"""`read_structure` on mesh files with groups."""

import meshio
import numpy as np
import pytest

import jaxrel as rel
from tests.fem.meshes import BRICK_EDGES

POINTS = np.array(
    [(x, y, z) for x in (0, 2, 4) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))], float
)
STEEL, ALU = rel.Material(210e3, 0.3, 7.85e-9), rel.Material(70e3, 0.33, 2.7e-9)
BOTH = {"root": STEEL, "tip": ALU}
# A group's dimension, its tag, its name, and its cells by Gmsh's type and nodes.
GROUPS = [
    (2, 1, "wall", [(3, "1 2 3 4")]),
    (2, 2, "lid", [(3, "9 10 11 12")]),
    (3, 1, "root", [(5, "1 2 3 4 5 6 7 8")]),
    (3, 2, "tip", [(5, "5 6 7 8 9 10 11 12")]),
]


def section(name, lines):
    return f"${name}\n" + "".join(f"{line}\n" for line in lines) + f"$End{name}\n"


def gmsh_text(groups, version, points=POINTS):
    names = section("PhysicalNames", [len(groups), *(f'{d} {t} "{n}"' for d, t, n, _ in groups)])
    cells = [(d, tag, *cell) for d, tag, _, own in groups for cell in own]
    places, count = [" ".join(map(str, point)) for point in points], len(points)
    head = section("MeshFormat", [f"{version} 0 8"]) + names
    if version == 2.2:
        nodes = [count, *(f"{n} {place}" for n, place in enumerate(places, 1))]
        rows = [f"{n} {kind} 2 {t} {t} {own}" for n, (_, t, kind, own) in enumerate(cells, 1)]
        return head + section("Nodes", nodes) + section("Elements", [len(rows), *rows])
    counts = " ".join(str(sum(group[0] == d for group in groups)) for d in range(4))
    entities = [counts, *(f"{tag} 0 0 0 4 1 1 1 {tag} 0" for _, tag, _, _ in groups)]
    nodes = [f"1 {count} 1 {count}", f"3 1 0 {count}", *range(1, count + 1), *places]
    rows = [f"{d} {t} {kind} 1\n{n} {own}" for n, (d, t, kind, own) in enumerate(cells, 1)]
    elements = section("Elements", [f"{len(rows)} {len(rows)} 1 {len(rows)}", *rows])
    return head + section("Entities", entities) + section("Nodes", nodes) + elements


@pytest.fixture
def read(tmp_path):
    def read(groups=GROUPS, version=2.2, points=POINTS, **options):
        (tmp_path / "bar.msh").write_text(gmsh_text(groups, version, points))
        return rel.read_structure(tmp_path / "bar.msh", "mm-t-s", **{"materials": BOTH} | options)

    return read


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_groups_give_parts_thickness_and_restraints(read, version):
    structure = read(
        version=version,
        materials=BOTH | {"lid": ALU},
        thickness={"lid": 0.25},
        fixed={"wall": "x y z", "lid": "rz"},
    )
    root, tip, lid = structure.blocks
    np.testing.assert_array_equal(structure.points, POINTS)
    assert (root.part, root.nodes.tolist(), root.ids.tolist()) == ("root", [[*range(8)]], [3])
    assert (tip.material.density, tip.nodes.tolist()) == (2.7e-9, [[*range(4, 12)]])
    assert (lid.kind, lid.thickness) == ("shell4", 0.25)
    assert structure.fixed[:4, :3].all() and structure.fixed[8:, 5].all()
    assert structure.fixed.sum() == 16


def test_one_material_takes_the_solids_and_leaves_their_faces(read):
    structure = read(materials=STEEL, fixed="wall")
    (block,) = structure.blocks
    assert (block.part, block.kind, len(block.nodes)) == ("model", "hex8", 2)
    assert structure.fixed[:4].all() and not structure.fixed[4:].any()


def test_gmshs_order_of_a_tetrahedron_becomes_vtks(read):
    corners = np.vstack([np.zeros(3), np.eye(3)])
    edges = [(0, 1), (1, 2), (2, 0), (0, 3), (2, 3), (1, 3)]
    points = np.vstack([corners, [(corners[a] + corners[b]) / 2 for a, b in edges]])
    groups = [(3, 1, "tet", [(11, "1 2 3 4 5 6 7 8 9 10")])]
    (block,) = read(groups, points=points, materials={"tet": STEEL}).blocks
    assert block.nodes.tolist() == [[0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    with pytest.raises(rel.InputError, match="not in VTK's order"):
        read(groups, points=points[[*range(8), 9, 8]], materials={"tet": STEEL})


def test_a_cell_field_makes_groups_and_a_function_restrains(tmp_path):
    cells = [("hexahedron", [[*range(8)], [*range(4, 12)]])]
    meshio.Mesh(POINTS, cells, cell_data={"zone": [[5, 2]]}).write(tmp_path / "bar.vtu")
    structure = rel.read_structure(
        tmp_path / "bar.vtu",
        "mm-t-s",
        materials={"zone=2": ALU, "zone=5": STEEL},
        fixed=lambda points: points[:, 0] == 0,
    )
    assert [(block.part, block.nodes[0, 0]) for block in structure.blocks] == [
        ("zone=2", 4),
        ("zone=5", 0),
    ]
    assert structure.fixed.all(axis=1).tolist() == [True] * 4 + [False] * 8


def plus(dimension, name, *cells):
    return {"groups": [*GROUPS, (dimension, 9, name, list(cells))]}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"materials": None}, "Its groups are: wall, lid, root, tip"),
        ({"materials": {"root": STEEL}}, "hexahedron cells, in 'tip', have no material"),
        ({"materials": {"rot": STEEL}}, "Did you mean 'root'"),
        ({"materials": BOTH | {"lid": ALU}}, "needs a thickness"),
        ({"thickness": {"lid": 1}}, "no shell has a material"),
        ({"fixed": "wal"}, "Did you mean 'wall'"),
        ({"fixed": {"wall": "xy"}}, "unknown axis"),
        ({"fixed": 3}, "fixed must be"),
        (plus(1, "strut", (1, "1 12")), "line cells, in 'strut', have no material"),
        (plus(2, "web", (2, "1 2 11")), "triangle cells, in 'web'"),
        (plus(3, "t", (4, "1 2 3 9")) | {"materials": STEEL}, "tetra cells .* not supported"),
        (plus(1, "wall", (1, "9 10")), "2 physical groups are named 'wall'"),
        (plus(3, "all", *GROUPS[2][3]) | {"materials": BOTH | {"all": ALU}}, "count twice"),
        (plus(3, "none") | {"materials": BOTH | {"none": ALU}}, "holds no solid or shell"),
        (plus(2, "none") | {"fixed": "none"}, "restrains nothing"),
    ],
)
def test_what_would_be_lost_or_doubled_is_refused(read, options, words):
    with pytest.raises(rel.InputError, match=rf"bar.msh: .*{words}"):
        read(**options)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("bar.msh", "not a mesh", "cannot be read as a mesh"),
        ("bar.msh", gmsh_text(GROUPS, 2.2)[:-20], "Export it again"),
        ("bar.bdf", "BEGIN BULK", "Export it as one of those"),
        ("bar.step", "", "Export it as one of those"),
    ],
)
def test_a_file_that_is_no_mesh(tmp_path, capsys, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(rel.InputError, match=words):
        rel.read_structure(tmp_path / name, "m-kg-s", materials=STEEL)
    assert capsys.readouterr() == ("", "")


def test_gmshs_order_of_a_20_node_brick_is_converted(read):
    edges = "01 03 04 12 15 23 26 37 45 47 56 67"
    ends = [[int(end) for end in edge] for edge in edges.split()]
    points = np.vstack([POINTS[:8], POINTS[ends].mean(axis=1)])
    groups = [(3, 1, "brick", [(17, " ".join(map(str, range(1, 21))))])]
    (block,) = read(groups, points=points, materials=STEEL).blocks
    np.testing.assert_array_equal(points[block.nodes[0, 8:]], POINTS[BRICK_EDGES].mean(axis=1))
