import json
import re

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ellipj, ellipk

import jaxrel as rel
from tests.response.nonlinear_cases import by_scipy, spring
from tests.test_package import run_python

pytestmark = pytest.mark.filterwarnings("error::jaxrel.ReliabilityWarning")

DT, SAMPLES = 0.05, 151
TIMES = DT * np.arange(SAMPLES)
SHAKE = 3 * np.sin(2.3 * TIMES) + np.random.default_rng(0).normal(size=SAMPLES)
STILL = np.zeros(SAMPLES)


def respond(restoring, base=STILL, force=0.0, dt=DT, **options):
    """Calls of one shape, which are compiled once."""
    return rel.nonlinear_response(restoring, base=base, force=force, dt=dt, history=True, **options)


@pytest.mark.parametrize(
    ("law", "base", "force", "start"),
    [
        ({"k": 4, "c": 0.3, "cubic": 6}, SHAKE, SHAKE[::-1], (0.2, -1)),
        ({"c": 0.8, "stop": 300, "gap": 0.3}, SHAKE, STILL, (0, 0)),
        ({"soil": 100}, STILL, STILL + 19.6, (-1, 2)),
    ],
    ids=["duffing", "gap", "contact"],
)
def test_against_solve_ivp(law, base, force, start):
    mass, restoring = 2.0, spring(**law, xp=np)

    def acceleration(t, x, v):
        return (np.interp(t, TIMES, force) - restoring(x, v)) / mass - np.interp(t, TIMES, base)

    (x,), (v,) = by_scipy(acceleration, start, DT, SAMPLES, points=1000)
    applied = np.interp(np.linspace(0, TIMES[-1], x.size), TIMES, force)
    exact = {"displacement": x, "velocity": v, "restoring_force": restoring(x, v)}
    exact["acceleration"] = (applied - restoring(x, v)) / mass
    initial = dict(zip(("initial_displacement", "initial_velocity"), start, strict=True))
    for tolerance in (1e-3, 1e-5):
        found = respond(spring(**law), base, force, mass=mass, tolerance=tolerance, **initial)
        assert found.converged and found.error <= tolerance
        for name, values in exact.items():
            peak = np.abs(values).max()
            assert getattr(found, f"peak_{name}") == pytest.approx(peak, rel=tolerance)
            assert np.abs(getattr(found, name) - values[::1000]).max() < tolerance * peak
        assert found.final_displacement == found.displacement[-1]
        assert found.final_velocity == found.velocity[-1]


def test_a_free_duffing_swing_has_the_elliptic_period_to_fourth_order():
    rate, m = np.sqrt(1 + 2.0**2), 2.0**2 / (2 * (1 + 2.0**2))
    dt = 3 * 4 * ellipk(m) / rate / (SAMPLES - 1)
    exact = 2 * ellipj(rate * dt * np.arange(SAMPLES), m)[1]
    coarse, fine = (
        respond(spring(k=1, cubic=1), dt=dt, initial_displacement=2, substeps=n) for n in (8, 16)
    )
    errors = [np.abs(found.displacement - exact).max() for found in (coarse, fine)]
    assert errors[1] < 1e-8 and errors[0] / errors[1] == pytest.approx(16, rel=0.15)
    assert fine.final_displacement == pytest.approx(2, abs=1e-8)


@pytest.mark.parametrize(("units", "g"), [("m-kg-s", 9.80665), ("in-lbf-s", 386.08858)])
def test_a_linear_spring_gives_the_shock_spectrum_in_the_stated_units(units, g):
    shock, omega = rel.pulse("half-sine", "50 g", "11 ms", samples=12), 2 * np.pi * 20
    found = respond(
        spring(k=omega**2, c=0.1 * omega), shock, dt=None, duration="150 ms", units=units
    )
    spectrum = rel.srs(shock, frequencies=[20]).values[0]
    assert np.abs(found.acceleration).max() / g == pytest.approx(float(spectrum), rel=1e-6)
    assert found.dt == shock.dt and found.acceleration.shape == (SAMPLES,)


@pytest.mark.parametrize(
    ("law", "velocity"),
    [({"k": 1.3e4}, 1), ({"k": 1, "stop": 2e4, "gap": 0.5}, 1), ({"k": 1, "c": 500}, 1)],
    ids=["no overflow", "met in mid-run", "damper"],
)
def test_an_unstable_step_is_refused_with_one_that_works(law, velocity):
    with pytest.raises(rel.InputError, match=r"0\.025 s \(substeps=2\) is unstable") as error:
        respond(spring(**law), initial_velocity=velocity, substeps=2)
    enough = int(re.search(r"Set substeps=(\d+)", str(error.value))[1])
    assert respond(spring(**law), initial_velocity=velocity, substeps=enough).converged


