import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, signal

import jaxrel as rel
from jaxrel.fem.host import _assemble
from jaxrel.fem.locations import locate, recover
from jaxrel.fem.matrices import element_matrices
from jaxrel.fem.numbering import take_apart
from tests.analyses.vibration.models import (
    FLAT,
    UNITS,
    assert_covariances,
    covariances,
    direct_motion,
    random_model,
    simpson,
)
from tests.fem.meshes import STEEL, box, von_mises

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
G = 9.80665


def oscillator(hertz, **options):
    """Its response is its relative displacement."""
    along_x = {"responses": {"u": [[1.0]]}, "grounded": True} | options
    return rel.ModalModel([hertz], [[1.0, 0, 0]], units=UNITS, **along_x)


@pytest.mark.parametrize("damping", [0.3, 0.02, 1e-3, 1e-5])
@pytest.mark.parametrize("hertz", [5.0, 20.0, 49.97, 333.0, 2001.0])
def test_an_oscillators_moments_match_adaptive_quadrature(hertz, damping):
    table = np.array([[20, 0.026], [50, 0.16], [60, 1e-5], [2000, 0.026]])
    found = rel.random_response(
        oscillator(hertz), rel.Psd(table, None), direction="x", damping=damping
    )

    def density(f, order):
        level = np.exp(np.interp(np.log(f), *np.log(table.T)))
        stiffness = (hertz**2 - f**2) ** 2 + (2 * damping * hertz * f) ** 2
        return f**order * level / stiffness / (2 * np.pi) ** 4

    near = hertz * (1 + damping * np.outer([-1, 1], 10.0 ** np.arange(5)).ravel())
    ends = np.unique(np.r_[table[:, 0], near].clip(20, 2000))
    expected = [
        sum(
            integrate.quad(density, *ends[k : k + 2], (order,), epsabs=0)[0]
            for k in range(len(ends) - 1)
        )
        for order in (0, 1, 2, 4)
    ]
    np.testing.assert_allclose(
        found.spectral_moments[0], expected, 1e-6 if damping > 1e-4 else 3e-5
    )


def test_miles_equation_and_its_derivatives():
    white = rel.Psd([[0, 2.0], [1e5, 2.0], [2e5, 2.0], [1e6, 2.0]], None)

    def variance(x):
        return rel.random_response(oscillator(x[0]), white, direction="x", damping=x[1]).rms[0] ** 2

    def miles(x):
        return jnp.pi / 4 * x[0] * 2.0 / x[1] / (2 * jnp.pi * x[0]) ** 4

    x = jnp.array([100.0, 1e-3])
    np.testing.assert_allclose(variance(x), miles(x), 1e-7)
    np.testing.assert_allclose(jax.jit(jax.grad(variance))(x), jax.jit(jax.grad(miles))(x), 1e-5)


def test_the_cross_terms_of_close_modes_and_of_two_directions():
    model, (lines, weights) = random_model(), simpson(10, 1000)
    inputs = {axis: rel.Excitation(FLAT, direction=axis) for axis in "xz"}
    pair = rel.Coherence([0.2, 0.9], phase=[0, 200], frequencies=[10, 1000], delay="30 ms")
    found = rel.random_response(model, inputs, damping=0.02, coherence={("z", "x"): pair})
    own, omega = 2 * np.pi * np.asarray(model.frequencies), 2 * np.pi * lines[:, None]
    modal = -1 / (own**2 - omega**2 + 0.04j * own * omega)
    transfer = np.einsum(
        "lmc,fm,mi->flci", model.stress, modal, np.asarray(model.participation)[:, ::2]
    )
    share = (lines - 10) / 990
    coherency = (0.2 + 0.7 * share) ** 0.5 * np.exp(
        1j * np.radians(200 * share) - 0.03j * omega[:, 0]
    )
    spectra = np.array([[1 + 0 * lines, coherency.conj()], [coherency, 1 + 0 * lines]])
    spectra = 0.1 * G**2 * spectra.transpose(2, 0, 1)
    assert_covariances(found, covariances(transfer, spectra, lines, weights), 1e-7)
    place = model.location(3)
    assert weights @ found.psd_at(place, lines) == pytest.approx(float(found.rms[3]) ** 2, rel=1e-7)
    assert sum(each.share for each in found.blame(place)) == pytest.approx(1)


