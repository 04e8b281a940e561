"""Factors from SPC forces and from lumped masses, against a mass matrix that is assembled here."""

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.models.readers import read_solution
from jaxrel.formats.solutions.mass import integrate
from jaxrel.formats.solutions.solution import Properties, Wanted
from tests.formats import model_files as made
from tests.formats.test_model_traps import with_parameter
from tests.formats.test_nastran import BAR, read

DENSITY, WTMASS, MODES = 5.0, 0.25, 3
GRIDS = np.arange(1, 7)
POINTS = np.array([[1.0, 1, 0], [4, 1, 0], [3, 3, 0], [1, 3, 0], [1, 3, 3], [5, 2, 1]])
CYLINDRICAL = [0.0, 0, 0, 0, 0, 1, 1, 0, 0]  # the system 5, about z, in which all grids move
FREQUENCIES = np.array([10.0, 25, 70])
EIGENVALUES = (2 * np.pi * FREQUENCIES) ** 2
# Two CONM2: one offset in the system 5, and one by the place of its centre.
MASSES, OFFSETS = [2.0, 3.0], np.array([[0.3, -0.2, 0.5], [5.5, 0.6, 1.2]])
INERTIAS = np.array([[2.0, 0.3, 3, -0.2, 0.4, 4], [1, 0.1, 1, 0, 0, 2]])


def axes(point):
    """Radial, tangential and axial, by row."""
    cos, sin = point[:2] / np.hypot(*point[:2])
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def mass_matrix():
    """One block of 6 by 6 for each grid."""
    blocks = np.zeros((6, 6, 6))

    def add(rows, masses):
        blocks[rows, :3, :3] += np.multiply.outer(masses, np.eye(3))

    def length(a, b):
        return np.linalg.norm(POINTS[a] - POINTS[b])

    # The trapezoid's sides are 3 and 2 long and 2 apart, so its centroid is 14/15 from the first.
    add([0, 1, 2, 3], (0.1 * DENSITY + 0.2) * 5 * np.array([8, 8, 7, 7]) / 30)
    add([2, 3, 4], (0.1 * DENSITY + 0.2) * 3 / 3)
    for ends, area, extra in [
        ([0, 4], 0.3, 0.1),
        ([1, 5], 0.4, 0.2),
        ([2, 5], 0.5, 0.3),
        ([4, 5], 0.6, 0.4),
        ([3, 5], np.pi * (1 - 0.8**2) / 4, 0.5),
    ]:
        add(ends, (area * DENSITY + extra) * length(*ends) / 2)
    beam = POINTS[5] - POINTS[1]
    blocks[[1, 5], 3:, 3:] += (DENSITY * 0.3 + 0.1) * np.outer(beam, beam) / length(1, 5) / 2
    for row, mass, offset, given, turn in zip(
        [4, 5],
        MASSES,
        [OFFSETS[0] @ axes(POINTS[4]), OFFSETS[1] - POINTS[5]],
        INERTIAS,
        [axes(POINTS[4]), np.eye(3)],
        strict=True,
    ):
        link = np.hstack([np.eye(3), np.cross(np.eye(3), offset).T])
        a, ab, b, ac, bc, c = given
        blocks[row] += mass * link.T @ link
        blocks[row, 3:, 3:] += turn.T @ [[a, -ab, -ac], [-ab, b, -bc], [-ac, -bc, c]] @ turn
    return WTMASS * blocks


MATRIX = mass_matrix()
SHAPES = np.random.default_rng(3).normal(size=(MODES, 6, 6)) * (GRIDS > 2)[:, None]
MODAL_MASS = np.einsum("mgi,gij,mgj->m", SHAPES, MATRIX, SHAPES)
COUPLING = np.einsum("mgi,gij->mj", SHAPES, MATRIX[..., :3])
# The grids 1 and 2 are clamped, and share the reaction.
FORCES = np.zeros((MODES, 6, 6))
FORCES[:, :2, :3] = -(EIGENVALUES[:, None] * COUPLING)[:, None] * np.array([[1.5], [-0.5]])


