"""Parts on shared nodes against their twins, whose own nodes are tied by equations."""

import shutil

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.checks.joints.correction import own_stresses
from jaxrel.formats.models.readers import read_solution
from jaxrel.formats.solutions.solution import Wanted
from tests.formats.joint_decks import ALU, KINDS, POTTING, STEEL, mesh_text, solve, step
from tests.formats.model_files import von_mises

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed"),
]

GRAVITY = "*STATIC\n*DLOAD\nEALL, GRAV, 9806.65, 0, 0.6, -0.8"
COLD = "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 0\n"


def split(path):
    solution = read_solution(path, Wanted())
    return own_stresses(solution, solution.stresses[0])


def ratios(found, twin):
    """For each part, its peak at the joint over its twin's, by mode."""
    joint = np.bincount(found.ids)[found.ids] > 1
    peaks = [
        [
            von_mises(each.stress[joint & (found.parts == part)]).max(axis=0)
            for each in (found, twin)
        ]
        for part in np.unique(found.parts)
    ]
    return np.array([ours / theirs for ours, theirs in peaks])


def twins(folder, *mesh, change=str, **shape):
    """The result on shared nodes, and its twin's stresses."""
    tied, shared = (
        solve(folder, change(mesh_text(*mesh, tied, **shape)) + step(), name)
        for tied, name in ((True, "tied"), (False, "job"))
    )
    return shared, read_solution(tied, Wanted()).stresses[0]


def without_displacements(path):
    return solve(path.parent, path.with_suffix(".inp").read_text().replace("*NODE FILE\nU\n", ""))


@pytest.mark.parametrize("element", KINDS)
def test_every_element_with_and_without_its_deck(tmp_path, element):
    path, twin = twins(tmp_path, element, "embedded", (STEEL, POTTING), warp=0.2)
    for _ in range(2):
        found, outcome = split(path)
        assert outcome.status == "corrected"
        np.testing.assert_allclose(ratios(found, twin), 1, atol=5e-3)
        (tmp_path / "job.inp").unlink(missing_ok=True)


@pytest.mark.parametrize("element", ["C3D20R", "C3D10", "C3D8I"])
@pytest.mark.parametrize("layout", ["series", "parallel", "patch"])
@pytest.mark.parametrize("other", [ALU, POTTING], ids=["aluminium", "potting"])
def test_the_estimate_is_not_low(tmp_path, element, layout, other):
    path, twin = twins(tmp_path, element, layout, (STEEL, other))
    found, outcome = split(without_displacements(path))
    assert outcome.status == "estimated" and "U under *NODE FILE" in outcome.finding
    stiff, soft = ratios(found, twin)[:, :3]
    most = (2.3, 5) if element == "C3D8I" else (1.4, 3.1)
    assert min(*stiff, *soft) > 0.995 and max(stiff) < most[0] and max(soft) < most[1]


@pytest.mark.parametrize("layout", ["parallel", "layer"])
def test_the_round_off_of_a_stiff_part_is_no_fault_of_its_potting(tmp_path, layout):
    path = solve(tmp_path, mesh_text("C3D20R", layout, (POTTING, STEEL)) + step())
    assert split(path)[1].status == "corrected"


def test_a_layer_with_no_nodes_of_its_own_goes_by_the_deck(tmp_path):
    path, twin = twins(tmp_path, "C3D8I", "layer", (STEEL, POTTING))
    np.testing.assert_allclose(ratios(split(path)[0], twin), 1, atol=1e-3)


@pytest.mark.parametrize("layout", ["parallel", "layer"])
def test_a_deck_that_was_edited_is_not_believed(tmp_path, layout):
    path, twin = twins(tmp_path, "C3D8", layout, (STEEL, POTTING))
    deck = path.with_suffix(".inp")
    deck.write_text(deck.read_text().replace("2000.0, 0.4", "1000.0, 0.4"))
    assert ratios(split(path)[0], twin).min() > 0.99


def test_one_orthotropic_part_takes_what_the_other_leaves(tmp_path):
    def board(text):
        constants = "*ELASTIC, TYPE=ENGINEERING CONSTANTS\n3e4, 1e4, 1e4, .3, .3, .3, 4e3, 4e3\n3e3"
        return text.replace("*ELASTIC\n70000.0, 0.33", constants)

    path, twin = twins(tmp_path, "C3D20R", "parallel", (STEEL, ALU), change=board)
    np.testing.assert_allclose(ratios(split(path)[0], twin), 1, atol=5e-3)


def test_two_stiff_parts_on_rubber_have_too_few_digits(tmp_path):
    def layout(x, y, z):
        return 1 * (x >= 2) + ((x >= 5) & (z >= 2))

    path, twin = twins(tmp_path, "C3D20R", layout, ((1, 0.45, 1e-9), ALU, STEEL))
    found, outcome = split(path)
    assert outcome.status == "estimated" and "too few digits" in outcome.finding
    assert ratios(found, twin).min() > 0.98 and ratios(found, twin).max() < 1.3


