"""The export script runs here against a stand-in for Abaqus's interface, not against Abaqus."""

import ast
import sys
from pathlib import Path
from types import SimpleNamespace as Thing

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.abaqus import export_odb
from jaxrel.formats.models.readers import read_solution
from jaxrel.formats.solutions.solution import Wanted
from tests.formats import model_files as made
from tests.formats import test_model_check as beam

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
    def run(*arguments, with_shell=False, odb=None, units="m-kg-s"):
        odb = odb or stand_in(with_shell)
        monkeypatch.setitem(sys.modules, "odbAccess", Thing(openOdb=lambda path, readOnly: odb))
        monkeypatch.setitem(sys.modules, "abaqusConstants", Thing(ELEMENT_NODAL="nodal"))
        export_odb.main([str(tmp_path / "job.odb"), "--units", units, *arguments])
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


def strip_odb(kind, layers=2, fractions=(-1, 1), written=("U", "RF"), local=False):
    """A cantilever's modes from beam theory. A C3D8R gives each node its centre's stress, and a
    flat element has a block for each of the `fractions` of its half thickness."""
    arrays = beam.strip(layers)
    points, cells = arrays["points"], arrays["cells/hexahedron"]
    labels = np.random.default_rng(0).permutation(len(points)) + 1
    if kind == "C3D8R":
        centres = np.repeat(points[cells].mean(axis=1), 8, axis=0)
        stresses = {None: beam.bending_stress(centres)}
    elif kind.startswith("C3D"):
        stresses = {None: arrays["stress"][cells.ravel()]}
    else:
        cells = cells[1::2, :4]  # the middle of two layers
        lifts = {f: [0, 0, f * beam.DEPTH / 2] for f in fractions}
        stresses = {f: beam.bending_stress(points[cells.ravel()] + z) for f, z in lifts.items()}
    elements = [Thing(label=n, type=kind, connectivity=c) for n, c in enumerate(labels[cells], 1)]
    instance = Thing(
        name="STRIP-1",
        nodes=[Thing(label=n, coordinates=x) for n, x in zip(labels, points, strict=True)],
        elements=elements,
        sectionAssignments=[Thing(sectionName="all", region=Thing(elements=elements))],
    )
    squares = (2 * np.pi * arrays["frequencies"]) ** 2
    reactions = np.zeros_like(arrays["shapes"])
    reactions[:2] = -squares[:, None] * arrays["participation"] / 2

    def frame(mode):
        names = {-1: "SNEG", 1: "SPOS"}
        blocks = [
            Thing(
                instance=instance,
                baseElementType=kind,
                sectionPoint=None if f is None else Thing(number=n, description=names.get(f, "")),
                localCoordSystem=np.ones((1, 4)) if local or f is not None else None,
                elementLabels=np.repeat(np.arange(len(cells)) + 1, cells.shape[1]),
                nodeLabels=labels[cells].ravel(),
                componentLabels=("S11", "S22", "S33", "S12", "S13", "S23"),
                data=stress[:, mode, ABAQUS_ORDER],
            )
            for n, (f, stress) in enumerate(stresses.items(), 1)
        ]
        fields = {"S": Thing(getSubset=lambda position: Thing(bulkDataBlocks=blocks))}
        for name in written:
            data = {"U": arrays["shapes"], "RF": reactions}[name][:, mode]
            fields[name] = Thing(
                bulkDataBlocks=[Thing(instance=instance, nodeLabels=labels, data=data)]
            )
        return Thing(mode=mode + 1, frequency=arrays["frequencies"][mode], fieldOutputs=fields)

    listed = {f"PF{n}": own for n, own in enumerate(arrays["participation"].T, 1)} | {"GM": [1] * 3}
    outputs = {name: Thing(data=[*enumerate(values, 1)]) for name, values in listed.items()}
    step = Thing(
        procedure="*FREQUENCY",
        frames=[*map(frame, range(3))],
        historyRegions={"Assembly": Thing(historyOutputs=outputs)},
        mass=beam.MASS,
    )
    steel = Thing(
        elastic=Thing(type="ISOTROPIC", table=((beam.MODULUS, 0.3, 20), (beam.MODULUS, 0.3, 90))),
        density=Thing(table=((beam.DENSITY,),)),
    )
    return Thing(
        rootAssembly=Thing(instances={"STRIP-1": instance}),
        sections={"all": Thing(material="STEEL")},
        materials={"STEEL": steel},
        steps={"Modes": step},
        close=lambda: None,
    )