def in_own_axes(vectors):
    turns = np.array([axes(point) for point in POINTS])
    return np.einsum("gcx,mgkx->mgkc", turns, vectors.reshape(MODES, 6, 2, 3)).reshape(MODES, 6, 6)


def beam_stations():
    """X/XB, A, I1, I2 and NSM: it tapers, with a mean area of 0.4."""
    stations = np.zeros((11, 5))
    stations[0], stations[10] = [0, 0.5, 0.1, 0.2, 0.2], [1, 0.3, 0.1, 0.2, 0.2]
    return stations


def frame(listed=(), cards=None, density=DENSITY):
    """`listed` are the rows of the grids whose SPC forces are written."""
    op2 = with_parameter(made.Op2Writer(), "WTMASS", 2, WTMASS)
    words, zeros = op2.words, lambda count: np.zeros((1, count), int)
    system = words(5, 2, 2, 0, np.array([CYLINDRICAL]))
    op2.cards("GEOM1", {2001: system, 4501: words(GRIDS, 0, POINTS, 5, 0, 0)})
    elements = {
        2958: words(1, 1, 1, 2, 3, 4, zeros(4), *[-1.0] * 4),
        5959: words(2, 1, 3, 4, 5, zeros(5), *[-1.0] * 3),
        2408: words(3, 2, 1, 5, zeros(12)),
        5408: words(4, 3, 2, 6, zeros(14)),
        3001: words(5, 4, 3, 6),
        1601: words(6, 5, 6, 1, 0.6, 0.0, 0.0, 0.4),
        3701: words(7, 5, 4, 6),
        1501: words([8, 9], [5, 6], [5, -1], MASSES, OFFSETS, INERTIAS),
    }
    op2.cards("GEOM2", elements | {code: words(*row) for code, row in (cards or {}).items()})
    stations = np.zeros((11, 16))
    stations[:, [1, 2, 3, 4, 7]] = beam_stations()
    properties = {
        2302: words(1, 1, 0.1, 1, 1.0, 1, 0.8, 0.2, zeros(3)),
        52: words(2, 1, 0.3, 1.0, 1.0, 1.0, 0.1, zeros(12)),
        5402: words(3, 1, 1, 1, 0, stations.reshape(1, -1), zeros(4), 0.1, 0.1, zeros(10)),
        902: words(4, 1, 0.5, 1.0, 1.0, 0.3),
        1602: words(5, 1, 1.0, 0.1, 0.5),
    }
    op2.cards("EPT", properties)
    op2.cards("MPT", {103: words(1, 2e11, 0.0, 0.3, density, zeros(7))})
    numbers = np.arange(1, MODES + 1)
    summary = words(numbers, numbers, EIGENVALUES, 0.0, 0.0, MODAL_MASS, 0.0)
    op2.table("LAMA", [op2.heading(6, 0, 0, 0, 7), summary])
    for mode, (shape, force) in enumerate(zip(*map(in_own_axes, (SHAPES, FORCES)), strict=True)):
        about, rows = (mode + 1, EIGENVALUES[mode]), list(listed)
        op2.table("OUGV1", [op2.heading(7, 0, *about, 8), words(10 * GRIDS + 1, 1, shape)])
        op2.table("OES1X", [op2.heading(5, 1, *about, 5), words(51, 1.0, 0, 1.0, 0)])
        if rows:
            forces = words(10 * GRIDS[rows] + 1, 1, force[rows])
            op2.table("OQG1", [op2.heading(3, 0, *about, 8), forces])
    return op2