def check_against_direct_solves(structure, model, patterns, band, response_of):
    topology, _, numbers = take_apart(structure)
    stacks = element_matrices(topology, numbers)
    stiffness, mass = (_assemble(topology, [pair[k] for pair in stacks]).toarray() for k in (0, 1))
    vectors = np.stack([p[topology.dof_node, topology.dof_axis] for p in patterns], axis=1)
    lines, weights = simpson(*band, 3001)
    motion = direct_motion(
        stiffness, mass, topology.free, 0.04, lines, vectors[:, :1], vectors[:, 1:]
    )
    sizes = np.array([[3.0, 1.0], [1.0, 0.5], [2.0, 8.0]])
    psds = [rel.Psd(np.c_[band, size], None) for size in sizes]
    inputs = {
        "push": rel.Excitation(psds[0], load="push"),
        "left": rel.Excitation(psds[1], support="left"),
        "right": rel.Excitation(psds[2], support="right"),
    }
    delay = 3 / band[1]
    coherence = {
        ("left", "right"): rel.Coherence(0.49, delay=delay),
        ("push", "left"): rel.Coherence(0.25, phase=40),
    }
    coherency = np.tile(np.eye(3, dtype=complex), (len(lines), 1, 1))
    coherency[:, 1, 2] = 0.7 * np.exp(-2j * np.pi * lines * delay)
    coherency[:, 0, 1] = 0.5 * np.exp(1j * np.radians(40))
    coherency += np.triu(coherency, 1).conj().swapaxes(1, 2)
    roots = np.exp([np.interp(np.log(lines), np.log(band), np.log(s)) / 2 for s in sizes]).T
    spectra = coherency * roots[:, :, None] * roots[:, None]
    for criterion, matrix in response_of.items():
        found = rel.random_response(
            model, inputs, damping=0.04, coherence=coherence, criterion=criterion
        )
        transfer = np.tensordot(matrix, motion, (2, 1)).transpose(2, 0, 1, 3)
        assert_covariances(found, covariances(transfer, spectra, lines, weights), 1e-7)


@pytest.mark.slow
def test_masses_between_two_supports_match_direct_solves():
    points, stiffness = np.outer(np.arange(5.0), [1, 0, 0]), np.array([4e4, 1e4, 3e4, 2e4])
    blocks = [rel.Springs(np.c_[0:4, 1:5], stiffness), rel.PointMasses([1, 2, 3], [1.0, 2.0, 0.5])]
    fixed = np.ones((5, 3), bool)
    fixed[1:4, 0] = False
    structure = rel.Structure(points, blocks, fixed=fixed, units=UNITS)
    push, left, right = (np.outer(np.arange(5) == row, [1.0, 0, 0]) for row in (2, 0, 4))
    model = rel.solve_modes(
        structure, 3, supports={"left": left, "right": right}, loads={"push": push}
    )
    along_x = np.eye(15)[::3]
    force = (stiffness[:, None] * np.diff(along_x, axis=0))[:, None]
    responses = {"force": force, "displacement": np.eye(15).reshape(5, 3, 15)[1:]}
    check_against_direct_solves(structure, model, [push, left, right], (2.0, 100.0), responses)


def clamped_beam(length=1.0):
    points, nodes = box("hex8", (3, 1, 1), (1.0, 0.03, 0.02))
    ends = [np.outer(points[:, 0] == x, [0, 0, 1.0]) for x in (0, 1)]
    push = np.outer(np.arange(len(points)) == 5, [0, 0.6, 0.8])
    fixed = np.isin(points[:, 0], [0, 1])
    scaled = points * jnp.array([length, 1, 1])
    structure = rel.Structure(scaled, rel.Elements("hex8", nodes, STEEL), fixed=fixed, units=UNITS)
    return structure, {"supports": {"left": ends[0], "right": ends[1]}, "loads": {"push": push}}