@pytest.fixture
def strip(export):
    return lambda *args, **options: export(odb=strip_odb(*args, **options), units="mm-t-s")


@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("options", [{}, {"written": ()}, {"local": True}])
def test_few_layers_of_one_point_bricks_are_refused(strip, layers, options):
    with pytest.raises(rel.InputError, match=r"far too low.*STEEL \(C3D8R\) has one or two.*C3D8I"):
        rel.read_model(strip("C3D8R", layers, **options))


@pytest.mark.parametrize("local", [False, True])
def test_more_layers_are_carried_out_to_the_surface(strip, local):
    model = rel.read_model(strip("C3D8R", 4, local=local))
    assert beam.outcome(model, "strain energy").status == "corrected"
    exact = beam.bending_stress(np.array([[0, 0, beam.DEPTH / 2]]))
    assert np.abs(model.stress[:, 0, 0]).max() == pytest.approx(abs(exact[0, 0, 0]), rel=0.02)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("C3D8I", {"layers": 1}),
        ("S4R", {}),
        ("S4R", {"fractions": (-1, -0.5, 0, 0.5, 1)}),
        ("M3D4R", {"fractions": (0,)}),
    ],
)
def test_elements_that_bend_and_membranes_are_sound(strip, kind, options):
    model = rel.read_model(strip(kind, **options))
    assert {each.status for each in model.check.outcomes} <= {"passed", "not-tested"}
    assert {note.code for note in model.notes} <= {"element-axes"}


def test_a_shell_with_only_its_middle_written_is_refused(strip):
    with pytest.raises(rel.InputError, match="write the top and bottom stresses"):
        rel.read_model(strip("S4R", fractions=(0,)))


def test_what_the_model_check_is_told(strip, export):
    told = read_solution(path := strip("C3D8I"), Wanted())
    assert told.materials == {"STEEL": (beam.MODULUS, 0.3, beam.DENSITY)}
    assert told.element_types == {"STEEL": {"C3D8I"}} and told.other_stiffness is None
    squares = (2 * np.pi * told.modes.frequencies[:, None]) ** 2
    np.testing.assert_allclose(told.reactions, -squares * told.modes.participation)
    model = rel.read_model(path)
    np.testing.assert_allclose(model.shapes[..., 2], beam.deflection(model.mesh.points[:, 0], 0))

    told = read_solution(export(with_shell=True), Wanted())
    assert told.other_stiffness == ["CONN3D2", "SPRINGA", "stiffening by a preload", "S4R"]
    assert told.reactions is None and np.isnan(told.materials["skin"]).all()

    odb = strip_odb("C3D8I")
    odb.materials["STEEL"].elastic.type = "ENGINEERING_CONSTANTS"
    for field in (odb.steps["Modes"].frames[1].fieldOutputs[name] for name in ("U", "RF")):
        (block,) = field.bulkDataBlocks
        block.nodeLabels, block.data = block.nodeLabels[1:], block.data[1:]
    arrays = export_odb.export(odb, "nodal")
    assert not {"shapes", "reactions"} & set(arrays) and np.isnan(arrays["materials"][0, :2]).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("materials", [1, 2, 3]),
        ("reactions", np.full((3, 3), np.nan)),
        ("element_types", [["IRON", "C3D8"]]),
    ],
)
def test_a_wrong_array_for_the_check_is_named(tmp_path, name, value):
    np.savez(tmp_path / "strip.npz", **beam.strip(1), **{name: value})
    with pytest.raises(rel.InputError, match=f"{name} must"):
        rel.read_model(tmp_path / "strip.npz", "mm-t-s")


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
