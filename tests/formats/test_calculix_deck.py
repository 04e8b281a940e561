"""What the reader takes from the deck beside a .frd, and what it sees without one."""

import re

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.calculix.dat import read_dat
from jaxrel.formats.calculix.deck import deck_beside
from jaxrel.formats.calculix.modal import read_calculix
from jaxrel.formats.solutions.solution import Wanted
from tests.formats import calculix_files as made

NODES = "".join(
    f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in zip(made.NODES, made.POINTS, strict=True)
)
MATERIALS = """\
*Material, name=Steel
*Elastic
2.1e11, 0.3
*Density
7850.
*MATERIAL, NAME=ALU
*ELASTIC
7D10, .25, 20
7D10, .25, 100
*DENSITY
2700
"""
MODEL = f"""\
*HEADING
Two bricks
*NODE, NSET=NALL
{NODES}*ELEMENT, TYPE=C3D8, ELSET=ROOT
1, 40, 7, 3, 12,
25, 26, 27, 28
*ELEMENT, TYPE=C3D8I
2, 25, 26, 27, 28, 1, 2, 90, 91
*ELSET, ELSET=TIP, GENERATE
2, 2000000000
*NSET, NSET=WALL
40, 7
*NSET, NSET=WALL
WALL, 3, 12
*NSET, NSET=FREE END
1, 2, 90, 91
{MATERIALS}*SOLID SECTION, ELSET=ROOT, MATERIAL=STEEL
*SOLID SECTION, ELSET=TIP, MATERIAL=ALU
*BOUNDARY
WALL, 1, 3
"""
STEP = "*STEP\n*FREQUENCY\n3\n*EL FILE\nS\n*END STEP\n"
DECK = MODEL + STEP


def told(folder, deck=DECK, frd=None):
    path = made.write(folder, frd)
    if deck is not None:
        path.with_suffix(".inp").write_text(deck)
    return read_calculix(path, Wanted(preload=False))


def listing(*materials, frd=None):
    lines = "".join(f"    1UMAT{n:5d}{name}\n" for n, name in enumerate(materials, 3)).encode()
    return (frd or made.frd_bytes()).replace(b"    2C", lines + b"    2C")


@pytest.mark.parametrize(
    "deck",
    [
        DECK,
        DECK.lower().replace("\n", "\r\n"),
        f"A title\n{DECK}".replace("*HEADING", "*NEW KEYWORD, A=1, A=2"),
        DECK.replace("TYPE=C3D8, ", "TYPE=C3D8,\n** which set\n  "),
    ],
    ids=["plain", "lower case", "slips", "continued"],
)
def test_materials_and_types(tmp_path, deck):
    solution = told(tmp_path, deck)
    assert solution.materials == {"STEEL": (2.1e11, 0.3, 7850), "ALU": (7e10, 0.25, 2700)}
    assert solution.element_types == {"STEEL": {"C3D8"}, "ALU": {"C3D8I"}}
    assert solution.solids[0].density.tolist() == [7850, 2700]
    assert solution.other_mass == solution.other_stiffness == [] and not solution.skipped


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("7D10, .25, 100", "6D10, .25, 100", (np.nan, np.nan, 2700)),
        ("*ELASTIC", "*ELASTIC, TYPE=ORTHO", (np.nan, np.nan, 2700)),
        ("*DENSITY\n2700\n", "", (7e10, 0.25, 0)),
        ("2700\n", "2700, 20\n2600, 100\n", (7e10, 0.25, np.nan)),
    ],
)
def test_only_constant_isotropic_properties_are_told(tmp_path, old, new, expected):
    np.testing.assert_equal(
        tuple(told(tmp_path, DECK.replace(old, new)).materials["ALU"]), expected
    )


@pytest.mark.parametrize(
    "deck",
    [
        None,
        "",
        "\0\1\2",
        f"*INCLUDE, INPUT=lost.msh\n{DECK}",
        DECK.replace("ALU", "BRASS"),
        DECK.replace("MATERIAL=ALU", "MATERIAL=STEEL"),
        DECK.replace("2, 25, 26", "3, 25, 26"),
        DECK.replace("90, 91\n*ELSET", "90, 91\n3, 25, 26, 27, 28, 1, 2, 90, 91\n*ELSET"),
        DECK.replace("91, 2.0", "91, 2000.0"),
        DECK.replace("*FREQUENCY", "*STATIC"),
        DECK.replace("7850.", "heavy"),
    ],
    ids=range(11),
)
def test_a_deck_that_was_not_solved_counts_as_absent(tmp_path, deck):
    solution = told(tmp_path, deck)
    assert not solution.materials and not solution.lacks and solution.other_stiffness is None