@pytest.mark.slow
def test_a_solid_between_two_supports_matches_direct_solves():
    structure, named = clamped_beam()
    model = rel.solve_modes(structure, 24, **named)
    topology, labels, numbers = take_apart(structure)
    stress = recover(topology, locate(topology, labels, "nodes"), numbers, jnp.eye(48)).stress
    patterns = [named["loads"]["push"], *named["supports"].values()]
    responses = {"von-mises": np.asarray(stress).swapaxes(1, 2)}
    check_against_direct_solves(structure, model, patterns, (20.0, 2000.0), responses)

    both = [rel.Excitation(FLAT, support=name) for name in ("left", "right")]
    as_one = rel.random_response(model, both, damping=0.02, coherence={("1", "2"): 1})
    base = rel.random_response(model, FLAT, direction="z", damping=0.02)
    np.testing.assert_allclose(as_one.rms, base.rms, 1e-8)
    rel.von_mises_distribution(as_one.covariance)


@pytest.mark.slow
def test_the_gradient_goes_through_the_solver_and_its_supports():
    def rms(length):
        structure, named = clamped_beam(length)
        inputs = [
            rel.Excitation(FLAT, support="left"),
            rel.Excitation(rel.Psd([[10, 9.0], [900, 9]], None), load="push"),
        ]
        return rel.random_response(
            rel.solve_modes(structure, 4, **named), inputs, damping=0.02
        ).rms[5]

    step = 1e-4
    expected = float(rms(1 + step) - rms(1 - step)) / (2 * step)
    assert float(jax.grad(rms)(1.0)) == pytest.approx(expected, rel=1e-4)


def test_a_static_result_stands_for_the_modes_left_out():
    whole = random_model((80.0, 300.0, 2e6))
    stress = np.asarray(whole.stress) * np.array([1, 1, 2e9])[:, None]
    whole = rel.ModalModel(whole.frequencies, whole.participation, stress, units=UNITS)
    along = np.asarray(whole.participation)[:, 2]
    static = np.einsum("lmc,m->lc", stress, along / (2 * np.pi * whole.frequencies) ** 2)
    cut = rel.ModalModel(
        whole.frequencies[:2],
        whole.participation[:2],
        stress[:, :2],
        units=UNITS,
        loads={"weight": rel.Influence(along[:2], static)},
    )
    case = rel.GravityCase(-G * static, gravity="1 g", direction="-z")
    whole = rel.ModalModel(
        whole.frequencies, whole.participation, stress, units=UNITS, grounded=True
    )
    expected = rel.random_response(whole, FLAT, direction="z", damping=0.02).rms
    found = rel.random_response(cut, FLAT, direction="z", damping=0.02, static=case)
    np.testing.assert_allclose(found.rms, expected, 1e-5)
    assert "modes left out" in [each.name for each in found.blame(cut.location(0))]
    down = rel.random_response(cut, FLAT, direction="-z", damping=0.02, static=case)
    np.testing.assert_allclose(down.rms, expected, 1e-5)
    weight = rel.Excitation(
        rel.Psd([[10, 0.1 * G**2], [1000, 0.1 * G**2]], "N^2/Hz"), load="weight"
    )
    np.testing.assert_allclose(rel.random_response(cut, weight, damping=0.02).rms, expected, 1e-5)


def test_a_force_on_a_mass_in_other_units():
    model = rel.spring_chain(["2 kg"], ["80 N/mm"], units="mm-t-s")
    force = rel.Excitation(rel.Psd([[0, 3.0], [1e4, 3.0]], "lbf^2/Hz"), node=1, direction="x")
    found = rel.random_response(model, force, damping=0.01)
    expected = np.pi / 4 * 200 / (2 * np.pi) * 3 * 4.4482216**2 / 0.01
    assert float(found.rms[0]) ** 2 == pytest.approx(expected, rel=1e-6)


def test_a_measured_cross_spectrum_has_scipys_sign():
    first = np.random.default_rng(0).normal(size=200_000)
    second, rate = np.roll(first, 3), 1000
    lines, cross = signal.csd(first, second, rate, nperseg=256, detrend=False)
    psds = [
        rel.Psd(np.c_[signal.welch(x, rate, nperseg=256, detrend=False)], None)
        for x in (first, second)
    ]
    inputs = [rel.Excitation(psd, direction=axis) for psd, axis in zip(psds, "xz", strict=True)]
    measured, stated = (
        rel.random_response(random_model(), inputs, damping=0.02, coherence={("1", "2"): pair}).rms
        for pair in (
            rel.Coherence.from_cross_spectrum(lines, cross, *psds),
            rel.Coherence(delay="3 ms"),
        )
    )
    np.testing.assert_allclose(measured, stated, 0.01)
    with pytest.raises(rel.InputError, match="not positive semidefinite"):
        rel.Coherence.from_cross_spectrum(lines, 2 * cross, *psds)


