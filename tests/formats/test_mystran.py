import gzip
import shutil

import numpy as np
import pytest
from scipy.signal import lsim

import jaxrel as rel
from tests.formats import model_files as made
from tests.formats import mystran_decks as strip
from tests.formats.test_nastran import BAR

SCALE = np.array([3.0, -0.5])
TRAILER = (102, 0, 0, 0, 512, 0, 0)
# Of the strip as a cantilever: its modes are at ROOTS * SPEED / LENGTH**2 rad/s.
ROOTS = np.array([3.51602, 22.0345, 61.6972])
SPEED = np.sqrt(strip.MODULUS / strip.DENSITY / 12) * strip.THICKNESS
SECTION_MODULUS = strip.WIDTH * strip.THICKNESS**2 / 6


def mystran_op2(shapes=True, bush=False):
    """The bar as MYSTRAN writes it: no mesh, static headings, and a row for each place."""
    op2 = made.Op2Writer()
    for mode, eigenvalue in enumerate((2 * np.pi * BAR.frequencies) ** 2):
        moved = SCALE[mode] * BAR.shapes[:, mode]
        rows = op2.words(10 * BAR.node_ids + 1, 1, moved, 0 * moved)
        op2.table("OUGV1", [op2.heading(7, 0, mode + 1, eigenvalue, 8), rows] * shapes, TRAILER)
        places = np.zeros((9 * BAR.bricks, 9, 21))
        stress = SCALE[mode] * made.brick_stress(BAR)[:, :, mode]
        places[:, :, [1, 9, 15, 2, 10, 16]] = stress.reshape(-1, 1, 6)
        rows = op2.words(10 * np.repeat(BAR.ids, 9) + 1, -1, 0, 8, places.reshape(len(places), -1))
        records = [op2.heading(5, 67, mode + 1, None, 193), rows]
        records += [op2.heading(5, 102, mode + 1, None, 7), op2.words(9001, *[1.0] * 6)] * bush
        op2.table("OES1X1", records, TRAILER)
    return op2.bytes()


def mystran_f06(system=0, wtmass=0.25, echo=()):
    def rows(values):
        table = np.column_stack([BAR.frequencies, values, values])
        body = [f"{n:9d}" + "".join(f"{v:14.6E}" for v in row) for n, row in enumerate(table, 1)]
        return [" MODE  CYCLES  T1  T2  T3  R1  R2  R3", "  NUM", *body]

    lines = [*(f"ECHO: loadb {card}" for card in echo), "R E A L   E I G E N V A L U E S"]
    for n, (hz, scale) in enumerate(zip(BAR.frequencies, SCALE, strict=True), 1):
        lines.append(f"{n} {n} {(2 * np.pi * hz) ** 2:E} {2 * np.pi * hz:E} {hz:E} {scale**2:E} 1.")
    lines += ["M O D A L   P A R T I C I P A T I O N   F A C T O R S"]
    lines += [f"(dimensionless, in coordinate sys {system})", *rows(-BAR.factors / SCALE[:, None])]
    lines += ["E F F E C T I V E   M O D A L   M A S S E S   O R   W E I G H T S"]
    lines += [*rows(BAR.factors**2 / wtmass), "Total model mass:" + f" {BAR.mass / wtmass:E}" * 6]
    return "\n".join([*lines, ""]).encode()


def read(folder, op2, f06, name="bar.F06"):
    (folder / "bar.OP2").write_bytes(op2)
    (folder / name).write_bytes(f06)
    return rel.read_model(folder / "bar.OP2", "m-kg-s")


@pytest.mark.parametrize(("name", "pack"), [("bar.F06", bytes), ("bar.f06.gz", gzip.compress)])
def test_its_layout_signs_and_weights(tmp_path, name, pack):
    model = read(tmp_path, mystran_op2(), pack(mystran_f06()), name)
    np.testing.assert_allclose(model.frequencies, BAR.frequencies, rtol=1e-6)
    np.testing.assert_allclose(model.total_mass, BAR.mass, rtol=1e-5)
    signs = np.sign(SCALE)[:, None]
    np.testing.assert_allclose(model.participation, signs * BAR.factors, rtol=1e-5)
    expected = signs * made.brick_stress(BAR).reshape(-1, 2, 6)
    np.testing.assert_allclose(model.stress, expected, rtol=1e-5)
    np.testing.assert_array_equal(model.ids, np.repeat(BAR.ids, 9))
    assert model.preload is None and [note.code for note in model.notes] == ["element-axes"]