def frame_h5(path, forces, density):
    h5py, table = pytest.importorskip("h5py"), made._records
    numbers = np.arange(1, MODES + 1)

    def vectors(values):
        names = ("X", "Y", "Z", "RX", "RY", "RZ")
        columns = dict(zip(names, in_own_axes(values).reshape(-1, 6).T, strict=True))
        return table(ID=np.tile(GRIDS, MODES), **columns, DOMAIN_ID=np.repeat(numbers, 6))

    def named(names, values):
        return dict(zip(names.split(), values, strict=True))

    stations = named("XXB A I1 I2 NSM", beam_stations().T[:, None])
    inertias = named("I1 I2 I3", [INERTIAS[:, 0], INERTIAS[:, 1:3], INERTIAS[:, 3:]])
    given = {
        "NODE/GRID": table(ID=GRIDS, CP=0, X=POINTS, CD=5),
        "COORDINATE_SYSTEM/CORD2C": table(
            CID=[5], RID=0, **named("A1 A2 A3 B1 B2 B3 C1 C2 C3", CYLINDRICAL)
        ),
        "ELEMENT/CQUAD4": table(EID=[1], PID=1, G=[[1, 2, 3, 4]], T=[[-1.0] * 4]),
        "ELEMENT/CTRIA3": table(EID=[2], PID=1, G=[[3, 4, 5]], T=[[-1.0] * 3]),
        "ELEMENT/CBAR": table(EID=[3], PID=2, GA=1, GB=5),
        "ELEMENT/CBEAM": table(EID=[4], PID=3, GA=2, GB=6),
        "ELEMENT/CROD": table(EID=[5], PID=4, G=[[3, 6]]),
        "ELEMENT/CONROD": table(EID=[6], G1=5, G2=6, MID=1, A=0.6, NSM=0.4),
        "ELEMENT/CTUBE": table(EID=[7], PID=5, G=[[4, 6]]),
        "ELEMENT/CONM2": table(
            EID=[8, 9], G=[5, 6], CID=[5, -1], M=MASSES, **named("X1 X2 X3", OFFSETS.T), **inertias
        ),
        "PROPERTY/PSHELL": table(PID=[1], MID1=1, T=0.1, NSM=0.2),
        "PROPERTY/PBAR": table(PID=[2], MID=1, A=0.3, NSM=0.1),
        "PROPERTY/PBEAM": table(PID=[3], MID=1, **stations, NSIA=0.1, NSIB=0.1),
        "PROPERTY/PROD": table(PID=[4], MID=1, A=0.5, NSM=0.3),
        "PROPERTY/PTUBE": table(PID=[5], MID=1, OD=1.0, T=0.1, NSM=0.5),
        "MATERIAL/MAT1": table(MID=[1], E=2e11, NU=0.3, RHO=density),
        "PARAMETER/PVT/DOUBLE": table(NAME=[b"WTMASS  "], VALUE=WTMASS),
    }
    found = {
        "DOMAINS": table(
            ID=numbers, SUBCASE=1, ANALYSIS=2, TIME_FREQ_EIGR=EIGENVALUES, MODE=numbers
        ),
        "SUMMARY/EIGENVALUE": table(MODE=numbers, EIGEN=EIGENVALUES, MASS=MODAL_MASS),
        "NODAL/EIGENVECTOR": vectors(SHAPES),
        "ELEMENTAL/STRESS/ROD": table(EID=[5] * MODES, A=1.0, T=1.0, DOMAIN_ID=numbers),
    } | ({"NODAL/SPC_FORCE": vectors(FORCES)} if forces else {})
    with h5py.File(path, "w") as file:
        file.update({f"NASTRAN/INPUT/{name}": rows for name, rows in given.items()})
        file.update({f"NASTRAN/RESULT/{name}": rows for name, rows in found.items()})
    return path


def assert_is_the_frame(model, total=True):
    expected = COUPLING / np.sqrt(MODAL_MASS)[:, None]
    np.testing.assert_allclose(model.participation, expected, atol=1e-5)
    if total:
        np.testing.assert_allclose(model.total_mass, MATRIX[:, 0, 0].sum(), rtol=1e-6)
    else:
        assert model.total_mass is None


def solution_of(folder, op2):
    (folder / "any.op2").write_bytes(op2.bytes())
    return read_solution(folder / "any.op2", Wanted())