def test_a_stable_step_that_drifts_gives_a_warning_and_no_figure():
    with pytest.warns(rel.ReliabilityWarning, match="Set substeps="):
        found = respond(spring(k=100), initial_displacement=1, substeps=2)
    assert [note.code for note in found.warnings] == ["inaccurate-step"]
    assert not found.converged and np.isnan(found.displacement).all()
    assert np.abs(found.error) > 0.01


def test_a_peak_between_steps_is_not_missed():
    """With no spring, v is exact at any step and tops out at 2/3 of the second interval."""
    force = np.concatenate([[0, 2, -1], STILL[3:]])
    with pytest.warns(rel.ReliabilityWarning, match="still-growing"):
        found = respond(spring(), force=force)
    assert found.peak_velocity == pytest.approx(DT * (1 + 2 / 3), rel=1e-3)


def test_a_body_at_rest_needs_no_finer_step():
    found = respond(spring(k=3, c=0.1), force=0.7, initial_displacement=0.7 / 3 * (1 + 3e-16))
    assert found.substeps == 2 and found.peak_velocity < 1e-15


def test_a_run_that_ends_too_soon_and_a_history_that_misses_the_blow_are_flagged():
    with pytest.warns(rel.ReliabilityWarning, match="still-growing"):
        respond(spring(k=0.01), initial_velocity=1)
    with pytest.warns(rel.ReliabilityWarning, match="coarse-sampling") as caught:
        respond(spring(soil=1e7), initial_displacement=-0.01, initial_velocity=1)
    assert len(caught) == 1


def test_a_record_that_ends_before_the_peak_needs_a_duration():
    with pytest.raises(rel.InputError, match=r"peak comes later\. Give a duration"):
        respond(spring(k=0.01), base=rel.Record(STILL + 1.0, DT, None), dt=None)


@pytest.mark.slow
def test_chaos_is_refused_unless_a_horizon_is_given():
    times = 0.1 * np.arange(20_000)
    ueda = {"force": 7.5 * np.cos(times), "dt": 0.1, "history": True}
    with pytest.raises(rel.InputError, match="give a horizon"):
        rel.nonlinear_response(spring(c=0.05, cubic=1), **ueda)
    found = rel.nonlinear_response(spring(c=0.05, cubic=1), horizon=6, **ueda)
    supplied, lost = np.mean(ueda["force"] * found.velocity), 0.05 * np.mean(found.velocity**2)
    assert supplied == pytest.approx(float(lost), rel=0.1)


@pytest.mark.slow
def test_coupled_masses_under_base_and_forces():
    mass, influence = np.array([[2.0, 0.4], [0.4, 1.0]]), np.array([1.0, 0.5])
    forces = np.stack([SHAKE[::-1], STILL + 1])

    def restoring(x, v):
        link = 5 * (x[1] - x[0]) + 20 * (x[1] - x[0]) ** 3
        return [8 * x[0] + 0.4 * v[0] - link, link + 0.1 * v[1]]

    def acceleration(t, x, v):
        net = np.array([np.interp(t, TIMES, row) for row in forces]) - restoring(x, v)
        return np.linalg.solve(mass, net) - influence * np.interp(t, TIMES, SHAKE)

    x, v = by_scipy(acceleration, [0.1, 0, 0, 0], DT, SAMPLES)
    options = {"mass": mass, "influence": influence, "initial_displacement": [0.1, 0]}
    found = respond(restoring, np.stack([STILL, SHAKE, -SHAKE]), forces, tolerance=1e-5, **options)
    assert found.displacement.shape == (3, 2, SAMPLES) and found.converged.shape == (3,)
    assert np.allclose(found.displacement[1], x[:, ::200], rtol=0, atol=1e-6)
    assert np.allclose(found.peak_velocity[1], np.abs(v).max(1), rtol=1e-5)
    absolute = np.linalg.solve(mass, forces - np.array(restoring(x, v))[:, ::200])
    assert np.allclose(found.acceleration[1], absolute, rtol=0, atol=1e-5)