def test_a_damaged_gz_is_refused(tmp_path):
    whole = gzip.compress(mystran_f06())
    for wrong in (whole[:-30], whole[:20] + bytes(40) + whole[60:], b"text", gzip.compress(b"")):
        with pytest.raises(rel.InputError, match=r"bar\.f06\.gz: the file is damaged"):
            read(tmp_path, mystran_op2(), wrong, "bar.f06.gz")


def test_what_it_lacks_is_named(tmp_path):
    f06 = mystran_f06()
    for op2, printed, remedy in [
        (mystran_op2(shapes=False), f06, r"Add DISPLACEMENT\(PLOT\)"),
        (mystran_op2(), f06[: f06.index(b"M O D A L")], "Add MPFACTOR=ALL"),
        (mystran_op2(), mystran_f06(system=3), "Remove PARAM,MEFMCORD"),
        (mystran_op2(bush=True), f06, "Remove ECHO=NONE"),
    ]:
        with pytest.raises(rel.InputError, match=remedy):
            read(tmp_path, op2, printed)


@pytest.mark.parametrize("form", ["{},{},{},{},{},,,,0", "{:8}{:8}{:8}{:8}{:>8}", "large"])
def test_a_bush_must_have_two_grids(tmp_path, form):
    def printed(second):
        fields = ("CBUSH", 900, 9, 100, second)
        return mystran_f06(echo=[strip.card(*fields) if form == "large" else form.format(*fields)])

    model = read(tmp_path, mystran_op2(bush=True), printed(20))
    assert "skipped-elements" in [note.code for note in model.notes]
    with pytest.raises(rel.InputError, match="CBUSH with one grid, such as 900"):
        read(tmp_path, mystran_op2(bush=True), printed(""))


def test_the_sample_plate(shared):
    model = rel.read_model(shared / "samples/traps/mystran_plate.op2", "m-kg-s")
    assert float(model.frequencies[0]) == pytest.approx(0.4152681, rel=1e-6)
    np.testing.assert_allclose(model.total_mass, 8000 * 10 * 10 * 0.05, rtol=1e-6)
    # The .f06 prints 155.7468, and these stresses for the bottom of element 1's centre.
    np.testing.assert_allclose(model.participation[0], [0, 0, -155.7468], rtol=1e-6)
    np.testing.assert_allclose(model.stress[0, 0, :2], [-1.51309e6, -2.93826e5], rtol=1e-5)
    # Under its weight along z the plate bends up, so the clamp's moment stretches its bottom.
    static = model.participation[:, 2] / (2 * np.pi * model.frequencies) ** 2
    at_clamp = (model.ids <= 8) & (model.fibres == -1)
    stress = (np.asarray(model.stress)[at_clamp, :, 0] @ static)[::5].mean()
    assert stress == pytest.approx(3 * 8000 * (10 - 0.625) ** 2 / 0.05, rel=0.02)


needs_mystran = pytest.mark.skipif(not shutil.which("mystran"), reason="MYSTRAN is not installed")


