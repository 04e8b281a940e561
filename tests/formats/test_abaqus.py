"""The export script runs here against a stand-in for Abaqus's interface, not against Abaqus."""

import ast
import sys
from pathlib import Path
from types import SimpleNamespace as Thing

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.abaqus import export_odb
from tests.formats import model_files as made

BAR = made.Bar(4)
ABAQUS_ORDER = [0, 1, 2, 3, 5, 4]
SHELL, SPRING = 70, 71


def stress_field(instance, mode, with_shell):
    """Each brick's values are off its nodes' by an amount that a part's average shows."""
    offsets = np.repeat([1.0, 3, 10, 30], 8)[:, None]
    solid = Thing(
        instance=instance,
        baseElementType="C3D8",
        sectionPoint=None,
        localCoordSystem=None,
        elementLabels=np.repeat(BAR.ids, 8),
        nodeLabels=BAR.node_ids[BAR.cells].ravel(),
        componentLabels=("S11", "S22", "S33", "S12", "S13", "S23"),
        data=BAR.stress[BAR.cells, mode].reshape(-1, 6)[:, ABAQUS_ORDER] + offsets,
    )
    fibres = [
        Thing(
            instance=instance,
            baseElementType="S4R",
            sectionPoint=Thing(number=number, description=f"{side}, (fraction = {sign}.0)"),
            localCoordSystem=np.ones((4, 4)),
            elementLabels=np.full(4, SHELL),
            nodeLabels=BAR.node_ids[:4],
            componentLabels=("S11", "S22", "S33", "S12"),
            data=sign * np.tile([1.0, 2, 0, 4], (4, 1)),
        )
        for number, side, sign in [(1, "SNEG", -1), (5, "SPOS", 1)]
    ]
    force = Thing(**vars(fibres[0]) | {"baseElementType": "SPRINGA", "sectionPoint": None})
    force.elementLabels, force.nodeLabels = np.full(2, SPRING), BAR.node_ids[:2]
    force.componentLabels, force.data = ("S11",), np.full((2, 1), 1e9)
    blocks = [solid, *[*fibres, force] * with_shell]
    return Thing(getSubset=lambda position: {"nodal": Thing(bulkDataBlocks=blocks)}[position])


def stand_in(with_shell):
    pairs = zip(BAR.ids.tolist(), BAR.node_ids[BAR.cells].tolist(), strict=True)
    elements = [Thing(label=label, type="C3D8", connectivity=nodes) for label, nodes in pairs]
    others = [
        Thing(label=SHELL, type="S4R", connectivity=BAR.node_ids[:4].tolist()),
        Thing(label=SPRING, type="SPRINGA", connectivity=BAR.node_ids[:2].tolist()),
        Thing(label=72, type="MASS", connectivity=BAR.node_ids[:1].tolist()),
    ]
    regions = {"root": elements[:2], "tip": elements[2:], "skin": others[:1]}
    instance = Thing(
        name="BAR-1",
        nodes=[
            Thing(label=n, coordinates=x) for n, x in zip(BAR.node_ids, BAR.points, strict=True)
        ],
        elements=elements + others * with_shell,
        sectionAssignments=[
            Thing(sectionName=n, region=Thing(elements=e)) for n, e in regions.items()
        ],
    )
    frames = [
        Thing(mode=n + 1, frequency=0.0, fieldOutputs={"S": stress_field(instance, n, with_shell)})
        for n in range(2)
    ]
    listed = {"EIGVAL": (2 * np.pi * BAR.frequencies) ** 2, "GM": [4.0, 4.0]}
    listed |= {f"PF{axis + 1}": BAR.factors[:, axis] / 2 for axis in range(3)}
    outputs = {
        name: Thing(data=tuple(zip((1.0, 2.0), v, strict=True))) for name, v in listed.items()
    }
    modal = Thing(
        procedure="*FREQUENCY",
        frames=[Thing(mode=0, fieldOutputs={}), *frames],
        historyRegions={"Assembly ASSEMBLY": Thing(historyOutputs=outputs)},
        mass=BAR.mass,
    )
    return Thing(
        rootAssembly=Thing(
            instances={"BAR-1": instance}, elements=[Thing(type="CONN3D2")] * with_shell
        ),
        sections={"root": Thing(material="STEEL"), "tip": Thing(material="ALU"), "skin": Thing()},
        steps={"Gravity": Thing(procedure="*STATIC", frames=frames[:1]), "Modes": modal},
        close=lambda: None,
    )


@pytest.fixture
def export(tmp_path, monkeypatch):
    def run(*arguments, with_shell=False):
        odb = stand_in(with_shell)
        monkeypatch.setitem(sys.modules, "odbAccess", Thing(openOdb=lambda path, readOnly: odb))
        monkeypatch.setitem(sys.modules, "abaqusConstants", Thing(ELEMENT_NODAL="nodal"))
        export_odb.main([str(tmp_path / "job.odb"), "--units", "m-kg-s", *arguments])
        return tmp_path / "job.npz"

    return run