@pytest.mark.slow
def test_many_trials_are_each_as_if_alone_and_one_that_escapes_fails_alone():
    levels = np.linspace(0.01, 0.1, 258).reshape(2, 129, 1)
    levels[1, 7] = 10
    softening = spring(k=4, c=0.5, cubic=-1)
    with pytest.warns(rel.ReliabilityWarning, match="not-converged.*1 of 258 trials"):
        found = rel.nonlinear_response(softening, base=levels * SHAKE, dt=DT)
    assert found.displacement is None and found.converged.sum() == 257
    assert np.isnan(found.peak_displacement[1, 7]) and found.error[1, 7] == np.inf
    alone = respond(softening, levels[1, 8] * SHAKE, substeps=found.substeps)
    assert found.peak_acceleration[1, 8] == pytest.approx(float(alone.peak_acceleration), rel=1e-12)


@pytest.mark.slow
def test_one_trial_that_meets_a_stiff_stop_sets_the_step_for_all():
    mount, base = spring(k=4, c=0.5, stop=1e6, gap=0.5), np.outer([0.01, 1], SHAKE)[:, :60]
    found = rel.nonlinear_response(mount, base=base, dt=DT)
    assert found.converged.all() and found.substeps > 64
    assert found.peak_displacement[0] < 0.5 < found.peak_displacement[1] < 0.51


@pytest.mark.slow
def test_a_dashpot_that_switches_on_at_contact_peaks_at_that_instant():
    def ground(x, v):
        return jnp.where(x > 0, 100 * x + 16 * v, 0)

    options = {"initial_displacement": -0.1234, "initial_velocity": 1, "duration": 0.4}
    assert rel.nonlinear_response(ground, **options).peak_acceleration == pytest.approx(
        16, rel=2e-3
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"restoring": 3.0}, "must be a function"),
        ({"restoring": lambda x: x}, r"restoring\(x, v\) fails"),
        ({"restoring": lambda x, v: max(x, 0)}, "jnp.where"),
        ({"restoring": lambda x, v: np.sin(x)}, "jax.numpy"),
        ({"restoring": lambda x, v: x[0]}, "one entry for each of mass"),
        ({"restoring": lambda x, v: None}, "real force"),
        ({"restoring": lambda x, v: x * jnp.ones(3)}, "use jax.vmap"),
        ({"mass": 0}, "mass must be positive"),
        ({"mass": np.ones((2, 3))}, "square matrix"),
        ({"mass": [[1, 2], [2, 1]]}, "positive definite"),
        ({"mass": [1, 2], "initial_velocity": [1, 2, 3]}, r"initial_velocity \(3,\)"),
        ({"mass": [1, 2], "force": STILL}, "a row for each degree of freedom"),
        ({"base": [0, np.nan]}, "base must be finite"),
        ({"base": 1.0}, "two or more samples"),
        ({"base": None}, "give a duration"),
        ({"dt": None}, "give dt"),
        ({"force": STILL[1:]}, "as many samples"),
        ({"base": np.zeros((2, 5)), "force": np.zeros((3, 5))}, "trials of shape"),
        ({"base": rel.Record(SHAKE, DT, "g")}, "its own dt"),
        ({"base": rel.Record(SHAKE, DT, "g"), "dt": None}, "never guessed"),
        ({"force": rel.Record(SHAKE, DT, "g")}, "Give it as base"),
        ({"units": "SI"}, "unknown unit system"),
        ({"substeps": 3}, "must be even"),
        ({"substeps": 0}, "at least 2"),
        ({"tolerance": 0}, "tolerance must be positive"),
        ({"horizon": -1}, "horizon must be positive"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(rel.InputError, match=message):
        rel.nonlinear_response(**{"restoring": lambda x, v: x, "base": SHAKE, "dt": DT} | change)


SINGLE = """
import json
import jaxrel as rel

def run(law, **options):
    return rel.nonlinear_response(law, **options)

swing = run(lambda x, v: x + x**3, initial_displacement=2, duration=20, substeps=1024)
fall = run(lambda x, v: 0 * x, force=9.81, duration=3, substeps=1024)
figures = swing.final_displacement, fall.final_displacement, fall.final_velocity
print(json.dumps([str(swing.error.dtype), *map(float, figures)]))
"""


@pytest.mark.slow
def test_single_precision_holds_through_a_million_steps():
    dtype, swing, depth, speed = json.loads(run_python(SINGLE, "0"))
    assert dtype == "float32"
    assert swing == pytest.approx(2 * ellipj(np.sqrt(5) * 20, 0.4)[1], abs=2e-5)
    assert (depth, speed) == pytest.approx((9.81 * 4.5, 9.81 * 3), rel=1e-6)