@pytest.mark.slow
@needs_mystran
@pytest.mark.parametrize(
    ("element", "options"),
    [
        *((element, {}) for element in ("CQUAD4", "CTRIA3", "CBAR")),
        ("CQUAD4", {"norm": "MAX", "wtmass": 0.00259}),
    ],
)
def test_a_solved_strip_is_a_cantilever(tmp_path, element, options):
    model = rel.read_model(strip.solve(tmp_path, element, **options), "m-kg-s")
    hertz = ROOTS[:2] * SPEED / strip.LENGTH**2 / (2 * np.pi)
    np.testing.assert_allclose(model.frequencies[:2], hertz, rtol=0.01)
    np.testing.assert_allclose(model.total_mass, strip.MASS, rtol=1e-5)
    shares = model.participation[:2, 2] ** 2 / strip.MASS
    np.testing.assert_allclose(shares, [0.6131, 0.1883], rtol=0.005)
    # Mode 1's share of a unit load along z. Its moment at the clamp is 0.4454 m L, and stretches
    # the bottom. A shell has the moment of its middle all along it, which is 3 % lower.
    stress = model.stress[:, 0, 0] * model.participation[0, 2] / (2 * np.pi * hertz[0]) ** 2
    bottom = np.arange(len(stress)) % 4 == 1 if element == "CBAR" else model.fibres == -1
    moment = 0.4454 * strip.MASS * strip.LENGTH * (1 if element == "CBAR" else 0.9656)
    expected = moment / SECTION_MODULUS
    assert float(stress[bottom & (model.ids == 1)].max()) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@needs_mystran
def test_solved_bricks_have_the_printed_stresses(tmp_path):
    requests = ("STRESS(PLOT,PRINT,CORNER) = ALL", *strip.REQUESTS[1:])
    path = strip.solve(tmp_path, "CHEXA", requests=requests)
    model = rel.read_model(path, "m-kg-s")
    lines = [line.split() for line in path.with_suffix(".F06").read_text("latin-1").splitlines()]
    printed = [w[2:8] for w in lines if len(w) == 9 and (w[0] == "GRD" or w[1] == "CENTER")]
    expected = np.array(printed, float).reshape(4, -1, 6).swapaxes(0, 1)
    np.testing.assert_allclose(model.stress, expected, rtol=1e-5, atol=1e3)
    np.testing.assert_array_equal(model.ids, np.repeat(np.arange(strip.COUNT) + 1, 9))


@pytest.mark.slow
@needs_mystran
def test_a_solved_bush_to_the_ground(tmp_path):
    bush = "PBUSH,9,K,1.E4,1.E4,1.E4"
    with pytest.raises(rel.InputError, match="Give it a second grid"):
        rel.read_model(strip.solve(tmp_path, "CBAR", bush, "CBUSH,900,9,201,,,,,0"), "m-kg-s")
    held = (f"GRID,999,,{strip.LENGTH},0.,0.", "SPC1,1,123456,999", "CBUSH,900,9,201,999,,,,0")
    model = rel.read_model(strip.solve(tmp_path, "CBAR", bush, *held), "m-kg-s")
    assert 0.613 < float(model.participation[0, 2]) ** 2 / strip.MASS < 0.8


@pytest.mark.slow
@needs_mystran
def test_a_study_of_a_solved_strip(tmp_path):
    """Against the closed-form modes of a cantilever, integrated by SciPy."""
    path = strip.solve(tmp_path, "CBAR")
    (tmp_path / "study.toml").write_text(
        f"[model]\nfile = '{path.name}'\nunits = 'm-kg-s'\ndamping = 0.05\n"
        "[strength]\nCBAR = { limit = '400 MPa', cov = 0.1 }\n"
        "[shock]\ndirection = 'z'\nscatter_db = 2\n"
        "pulse = { shape = 'half-sine', peak = '20 g', duration = '11 ms' }\n"
    )
    with pytest.warns(rel.ReliabilityWarning, match="no-shear-stress"):
        result = rel.run_study(tmp_path / "study.toml", tmp_path / "out").shock
    time = np.arange(0, 0.05, 2e-5)
    pulse, moment = 20 * 9.80665 * np.sin(np.pi * time / 0.011) * (time < 0.011), 0
    for root, share in zip(ROOTS, [0.4454, 0.03939, 0.008248], strict=True):
        omega = root * SPEED / strip.LENGTH**2
        moment += share * lsim(([omega**2], [1, 0.1 * omega, omega**2]), pulse, time)[1]
    peak = np.abs(moment).max() * strip.MASS * strip.LENGTH / SECTION_MODULUS
    assert float(result.transient_peak_stress.max()) == pytest.approx(peak, rel=0.01)