def test_the_axes_of_equal_modes_do_not_matter():
    model = random_model((80.0, 80.0, 300.0))
    turn = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    stress = np.einsum("km,lmc->lkc", turn, model.stress)
    parts = np.array(model.parts)[model.part_index]
    turned = rel.ModalModel(
        model.frequencies, turn @ model.participation, stress, units=UNITS, part=parts
    )
    one, other = (
        rel.random_response(m, FLAT, direction="z", damping=0.02) for m in (model, turned)
    )
    np.testing.assert_allclose(one.rms, other.rms, 1e-12)
    first, second = (each.blame(model.location(0))[0] for each in (one, other))
    assert first.modes == (1, 2) and first.share == pytest.approx(second.share)
    values, vectors = np.linalg.eigh(one.covariance)
    assert values.min() > -1e-15 * values.max()
    squares = von_mises(vectors.swapaxes(1, 2)) ** 2
    np.testing.assert_allclose((values * squares).sum(axis=1), one.rms**2, 1e-10)


def test_chunks_of_locations_and_of_lines():
    rng = np.random.default_rng(1)
    frequencies, factors = np.geomspace(20, 900, 60), rng.normal(size=(60, 3))
    stress = rng.normal(size=(601, 60, 6))
    model = rel.ModalModel(frequencies, factors, stress, units=UNITS)
    found = rel.random_response(model, FLAT, direction="y", damping=0.03)
    lines, weights = simpson(10, 1000, 2001)
    own, omega = 2 * np.pi * frequencies, 2 * np.pi * lines[:, None]
    modal = factors[:, 1] / (own**2 - omega**2 + 0.06j * own * omega)
    transfer = np.einsum("fm,lmc->flc", modal, stress[[0, 300, 600]])[..., None]
    expected = covariances(transfer, np.full((2001, 1, 1), 0.1 * G**2), lines, weights)[0]
    np.testing.assert_allclose(
        np.asarray(found.covariance)[[0, 300, 600]], expected, atol=1e-7 * expected.max()
    )


def codes(model, inputs=FLAT, **options):
    options = {"direction": "x"} if inputs is FLAT else options
    return {
        note.code for note in rel.random_response(model, inputs, damping=0.02, **options).warnings
    }


def test_cautions():
    assert codes(oscillator(100.0, complete=True)) == set()
    assert codes(oscillator(100.0)) == {"psd-beyond-modes"}
    assert codes(oscillator(1050.0)) == {"mode-at-psd-edge"}
    assert codes(oscillator(5000.0, total_mass=2.0)) == {"low-effective-mass"}
    assert codes(oscillator(5000.0), rel.Excitation(FLAT, direction="y")) == {"no-response"}
    assert "truncation" in codes(random_model((80.0, 85.0, 90.0), complete=False))
    held = oscillator(5000.0, supports={"end": rel.Influence([1.0], responses={"u": [1.0]})})
    from_zero = rel.Excitation(rel.Psd([[0, 1.0], [2, 1.0], [1000, 1.0]], None), support="end")
    assert codes(held, from_zero) == {"support-psd-from-zero"}
    found = rel.random_response(held, from_zero, damping=0.02)
    assert float(found.rms[0]) ** 2 == pytest.approx(1 / (3 * 2**3 * (2 * np.pi) ** 4), rel=1e-4)
    assert "highest in each part" in repr(found) and "1000 Hz, log-log" in repr(found)


def test_a_direction_in_which_the_modes_move_by_round_off_is_flagged():
    model = rel.ModalModel([5000.0], [[1e-9, 0, 1.0]], responses={"u": [[1.0]]}, units=UNITS)
    assert codes(model) == {"no-response"}


def test_a_static_result_of_the_wrong_size_or_sign_is_flagged():
    model = random_model()
    flexibility = model.participation[:, 2] / (2 * np.pi * np.asarray(model.frequencies)) ** 2
    stress = np.einsum("lmc,m->lc", model.stress, flexibility)
    for gravity, way, flagged in [(1, "z", False), (9.8, "z", True), (1, "-z", True)]:
        case = rel.GravityCase(stress, gravity=gravity, direction=way)
        found = rel.random_response(model, FLAT, direction="z", damping=0.02, static=case)
        assert [note.code for note in found.warnings] == ["static-mismatch"] * flagged