@pytest.mark.parametrize("displacements", [True, False])
def test_layers_of_one_point_bricks_are_counted_through_a_joint(tmp_path, displacements):
    def laminate(layers):
        shape = {"cells": (12, 4, layers), "size": (80, 20, 4)}
        mesh = mesh_text("C3D8R", lambda x, y, z: 2 * z >= layers, (STEEL, ALU), **shape)
        return rel.read_model(solve(tmp_path, mesh + step(displacements=displacements)), "mm-t-s")

    with pytest.raises(rel.InputError, match="one or two layers"):
        laminate(2)
    assert laminate(6).check.extrapolated == ("A", "B")


@pytest.mark.parametrize("element", ["S4", "B31"])
def test_expanded_shells_and_beams(tmp_path, element):
    """With no Poisson's effect, a unit square's stress is 6 M, whatever its material."""
    rows = (0, 10) if element == "S4" else (0,)
    lines = ["*NODE", *(f"{row + n}, {n}, {row / 10}, 0" for row in rows for n in range(1, 8))]
    for first, name, young in ((1, "A", 200e3), (4, "B", 2e3)):
        lines += [f"*ELEMENT, TYPE={element}, ELSET={name}"]
        nodes = np.array([0, 0, 1, 11, 10][: 1 + 2 * len(rows)])
        lines += [", ".join(map(str, nodes + n)) for n in range(first, first + 3)]
        lines += [f"*MATERIAL, NAME={name}", "*ELASTIC", f"{young}, 0"]
        section = f"SECTION, ELSET={name}, MATERIAL={name}"
        beam = f"*BEAM {section}, SECTION=RECT\n1, 1\n0, 0, 1"
        lines += [f"*SHELL {section}\n1" if element == "S4" else beam]
    lines += ["*BOUNDARY", *(f"{row + 1}, 1, 6" for row in rows)]
    load = "\n".join(["*STATIC\n*CLOAD", *(f"{row + 7}, 3, {1 / len(rows)}" for row in rows)])
    field = rel.read_static(solve(tmp_path, "\n".join([*lines, step(load)])), "mm-t-s", order=2)
    # Each element has the moment at its middle, which is averaged only within its part.
    at_gauss_points = 6 * np.arange(5.5, 0, -1) / np.sqrt(3)
    found = np.abs(np.asarray(field.stress)[:, 0]).reshape(6, 8).mean(axis=1)
    np.testing.assert_allclose(
        found[2:4], at_gauss_points[2:4] + [1.5, -1.5] / np.sqrt(3), rtol=1e-3
    )
    assert not field.notes


@pytest.mark.parametrize("load", [GRAVITY, "*STATIC\n*TEMPERATURE\nNALL, 100"], ids=["g", "heat"])
def test_static_results(tmp_path, load):
    def solved(tied, steps, name):
        return solve(
            tmp_path, mesh_text("C3D20R", "patch", (STEEL, ALU), tied) + COLD + steps, name
        )

    tied = solved(True, step(load) + step(), "tied")
    own, twin = rel.read_model(tied, "mm-t-s").preload, rel.read_static(tied, "mm-t-s", order=2)
    close = {"rtol": 0, "atol": 3e-3 * np.abs(own).max()}
    model = rel.read_model(path := solved(False, step(load) + step(), "job"), "mm-t-s")
    np.testing.assert_allclose(model.preload, own, **close)
    path.with_suffix(".inp").unlink()
    np.testing.assert_allclose(rel.read_preload(path, model), own, **close)
    field = rel.read_static(path, "mm-t-s", order=2)
    np.testing.assert_allclose(field.stress, twin.stress, **close)
    assert not field.notes
    rough = rel.read_preload(solved(False, step(load, False), "rough"), model)
    for part in (0, 1):
        peaks = [von_mises(each)[model.part_index == part].max() for each in (rough, own)]
        assert 0.995 < peaks[0] / peaks[1] < (1.05 if load == GRAVITY else 1.5)


def test_an_uneven_temperature_is_caught(tmp_path):
    def field(tied):
        mesh = mesh_text("C3D20R", "series", (STEEL, ALU), tied)
        rows = [line.split(",") for line in mesh[: mesh.index("*ELEMENT")].splitlines()[1:]]
        heat = "\n".join(f"{row[0]}, {float(row[3]) ** 2:g}" for row in rows)
        path = solve(tmp_path, mesh + COLD + step(f"*STATIC\n*TEMPERATURE\n{heat}"))
        return rel.read_static(path, "mm-t-s", order=2)

    found, twin = field(False), field(True)
    assert [note.code for note in found.notes] == ["joints-estimated"]
    assert (
        von_mises(found.stress) > von_mises(twin.stress) - 0.02 * von_mises(twin.stress).max()
    ).all()
