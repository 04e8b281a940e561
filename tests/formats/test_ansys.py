"""No .rst can be written here, so these start from the arrays that its library would give."""

from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.ansys import arrays as dump
from jaxrel.formats.ansys import rst
from jaxrel.formats.ansys.arrays import (
    materials,
    point_masses,
    reactions,
    refuse_by_header,
    refuse_by_mesh,
)
from jaxrel.formats.models.readers import read_solution
from jaxrel.formats.solutions.solution import Wanted
from tests.formats import model_files as made

BAR = made.Bar()
ROWS = np.arange(BAR.bricks)


def bar_arrays():
    """As 20-node bricks whose midside nodes are all dropped."""
    nodes = np.pad(BAR.node_ids[BAR.cells], [(0, 0), (0, 12)])
    places, means = dump._averaging([dump._Type(1, 186, ROWS, nodes, BAR.parts)], [ROWS >= 0])
    corners = BAR.stress[BAR.cells] + ROWS[:, None, None, None]
    return {
        **{"analysis": 2, "units": "MKS", "times": BAR.frequencies, "substeps": [1, 2]},
        **{"node_ids": BAR.node_ids, "points": BAR.points, "shapes": BAR.shapes},
        "properties": [[number, np.nan, np.nan, made.DENSITY] for number in (1, 2)],
        "routines": [186] * 24 + [174],
        **{"1/routine": 186, "1/nodes": nodes, "1/materials": BAR.parts, "1/ids": BAR.ids},
        **{"1/known": ROWS >= 0, "averaged_at": places},
        "averaged": (means @ corners.reshape(-1, 12)).reshape(-1, 2, 6),
    }


@pytest.fixture
def read(tmp_path, monkeypatch):
    def run(as_solution=False, **change):
        arrays = {name: np.array(value) for name, value in (bar_arrays() | change).items()}
        monkeypatch.setattr(rst, "need", lambda *names: None)
        monkeypatch.setattr(rst, "in_child", lambda *job, **options: arrays)
        (tmp_path / "file.rst").write_bytes(b"d\0\0\0" * 300)
        if as_solution:
            return read_solution(tmp_path / "file.rst", Wanted())
        return rel.read_model(tmp_path / "file.rst", "m-kg-s")

    return run


def solve_out(factor_scale):
    lines = []
    for axis, factors in zip(["X", "Y", "Z", "ROTX"], [*BAR.factors.T, [5, 5]], strict=True):
        lines += [
            f" ***** PARTICIPATION FACTOR CALCULATION *****  {axis}  DIRECTION",
            "MODE FREQUENCY",
        ]
        for n, (f, factor) in enumerate(zip(BAR.frequencies, factors, strict=True), 1):
            row = [f, 1 / f, factor * factor_scale, 1, factor**2, 1, factor**2 / BAR.mass]
            lines.append(f"{n:6d}" + "".join(f"{value:14.5E}" for value in row))
        lines += [" ------", "   sum    1.0    1.0"]
    return "\n".join([*lines, ""])


def test_solids_are_averaged_within_a_material(read):
    model = read()
    for node, offsets in {4: [0.5], 48: [11, 12]}.items():
        expected = BAR.stress[node] + np.reshape(offsets, (-1, 1, 1))
        np.testing.assert_allclose(model.stress[model.ids == BAR.node_ids[node]], expected)
    np.testing.assert_allclose(model.participation, BAR.factors, rtol=4e-3)
    np.testing.assert_allclose(
        model.mesh.points[model.mesh.cells["hexahedron"]], BAR.points[BAR.cells]
    )
    assert not model.notes
    assert [note.code for note in read(units="MPA").notes] == ["units-differ"]


@pytest.mark.parametrize("factor_scale", [1, 2])
def test_other_elements_need_the_solvers_output(read, tmp_path, factor_scale):
    change = {"routines": [186] * 24 + [21, 188, 188], "modal_mass": [4.0, 4.0]}
    with pytest.raises(rel.InputError, match=r"\(MASS21, BEAM188\).*solve\.out"):
        read(**change)
    (tmp_path / "solve.out").write_text(solve_out(factor_scale))
    model = read(**change)
    np.testing.assert_allclose(model.participation, BAR.factors, rtol=1e-5)
    np.testing.assert_allclose(model.total_mass, BAR.mass, rtol=1e-4)
    assert model.notes[0].message.endswith(": 2 BEAM188.")


def test_shells_keep_both_fibres_unaveraged(read):
    stress = np.ones((3, 8, 2, 6)) * np.reshape([1, np.inf, np.nan], (3, 1, 1, 1))
    stress[0, 4:] = -1
    shells = {"2/routine": 181, "2/nodes": [BAR.node_ids[:4]] * 3, "2/materials": [3] * 3}
    shells |= {"2/ids": [90, 91, 92], "2/stress": stress}
    model = read(**shells)
    np.testing.assert_array_equal(model.stress[-8:, 0, 0], -model.fibres[-8:])
    np.testing.assert_array_equal(model.ids[-8:], np.tile(BAR.node_ids[:4], 2))
    assert {note.code for note in model.notes} == {
        "partial-stress",
        "skipped-elements",
        "element-axes",
    }