def test_solids_are_averaged_within_a_material_and_reordered(export):
    model = rel.read_model(export())
    np.testing.assert_allclose(model.frequencies, BAR.frequencies)
    np.testing.assert_allclose(model.participation, BAR.factors)
    assert model.parts == ("STEEL", "ALU")
    assert [note.code for note in model.notes] == ["preload-added"]
    np.testing.assert_allclose(model.preload, 2 * model.stress[:, 0])
    assert rel.read_model(export("--no-preload")).preload is None
    for node, offsets in {4: [2], 8: [3, 10], 12: [20]}.items():
        expected = (BAR.stress[node] + np.reshape(offsets, (-1, 1, 1))) / 2
        np.testing.assert_allclose(model.stress[model.ids == BAR.node_ids[node]], expected)
    np.testing.assert_array_equal(
        model.mesh.points[model.mesh.cells["hexahedron"]], BAR.points[BAR.cells]
    )

    path = export("--step", "Gravity")
    case = rel.read_gravity_case(path, model, gravity="1 g", direction="x")
    np.testing.assert_allclose(case.stress, 2 * model.stress[:, 0])
    assert float(np.sum(rel.read_static(path).volume)) == pytest.approx(made.LENGTH)


def test_a_shell_keeps_its_fibres_and_a_spring_is_counted(export):
    model = rel.read_model(export(with_shell=True))
    top = np.asarray(model.stress)[model.fibres == 1, 0]
    assert top.tolist() == [[0.5, 1, 0, 2, 0, 0]] * 4 and (model.fibres == -1).sum() == 4
    assert len(model.mesh.cells["quad"]) == 2 and "skin" in model.parts
    assert [note.code for note in model.notes] == [
        "skipped-elements",
        "preload-added",
        "element-axes",
    ]
    assert model.notes[0].message.endswith(": 1 CONN3D2, 1 SPRINGA.")
    assert np.abs(model.stress).max() < 1e4  # a spring's S11 is a force
    with pytest.raises(SystemExit, match="--step: Gravity, Modes"):
        export("--step", "Mode")


def test_only_a_general_static_step_before_the_modes_is_a_preload():
    def exported(**steps):
        odb = stand_in(False)
        known = odb.steps | {"Empty": Thing(procedure="*STATIC", frames=[])}
        known["Linear"] = Thing(procedure="*STATIC, PERTURBATION", frames=[])
        odb.steps = {name: known[kind] for name, kind in steps.items()}
        return export_odb.export(odb, "nodal")

    assert "preload" not in exported(a="Linear", b="Modes", c="Gravity")
    assert "preload" in exported(a="Empty", b="Gravity", c="Linear", d="Modes")
    with pytest.raises(export_odb.Unusable, match=r"step b preloads.*--no-preload"):
        exported(a="Gravity", b="Empty", c="Modes")


def test_the_script_keeps_to_python_2_syntax():
    nodes = list(ast.walk(ast.parse(Path(export_odb.__file__).read_text("ascii"))))
    newer = (ast.JoinedStr, ast.NamedExpr, ast.AnnAssign, ast.Starred, ast.YieldFrom, ast.MatMult)
    assert not [node for node in nodes if isinstance(node, newer)]


def test_an_odb_names_the_script(tmp_path):
    with pytest.raises(rel.InputError, match=r"abaqus python .*export_odb\.py"):
        rel.read_model(tmp_path / "job.odb", "m-kg-s")


def fil_records():
    """One brick that is twice as tall at x = 1 as at x = 0, with a name that holds a star."""
    corners = [
        (0, 0, 0),
        (1, 0, 0),
        (1, 1, 0),
        (0, 1, 0),
        (0, 0, 1),
        (1, 0, 2),
        (1, 1, 2),
        (0, 1, 1),
    ]
    records = [
        [1922, "*I 12I"],
        [1900, 5, "C3D8", *range(1, 7)],
        [1990, 7, 8],
        [1900, 6, "S4", 1, 2, 3, 4],
    ]
    records += [[1901, n, *map(float, x)] for n, x in enumerate(corners, 1)]
    records += [[2001], [2000, 1.0, 1.0, 0.0, 0.0, 1, 1, 1, 0]]
    for point in range(1, 9):
        records += [
            [1, 5, point, 0, 0, "", 3, 3, 0, 0],
            [11, float(point), 0.0, 0.0, 12.0, 13.0, 23.0],
        ]
    return [*records, [2001]]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_fil_gives_static_stress_and_no_modes(tmp_path, end):
    path = tmp_path / "job.fil"
    path.write_text(made.fil_text(fil_records()), newline=end)
    static = rel.read_static(path, "mm-t-s")
    assert static.stress[2].tolist() == [3, 0, 0, 12, 23, 13]
    np.testing.assert_allclose(static.volume, (1.5 + np.tile([-0.5, 0.5], 4) / 3**0.5) / 8)
    assert [note.code for note in static.notes] == ["solver-points", "skipped-elements"]
    with pytest.raises(rel.InputError, match=r"holds no modes.*export_odb"):
        rel.read_model(path, "mm-t-s")