def test_the_mass_of_shells_bars_and_point_masses(tmp_path):
    assert_is_the_frame(read(tmp_path, frame()))
    solution = solution_of(tmp_path, frame())
    found = integrate([], solution.nodes, solution.lumps)
    np.testing.assert_allclose(found.modal_mass, MODAL_MASS, rtol=1e-6)


def test_the_generalised_masses_must_confirm_it(tmp_path):
    with pytest.raises(rel.InputError, match=r"times its modal mass.*MEFFMASS"):
        read(tmp_path, frame(density=0.8 * DENSITY))


def test_a_density_is_not_passed_over_where_there_are_no_solids(tmp_path):
    with pytest.raises(rel.InputError, match="density cannot be used, since it has no solids"):
        read(tmp_path, frame(), density=1.0)


@pytest.mark.parametrize("listed", [range(6), [0, 1]])
def test_spc_forces_give_the_factors_whatever_the_mass(tmp_path, listed):
    assert_is_the_frame(read(tmp_path, frame(listed, density=0.0)), total=False)
    assert_is_the_frame(read(tmp_path, frame(listed)))


@pytest.mark.parametrize("forces", [False, True])
def test_both_sources_in_hdf5(tmp_path, forces):
    path = frame_h5(tmp_path / "frame.h5", forces, 0.0 if forces else DENSITY)
    assert_is_the_frame(rel.read_model(path, "m-kg-s"), total=not forces)


def with_matrix(op2):
    op2.table("CASECC", [op2.words(np.zeros((1, 184), int), 1, np.zeros((1, 20), int))])
    return op2


@pytest.mark.parametrize(
    "op2",
    [
        frame([0]),  # a set that leaves out a restraint
        frame(range(6), {701: (20, 1.0, 6, 0, 3, 0, 0.0, 0.0)}),  # a CELAS2 to the ground
        frame(range(6), {701: (20, 1.0, 6, 5, 3, 1, 0.0, 0.0)}),  # and between unlike components
        frame(range(6), {2608: (20, 1, 6, *[0] * 11)}),  # a CBUSH with one grid
        frame(range(6), {4301: (20, 1, 6)}),  # a card that is not known
        with_matrix(frame(range(6))),
        with_parameter(frame(range(6)), "OUGCORD", 3, b"BASIC   "),
    ],
)
def test_spc_forces_that_may_not_be_the_whole_reaction_are_not_used(tmp_path, op2):
    assert solution_of(tmp_path, op2).reactions is None


def test_springs_within_the_structure_stop_neither_source(tmp_path):
    cards = {701: (20, 1.0, 6, 5, 3, 3, 0.0, 0.0), 2608: (21, 1, 6, 5, *[0] * 10)}
    solution = solution_of(tmp_path, frame(range(6), cards))
    np.testing.assert_allclose(solution.reactions, FORCES[..., :3].sum(axis=1), rtol=1e-4)
    assert not solution.other_mass and {"CELAS2", "CBUSH"} < set(solution.other_stiffness)


def test_what_the_model_check_is_told(tmp_path):
    solution = solution_of(tmp_path, frame())
    assert solution.materials == {"MATERIAL 1": pytest.approx(Properties(2e11, 0.3, 1.25))}
    cards = {"CQUAD4", "CTRIA3", "CBAR", "CBEAM", "CROD", "CONROD", "CTUBE"}
    assert solution.element_types == {"MATERIAL 1": cards} and {*solution.other_stiffness} == cards
    solids = made.op2_writer(BAR)
    assert np.isnan(solution_of(tmp_path, solids).materials["MATERIAL 2"].density)  # no WTMASS
    assert solution_of(tmp_path, solids).other_stiffness is None  # a DMIG would not show
    solids.table("CASECC", [solids.words(np.zeros((1, 600), int))])
    assert solution_of(tmp_path, solids).other_stiffness == []
    assert solution_of(tmp_path, with_matrix(solids)).other_stiffness == ["DMIG"]