@pytest.mark.parametrize(
    ("strain", "kinetic", "expected"),
    [
        (0.7, 1.0, [1, 1]),
        (1.0, 0.0, [1, 1]),
        (3.0, 3.0, [3, 3]),
        (0.5, 0.0, None),
        (2.0, 3.0, None),
    ],
)
def test_modal_mass_comes_from_energies_that_agree(monkeypatch, strain, kinetic, expected):
    def records(mode, *_):
        energy = (2 * np.pi * BAR.frequencies[mode]) ** 2 / 4
        return [np.array([1, strain * energy, 0, kinetic * energy])] * 2 + [None]

    monkeypatch.setattr(dump, "_index", lambda result, mode: (mode, 0))
    result = SimpleNamespace(_cfile=SimpleNamespace(read_element_data=records))
    found = dump._modal_mass(result, BAR.frequencies).get("modal_mass")
    assert found is None if expected is None else found == pytest.approx(expected)


def test_a_laminate_that_stores_its_outer_faces_is_warned_of(read):
    sections = {1: [2, 0, 0, 0.001, 1, 3], 3: [2, 0, 0, 0.003, 3, 9], 4: [1, 0, 0, 0, 9, 9]}
    mesh = SimpleNamespace(section=np.array([4, 3, 1, 3, 3]))
    result = SimpleNamespace(section_data=sections, mesh=mesh, _geometry_header={"ptrSEC": 70})
    laminated = dump._laminated(result, np.arange(1, 5))
    assert laminated.tolist() == [True, False, True, True]
    no_sections = SimpleNamespace(mesh=mesh, _geometry_header={"ptrSEC": 0})
    assert not dump._laminated(no_sections, np.arange(5)).any()

    stress = np.ones((4, 8, 2, 6)) * np.reshape([1, 1, 1, np.inf], (4, 1, 1, 1))
    shells = {"2/routine": 181, "2/nodes": [BAR.node_ids[:4]] * 4, "2/materials": [3] * 4}
    shells |= {"2/ids": [90, 91, 92, 93], "2/stress": stress, "2/laminated": laminated}
    notes = {note.code: note.message for note in read(**shells).notes}
    assert notes["inner-plies"].startswith("2 shells are laminates")
    assert notes["skipped-elements"].endswith("1 layered shells.")


def test_what_the_model_check_is_told(read):
    plain = {"as_solution": True, "routines": [186] * 24}
    steel = [[1, 2e11, 0.3, 7800], [7, 1, 0, 1]]
    found = read(**plain, properties=steel, preloaded=False, reactions=np.ones((2, 3)))
    assert found.materials == {"MATERIAL 1": (2e11, 0.3, 7800)} and found.other_stiffness == []
    assert found.element_types == {"MATERIAL 1": {"SOLID186"}, "MATERIAL 2": {"SOLID186"}}
    assert found.reactions.shape == (2, 3)
    assert read(**plain).other_stiffness is None
    assert read(**plain, preloaded=True).other_stiffness == ["stiffening by a preload"]
    assert read(**plain, **{"1/known": ROWS > 0}).other_stiffness == ["elements without stresses"]
    assert "ERESX,NO" in read(**plain, copied=True).notes[0].message

    masses = {"mass_nodes": BAR.node_ids[[7, 7]], "masses": [2.0, 3.0]}
    found = read(as_solution=True, routines=[186] * 24 + [21, 21, 14], **masses)
    assert found.other_stiffness == found.other_mass == ["COMBIN14"]
    assert (found.lumps.nodes.tolist(), found.lumps.masses.tolist()) == ([7, 7], [2, 3])


def stand_in(elements, records=(), **more):
    """The library's result. Each element is its routine, its real constants and its nodes, and
    each record is at its place in the file, and one word long."""
    rows = [[1, routine, real, *[99] * 7, *nodes] for routine, real, nodes in elements]
    mesh = SimpleNamespace(
        _elem=np.concatenate(rows),
        _elem_off=np.cumsum([0, *map(len, rows)]),
        etype=np.array([routine for routine, *_ in elements]),
        node_components={},
    )

    def read_record(place, with_size=False):
        record = np.asarray(dict(records)[place])
        return (record, 1) if with_size else record

    return SimpleNamespace(mesh=mesh, read_record=read_record, **{"_geometry_header": {}} | more)


SHELL, OWN_CONTACT, OTHERS_CONTACT = (181, 1, [1, 2, 3, 4]), (174, 1, [1, 2, 0]), (174, 1, [4, 99])