def test_a_damaged_deck_never_stops_the_reading(tmp_path):
    rng, used = np.random.default_rng(0), 0
    for _ in range(300):
        letters = list(DECK)
        letters[rng.integers(len(letters))] = rng.choice([*"\n*,=x9 ", ""])
        used += bool(told(tmp_path, "".join(letters)).materials)
    assert 100 < used < 290


FITTINGS = """\
*ELEMENT, TYPE=MASS, ELSET=M
5, 90
6, 25
*MASS, ELSET=M
0.5
*ELEMENT, TYPE=SPRING1, ELSET=K
7, 1
8, 2
*SPRING, ELSET=K
3
10.
"""


def test_springs_and_point_masses(tmp_path):
    frd = listing("MASS", "SPRING")
    bare = told(tmp_path, None, frd)
    assert (bare.other_mass, bare.other_stiffness) == (["point masses"], ["springs"])
    assert bare.skipped == {"or more SPRING1": 1}
    solution = told(
        tmp_path, DECK.replace("*ELSET", FITTINGS + "*ELSET").replace("2000000000", "2"), frd
    )
    assert solution.nodes.ids[solution.lumps.nodes].tolist() == [90, 25]
    assert solution.lumps.masses.tolist() == [0.5, 0.5]
    assert (solution.other_mass, solution.other_stiffness) == ([], ["springs"])
    assert solution.skipped == {"SPRING1": 2}


def test_a_mass_on_a_rigid_body_moves_with_it(tmp_path, monkeypatch):
    shifts, turns = np.random.default_rng(1).integers(-9, 9, (2, 3, 1, 3))
    monkeypatch.setattr(made, "SHAPES", shifts + np.cross(turns, made.POINTS))
    mass = "*NODE\n99, 3, 5, -2\n*ELEMENT, TYPE=MASS, ELSET=M\n9, 99\n*MASS, ELSET=M\n4\n"
    model = MODEL.replace("2000000000", "2") + mass
    solution = told(tmp_path, f"{model}*RIGID BODY, NSET=FREEEND, REF NODE=99\n{STEP}")
    expected = (shifts + np.cross(turns, [3, 5, -2]))[:, 0]
    np.testing.assert_allclose(solution.nodes.shapes[solution.lumps.nodes[0]], expected)
    loose = told(tmp_path, model + STEP)
    assert loose.lumps is None and "point masses" in loose.other_mass[0]


def test_the_restraints_of_each_step(tmp_path):
    later = [
        STEP.replace("*EL FILE", f"*BOUNDARY{op}\n{line}\n*EL FILE")
        for op, line in (("", "Free End, 2, , 0.5"), (", OP=NEW", "90, 3"))
    ]
    (tmp_path / "a.inp").write_text(DECK + "".join(later))
    wall, end = ([3, 7, 12, 40], [1, 2, 3], 0), ([1, 2, 90, 91], [2], 0.5)
    for step, expected in enumerate(([wall], [wall, end], [([90], [3], 0)]), 1):
        found = deck_beside(tmp_path / "a.frd", step).restraints
        assert [(r.nodes.tolist(), [*r.freedoms], r.value) for r in found] == expected


def with_value(value):
    return MODEL + STEP.replace("*EL FILE", f"*BOUNDARY\nFREE END, 1, 1, {value}\n*EL FILE")


def test_a_value_in_the_frequency_step_is_refused(tmp_path, monkeypatch):
    shapes = made.SHAPES.copy()
    shapes[:, 8:, 0] = 0.5
    monkeypatch.setattr(made, "SHAPES", shapes)
    assert re.match("node 1 moves by 0.5 along x in every mode", told(tmp_path, None).lacks[0])
    unseen = made.frd_of_steps("modes")
    assert re.search(
        r"holds FREEEND at 0.5 .*line 48\)", told(tmp_path, with_value(0.5), unseen).lacks[0]
    )
    for sound in (with_value(0), with_value("0.5\nFREE END, 1"), f"{MODEL}90, 1, 1, 0.5\n{STEP}"):
        assert not told(tmp_path, sound, unseen).lacks


def test_a_value_is_taken_out_of_plain_solids(tmp_path, monkeypatch):
    """It strains the second brick along x alone, and the solver averages that with the first."""
    shapes = made.SHAPES.copy()
    shapes[:, 8:, 0] = 0.5
    monkeypatch.setattr(made, "SHAPES", shapes)
    solution = told(tmp_path, with_value(0.5))
    (found,) = solution.stresses
    rows = [made.NODES.tolist().index(node) for node in found.ids]
    x = made.POINTS[rows, 0]
    expected = np.outer(x / 2, 0.5 * 7e10 * np.array([1.2, 0.4, 0.4, 0, 0, 0]))
    np.testing.assert_allclose(made.STRESS[1, rows] - found.stress[:, 1], expected, atol=1)
    assert not found.shapes[x == 2, :, 0].any() and not solution.lacks
    assert "holds FREEEND at 0.5" in solution.corrections[0]
    assert told(tmp_path, with_value(0.5).replace("*STEP", "*TIE\n*STEP")).lacks