def test_the_modes_left_out_are_flagged_under_a_force_and_a_support():
    push = rel.Excitation(rel.Psd([[10, 1.0], [1000, 1.0]], None), load="push")
    assert codes(oscillator(5000.0, loads={"push": rel.Influence([1.0])}), push) == {
        "force-without-static"
    }
    end = rel.Influence([1.0], responses={"u": [1.0]}, displacements=[[0.5, 0, 0]])
    moved = rel.Excitation(rel.Psd([[1, 1.0], [2, 1.0], [1000, 1.0]], None), support="end")
    for mass, expected in [(2.0, {"low-effective-mass"}), (1.1, set())]:
        assert codes(oscillator(5000.0, supports={"end": end}, total_mass=mass), moved) == expected


def test_a_support_from_zero_keeps_its_resonances():
    held = oscillator(100.0, supports={"end": rel.Influence([1.0], responses={"u": [0.0]})})

    def rms(second):
        psd = rel.Psd([[0, 1.0], [second, 1.0], [1000, 1.0]], None)
        return rel.random_response(held, rel.Excitation(psd, support="end"), damping=0.02).rms

    np.testing.assert_allclose(rms(99), (np.pi * 25 / 0.02) ** 0.5 / (200 * np.pi) ** 2, 1e-4)
    with pytest.raises(rel.InputError, match="past the lowest mode"):
        rms(500)


def test_the_joining_of_a_long_table_and_a_smeared_tone_are_flagged():
    def codes_at(hertz, lines, levels, interpolation=None):
        psd = rel.Psd(np.c_[lines, levels], None, interpolation=interpolation)
        return codes(oscillator(hertz, complete=True), rel.Excitation(psd, direction="x"))

    lines = 1 + 100.0 * np.arange(20)
    assert codes_at(10.0, lines, lines**0.5) == {"psd-interpolation"}
    assert codes_at(10.0, lines, lines**0.5, "linear") == codes_at(550.0, lines, lines) == set()
    tone = np.where(np.arange(20) == 5, 100.0, 1.0)
    assert codes_at(500.0, lines, tone, "linear") == {"tone-at-resonance"}
    assert codes_at(500.0, 495.0 + np.arange(20), tone, "linear") == set()


THREE = {axis: rel.Excitation(FLAT, direction=axis) for axis in "xyz"}
FORCE = rel.Psd([[10, 1.0], [100, 1.0]], "N^2/Hz")


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (FLAT, {}, "say where the input acts"),
        (FLAT, {"direction": "z", "damping": None}, "needs the model's damping"),
        (FLAT, {"direction": "z", "damping": 0}, "undamped"),
        (FORCE, {"direction": "z"}, "needs a PSD of acceleration"),
        ([[10, 1], [20, 1]], {"direction": "z"}, "must be a Psd"),
        (THREE, {"direction": "z"}, "has its own"),
        (THREE, {"coherence": {("x", "y"): 1.2}}, "not positive semidefinite"),
        (THREE, {"coherence": {("x", "y"): 0.9, ("y", "z"): 0.9}}, "not positive semidefinite at"),
        (THREE, {"coherence": {("x", "y"): 0.1, ("y", "x"): 0.1}}, "twice"),
        (THREE, {"coherence": {("x", "w"): 0.1}}, "unknown input 'w'"),
        (rel.Excitation(FLAT, support="left"), {}, "has no supports"),
        (rel.Excitation(FORCE, node=1, direction="z"), {}, "displacements"),
    ],
)
def test_bad_input(inputs, options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.random_response(random_model(), inputs, **{"damping": 0.02} | options)


def test_a_model_checks_and_scales_its_influences():
    terms = rel.Influence([6.0], responses={"u": [1.0]})
    assert oscillator(9.0, supports={"a": terms}, modal_mass=4.0).supports["a"].modal == 3
    with pytest.raises(rel.InputError, match="support 'a': its static response must have"):
        oscillator(9.0, supports={"a": rel.Influence([6.0])})
    with pytest.raises(rel.InputError, match="load 'a': modal must have the shape"):
        oscillator(9.0, loads={"a": rel.Influence([6.0, 1.0])})