@pytest.mark.parametrize(
    ("others", "processes", "name", "is_share"),
    [
        ([OWN_CONTACT, OTHERS_CONTACT], 2, "file1", True),
        ([OTHERS_CONTACT], 2, "renamed", True),
        ([OTHERS_CONTACT, (21, 1, [5])], 2, "file1", True),
        ([OTHERS_CONTACT, (21, 1, [5])], 2, "rigid_body", False),
        ([OTHERS_CONTACT], 1, "file1", False),
        ([OWN_CONTACT, (170, 1, [8])], 4, "combined1", False),
    ],
)
def test_a_share_with_every_node_is_told_by_its_contact(others, processes, name, is_share):
    result = stand_in([SHELL, *others], {103: [0] * 58 + [processes]})
    refusal = pytest.raises(rel.InputError, match=r"share of a distributed run\. Give the combined")
    with refusal if is_share else nullcontext():
        refuse_by_mesh(result, Path(f"{name}.rst"))


def test_other_pieces_of_a_structure_are_refused():
    header = {"nSector": 1, "Glbnnod": 9, "nnod": 9, "ptrGNODl": 0}
    refuse_by_header(header)
    for change, words in [
        ({"nnod": 5}, "share"),
        ({"ptrGNODl": 7}, "share"),
        ({"nSector": 6}, "cy"),
    ]:
        with pytest.raises(rel.InputError, match=words):
            refuse_by_header(header | change)
    counted, named = stand_in([SHELL], _geometry_header={"nStage": 2}), stand_in([SHELL])
    named.mesh.node_components["_STAG1_CYCHIGH_NOD"] = [1]
    for result in (counted, named):
        with pytest.raises(rel.InputError, match=r"multistage cyclic.*Solve the whole structure"):
            refuse_by_mesh(result, Path("file.rst"))


def test_only_a_constant_isotropic_material_has_a_modulus():
    steel = {"EX": 260.0, "NUXY": 0.3, "DENS": 8.0}
    changes = [{"EY": 260.0, "GXY": 100.0}, {"EZ": 9.0}, {"GXY": 9.0}, {"EX": np.ones((2, 3))}]
    given = {n: steel | change for n, change in enumerate(changes)}
    found = materials(SimpleNamespace(materials=given, _geometry_header={"ptrMAT": 1}))
    unknown = [[n, np.nan, np.nan, 8] for n in (1, 2, 3)]
    np.testing.assert_array_equal(found, [[0, 260, 0.3, 8], *unknown])


@pytest.mark.parametrize(
    ("form", "second", "expected"),
    [
        (2, [5, 0, 0, 0, 0, 0], [5, 2, 5]),
        (0, [5, 5, 5, 0, 0, 0], [5, 2, 5]),
        (0, [5, 5, 5, 1, 0, 0], None),
        (0, [5, 0, 5, 0, 0, 0], None),
    ],
)
@pytest.mark.parametrize("table", [{10: [0, 5, 6]}, {10: [2, 3], 11: [5, 6]}])
def test_point_masses_come_from_their_real_constants(form, second, expected, table):
    result = stand_in(
        [SHELL, (21, 3, [4]), (21, 2, [1]), (21, 3, [2])],
        table | {15: [2, 2, 2, 0, 0, 0], 16: second},
        _geometry_header={"ptrREL": 10, "maxrl": 3, "numrl": 2, "mapFlag": len(table) - 1},
        _element_table={"keyopts": {21: [0, 0, form]}},
    )
    found = {name: values.tolist() for name, values in point_masses(result).items()}
    assert found == ({} if expected is None else {"mass_nodes": [4, 1, 2], "masses": expected})


@pytest.mark.parametrize(
    ("others", "restraints", "whole_force"),
    [([], 3, True), ([], 4, False), ([(154, 1, [1])], 3, False), ([(170, 1, [9])], 3, False)],
)
def test_reactions_are_summed_in_the_global_axes(others, restraints, whole_force):
    """Along x and about y at node 2; and along x at node 1, whose x is the global y."""
    result = stand_in(
        [SHELL, *others],
        {30: np.array([1, 0, 5, 0, 7, 0], np.int16), 31: [10.0, 99, 4, np.nan]},
        _resultheader={"rpointers": [20], "neqv": np.array([2, 1])},
        _result_solution_header=lambda index: {"nrf": 3, "ptrRF": 10, "ptrBC": 1, "numdof": 6},
        _bc_header=lambda index: (0, {"numdis": restraints}),
        result_dof=lambda index: ["UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ"],
    )
    result.mesh.nnum, result.mesh.node_angles = (
        np.array([1, 2]),
        np.array([[90.0, 0, 0], [0, 0, 0]]),
    )
    found = reactions(result, [0]).get("reactions")
    assert found == pytest.approx(np.array([[10, 4, 0]])) if whole_force else found is None
