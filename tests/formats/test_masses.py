"""The "masses" test, on a rod of bricks whose axial modes SciPy finds from its own matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from jaxrel.formats.calculix.reactions import printed_forces
from jaxrel.formats.checks.masses.verdict import checked_masses
from jaxrel.formats.models.readers import read_solution
from jaxrel.formats.solutions.factors import settled
from jaxrel.formats.solutions.solution import (
    Elements,
    Faults,
    Lumps,
    ModeTable,
    Nodes,
    Solution,
    Wanted,
    hertz,
)
from tests.formats import calculix_files as made

NO_DECK = Faults(possible=True, may_be_tripled=True)
RIGID = Faults(("a rigid body",), possible=True)


class Rod:
    """Of unit section and two parts, clamped at one end, with a point mass at node `at`."""

    def __init__(self, bricks=20, modes=8, lump=0.0, at=-1, lumped=False, one_part=False, seed=0):
        rng = np.random.default_rng(seed)
        self.parts = np.where(np.arange(bricks) < bricks // (2 - one_part), "A", "B")
        self.density = np.where(self.parts == "A", *rng.uniform(1, 4, 2))
        stiffness, mass = np.zeros((2, bricks + 1, bricks + 1))
        own = np.eye(2) / 2 if lumped else np.array([[2, 1], [1, 2]]) / 6
        for brick, density in enumerate(self.density):
            ends = np.ix_(*[[brick, brick + 1]] * 2)
            stiffness[ends] += 1e8 * np.array([[1, -1], [-1, 1]])
            mass[ends] += density * own
        mass[at, at] += lump
        values, vectors = eigh(stiffness[1:, 1:], mass[1:, 1:], subset_by_index=(0, modes - 1))
        # Not mass-normalised, so that every figure must be scaled.
        scale = rng.uniform(0.5, 2, modes)
        motion, along = np.vstack([np.zeros(modes), vectors * scale]), np.array([1.0, 0, 0])
        self.factors = (mass[1:, 1:].sum(axis=0) @ vectors / scale)[:, None] * along
        self.whole_factors = (mass.sum(axis=0)[1:] @ vectors / scale)[:, None] * along
        self.reactions = (stiffness[0] @ motion)[:, None] * along
        self.mass, self.free_mass = mass.sum(), mass[1:, 1:].sum()
        self.table = ModeTable(np.arange(1, modes + 1), hertz(values), scale**2)
        square = ((0, 0), (1, 0), (1, 1), (0, 1))
        points = np.array([(x, y, z) for x in range(bricks + 1) for y, z in square], float)
        shapes = np.repeat(motion, 4, axis=0)[..., None] * along
        self.nodes = Nodes(np.arange(len(points)), points, shapes)
        self.lumps = Lumps(np.array([4 * (at % (bricks + 1))]), np.array([lump]))

    def checked(self, factors=1, total=1, *, shapes=True, density=1, **told):
        """`factors` and `total` are what the stated figures are multiplied by."""
        table = replace(
            self.table,
            participation=self.factors * factors,
            total_mass=self.free_mass * np.ones(3) * total,
        )
        cells = 4 * np.arange(len(self.parts))[:, None] + np.arange(8)
        known = self.density * density if density else None
        solution = Solution(
            "any",
            {},
            modes=table,
            nodes=self.nodes if shapes else self.nodes._replace(shapes=None),
            solids=[Elements("hexahedron", np.arange(len(cells)), self.parts, cells, known)],
            lumps=self.lumps if density else None,
            **told,
        )
        found, outcome = checked_masses(solution, stated := settled(solution))
        codes = [note.code for note in solution.notes]
        assert codes == ["participation-doubtful"] * (outcome.status == "doubtful")
        if outcome.status in ("passed", "not-tested"):
            assert found is stated
        return found, outcome

    def error(self, table):
        """Against the nearer of the factors with and without the mass at the clamp."""
        weights = np.sqrt(self.table.modal_mass)[:, None]
        gaps = [table.participation - right for right in (self.factors, self.whole_factors)]
        size = np.linalg.norm(self.factors * weights)
        return min(np.linalg.norm(gap * weights) for gap in gaps) / size


def spoilt(modes=8):
    return np.random.default_rng(1).uniform(0.4, 2.5, (modes, 1))


@pytest.mark.parametrize("faults", [None, NO_DECK])
@pytest.mark.parametrize("density", [1, None])
@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize(("bricks", "modes"), [(2, 2), (4, 3), (20, 1), (20, 8)])
def test_sound_figures_are_kept_however_coarse_the_mesh(bricks, modes, lumped, density, faults):
    rod = Rod(bricks, modes, lumped=lumped, seed=bricks)
    # One mode cannot give two densities.
    expected = "not-tested" if modes == 1 and not density else "passed"
    assert rod.checked(density=density, faults=faults)[1].status == expected


@pytest.mark.parametrize("seed", range(12))
def test_a_point_mass_that_the_file_does_not_tell_of_raises_no_alarm(seed):
    """Not even a heavy one beside the clamp, which the modes hardly feel."""
    rng = np.random.default_rng(seed)
    rod = Rod(
        40, rng.integers(1, 9), 10 ** rng.uniform(0, 2.7), (1, 3, 25, 40)[seed % 4], seed=seed
    )
    for told in ({}, {"given": {"participation"}}):
        assert rod.checked(density=None, **told)[1].status in ("passed", "not-tested")


@pytest.mark.parametrize("density", [1, None, 2.5])
@pytest.mark.parametrize("factors", [3, spoilt()])
def test_the_shapes_give_the_factors_with_densities_known_unknown_or_stale(factors, density):
    rod = Rod()
    table, outcome = rod.checked(factors, 9, density=density, faults=NO_DECK)
    assert outcome.status == "corrected" and rod.error(table) < 1e-6
    np.testing.assert_allclose(table.total_mass, rod.mass, rtol=1e-6)
    assert ("are 3 times too high" in outcome.finding) == np.isscalar(factors)
    assert f"{rod.mass:.4g}, where {9 * rod.free_mass:.4g} was stated" in outcome.finding


def test_tripled_factors_show_in_a_mesh_too_coarse_to_give_the_modal_masses():
    rod = Rod(4, 4, lumped=True, one_part=True)
    table, outcome = rod.checked(3, 9, density=None, faults=NO_DECK)
    assert outcome.status == "corrected" and rod.error(table) < 1e-12
    assert "now about" in outcome.finding
    np.testing.assert_allclose(table.total_mass, rod.mass, rtol=0.05)


def test_reactions_that_the_shapes_bear_out_give_the_factors_and_the_unseen_mass():
    rod = Rod(lump=30.0)
    told = {"density": None, "faults": NO_DECK, "other_mass": ["point masses"]}
    table, outcome = rod.checked(spoilt(), 4, set_reactions=[rod.reactions], **told)
    assert outcome.status == "corrected" and rod.error(table) < 1e-9
    np.testing.assert_allclose(table.total_mass, rod.mass, rtol=0.01)
    table, outcome = rod.checked(spoilt(), 4, set_reactions=[rod.reactions / 2], **told)
    assert outcome.status != "corrected" and rod.error(table) > 0.2


def test_reactions_overrule_the_solver_only_if_nothing_else_can_hold_the_model():
    rod = Rod()

    def status(factors=2, **told):
        return rod.checked(factors, shapes=False, **told)[1].status

    assert status(1, reactions=rod.reactions) == "passed"
    assert status(reactions=rod.reactions, other_stiffness=[]) == "corrected"
    assert status(reactions=rod.reactions, other_stiffness=None) == "doubtful"
    assert status(reactions=rod.reactions, other_stiffness=["springs"]) == "not-tested"
    assert status(1, set_reactions=[rod.reactions / 2], faults=NO_DECK) == "not-tested"
    assert status(3, set_reactions=[rod.reactions], faults=NO_DECK) == "corrected"
    assert rod.checked(reactions=rod.reactions / 2, other_stiffness=[])[1].status == "passed"


def test_with_no_shapes_and_no_reactions_the_deck_settles_what_it_can():
    rod, all_c3d8i = Rod(), Faults(("C3D8I",), True, True, True)
    table, outcome = rod.checked(3, 9, shapes=False, faults=all_c3d8i)
    assert outcome.status == "corrected" and rod.error(table) < 1e-12
    assert rod.checked(3, 12, shapes=False, faults=all_c3d8i)[1].status == "doubtful"
    table, outcome = rod.checked(spoilt(), 2, shapes=False, faults=RIGID)
    assert outcome.status == "doubtful" and "a rigid body" in outcome.finding
    np.testing.assert_allclose(table.total_mass, rod.mass)
    assert "C3D8I" in rod.checked(shapes=False, density=None, faults=NO_DECK)[1].finding


def test_what_the_user_gave_is_doubted_but_never_replaced():
    rod = Rod()
    table, outcome = rod.checked(2, given={"participation"}, faults=RIGID)
    assert outcome.status == "doubtful" and "mode_table are 1.98 times" in outcome.finding
    np.testing.assert_array_equal(table.participation, 2 * rod.factors)
    assert (
        rod.checked(given={"participation"}, shapes=False, faults=RIGID)[1].status == "not-tested"
    )
    table, _ = rod.checked(3, 5, given={"total_mass"}, faults=NO_DECK)
    assert rod.error(table) < 1e-6 and table.total_mass[0] == 5 * rod.free_mass
    assert rod.checked(2, given={"density"}, reactions=rod.reactions)[1].status == "doubtful"


FORCES = np.random.default_rng(0).uniform(-9, 9, (3, 12, 3)).round(3)
WALL = made.NODES[:4]


def printed(name, rows=None, total=None):
    """What *NODE PRINT gives for RF: the rows of some nodes, or the total of some."""
    lines = []
    for mode, forces in enumerate(FORCES, 1):
        lines += [f"   E I G E N V A L U E    N U M B E R {mode:5d}", ""]
        heading = f"(fx,fy,fz) for set {name} and time  0.1000000E+01\n"
        if rows:
            lines += [f" forces {heading}"]
            lines += [
                f"{made.NODES[n]:10d}" + "".join(f"{f:14.6E}" for f in forces[n]) for n in rows
            ]
        if total:
            sums = forces[total].sum(axis=0)
            lines += [f" total force {heading}", " " * 6 + "".join(f"{f:14.6E}" for f in sums)]
    return "\n".join([*lines, ""])


def solved(folder, prints, more="", restraints="WALL,1,3"):
    nodes = "\n".join(
        f"{n},{x},{y},{z}" for n, (x, y, z) in zip(made.NODES, made.POINTS, strict=True)
    )
    deck = f"*NODE,NSET=ALL\n{nodes}\n*NSET,NSET=WALL\n{','.join(map(str, WALL))}\n"
    deck += f"*NSET,NSET=LOW\n{WALL[0]},{WALL[1]}\n*NSET,NSET=HIGH\n{WALL[2]},{WALL[3]}\n"
    for (number, own), name in zip(made.BRICKS, ("STEEL", "ALU"), strict=True):
        deck += f"*ELEMENT,TYPE=C3D8I,ELSET={name}\n{number},{','.join(map(str, own))}\n"
        deck += f"*MATERIAL,NAME={name}\n*ELASTIC\n1,.3\n*DENSITY\n1\n"
        deck += f"*SOLID SECTION,ELSET={name},MATERIAL={name}\n"
    deck += f"{more}*BOUNDARY\n{restraints}\n*STEP\n*FREQUENCY\n3\n*NODE PRINT,NSET=WALL\nRF\n"
    (folder / "part.inp").write_text(deck + "*END STEP\n")
    return read_solution(made.write(folder, dat=made.dat_text() + prints), Wanted())


TIE = "*SURFACE,NAME=M\n{},S1\n*SURFACE,NAME=S,TYPE=NODE\n91\n*TIE,NAME=T\nS,M\n".format


@pytest.mark.parametrize(
    ("prints", "more", "whole"),
    [
        (printed("WALL", total=[0, 1, 2, 3]), "", True),
        (printed("WALL", range(4), [0, 1, 2, 3]), "", True),
        (printed("ALL", range(12)), "", True),
        (printed("LOW", total=[0, 1]) + printed("HIGH", [2, 3]), "", True),
        (printed("WALL", range(4)), TIE("ALU"), True),
        (printed("LOW", total=[0, 1]), "", False),
        (printed("ALL", total=[*range(12)]), "", False),
        (printed("WALL", range(4))[:-20], "", False),
        (printed("WALL", range(4)), TIE("STEEL"), False),
        (printed("WALL", range(4)), "*EQUATION\n1\n91,1,1.\n", False),
    ],
    ids=range(10),
)
def test_printed_reactions_are_trusted_only_if_they_hold_every_restraint(
    tmp_path, prints, more, whole
):
    solution = solved(tmp_path, prints, more)
    assert solution.faults.tripled and (solution.reactions is not None) == whole
    if whole:
        np.testing.assert_allclose(solution.reactions, FORCES[:, :4].sum(axis=1), atol=1e-5)


def test_a_node_counts_only_along_the_axes_that_are_held(tmp_path):
    solution = solved(tmp_path, printed("ALL", range(12)), restraints="WALL,1,3\n91,2")
    expected = FORCES[:, :4].sum(axis=1) + FORCES[:, 11] * [0, 1, 0]
    np.testing.assert_allclose(solution.reactions, expected, atol=1e-5)


def test_each_frequency_step_has_its_own_reactions(tmp_path):
    text = made.dat_text() + printed("A", total=[0]) + made.dat_text() + printed("B", total=[1])
    (dat := tmp_path / "two.dat").write_text(text.replace(".", ",").replace("\n", "\r\n"))
    (forces,) = printed_forces(dat, 1, [1, 2, 3])
    assert forces.name == "B"
    np.testing.assert_allclose(forces.values[0], FORCES[:, 1])


def test_a_total_that_differs_by_axis_is_doubted_with_no_deck(tmp_path):
    uneven = made.dat_text().replace("0.1000000E+01", "0.3000000E+01", 1)
    solution = read_solution(made.write(tmp_path, made.frd_of_steps("modes"), uneven), Wanted())
    outcome = checked_masses(solution, settled(solution))[1]
    assert outcome.status == "doubtful" and "differs by axis (3, 1, 1)" in outcome.finding
    assert "U under *NODE FILE" in outcome.finding


def test_the_sample_cantilever_keeps_its_own_figures(shared):
    solution = read_solution(shared / "samples/calculix/cantilever_modal.frd", Wanted())
    table, outcome = checked_masses(solution, settled(solution))
    assert outcome.status == "passed" and "mesh's is 0.211." in outcome.finding
    assert table.total_mass[2] == 0.2040222 and table.participation[0, 2] == -0.3102962