@pytest.mark.parametrize("binary", [False, True])
def test_each_ply_has_its_own_material(tmp_path, monkeypatch, binary):
    """The two bricks stand for the plies of one shell."""
    monkeypatch.setattr(made, "BRICKS", [(1, nodes) for _, nodes in made.BRICKS])
    frd = made.frd_bytes(binary).replace(f"3C{2:30d}".encode(), f"3C{1:30d}".encode())
    with pytest.raises(rel.InputError, match=r"composite shells.* STEEL, ALU cannot be told apart"):
        told(tmp_path, None, frd)
    alike = told(tmp_path, None, frd.replace(b"    1UMAT    2ALU\n", b""))
    assert alike.solids[0].parts.tolist() == ["STEEL", "STEEL"]
    shell = "*ELEMENT, TYPE=S8R, ELSET=E\n1, 40, 7, 3, 12, 25, 26, 27, 28\n"
    layup = "*SHELL SECTION, ELSET=E, COMPOSITE\n1, , Steel\n1, , ALU\n"
    solution = told(tmp_path, f"*NODE\n{NODES}{shell}{MATERIALS}{layup}{STEP}", frd)
    assert solution.solids[0].parts.tolist() == ["STEEL", "ALU"]
    assert solution.element_types == {"STEEL": {"S8R"}, "ALU": {"S8R"}}


def test_the_frequencies_of_a_step_with_friction(tmp_path):
    def tables(*rows):
        lines = [
            f"{n:7d}{re:16.7E}{re / 6.283:16.7E}{im:16.7E}" for n, (re, im) in enumerate(rows, 1)
        ]
        rest = made.dat_text()[made.dat_text().index("P A R T") :]
        head = ["E I G E N V A L U E   O U T P U T", " MODE NO      FREQUENCY", *lines]
        (tmp_path / "a.dat").write_text("\n".join([*head, rest]))
        return next(read_dat(tmp_path / "a.dat"))

    assert tables((0, 2), (30, 0), (50, 0)).eigenvalues == {1: -4, 2: 900, 3: 2500}
    with pytest.raises(rel.InputError, match="mode 2 is complex"):
        tables((20, 0), (30, 4), (30, -4))


def test_no_load_may_leave_the_plane_of_a_plane_model(tmp_path):
    made.write(tmp_path)
    plane = MODEL.replace("C3D8I", "CPS8").replace("C3D8", "CPE8")
    # The contact stands for the energy that these made-up stresses lack.
    (tmp_path / "part.inp").write_text(f"{plane}*CONTACT PAIR\n{STEP}")
    model = rel.read_model(tmp_path / "part.frd", "m-kg-s")
    rel.write_model(tmp_path / "saved.npz", model)
    shock, strength = rel.pulse("half-sine", "10 g", "1 ms"), rel.Strength("1 GPa", cov=0.1)
    psd = rel.Psd([[20, 1], [2000, 1]], unit="g^2/Hz")
    unchecked = rel.read_model(tmp_path / "part.frd", "m-kg-s", check=False)
    rel.write_model(tmp_path / "unchecked.npz", unchecked)
    saved = [rel.read_model(tmp_path / name) for name in ("saved.npz", "unchecked.npz")]
    for each in (model, unchecked, *saved):
        np.testing.assert_allclose(each.base_direction([3, 4, 0]), [0.6, 0.8, 0])
        with pytest.raises(rel.InputError, match="along z, which the model cannot follow"):
            rel.shock_reliability(
                each, shock, strength, direction=[0, 1, 0.1], damping=0.02, scatter_db=1
            )
        with pytest.raises(rel.InputError, match="along z, which the model cannot follow"):
            rel.random_response(each, psd, direction="z", damping=0.02)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_material_with_an_umlaut_keeps_its_name_and_its_deck(tmp_path, encoding):
    frd = made.frd_bytes().replace(b"2ALU", "2TR\xe4GER".encode(encoding))
    path = made.write(tmp_path, frd)
    deck = re.sub("(?i)(MATERIAL|NAME)=ALU", "\\1=Tr\xe4ger", DECK)
    path.with_suffix(".inp").write_bytes(deck.encode(encoding))
    assert "TR\xc4GER" in read_calculix(path, Wanted(preload=False)).element_types
