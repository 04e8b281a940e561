import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.response.nonlinear import integration
from jaxrel.response.nonlinear.system import trace_restoring
from tests.response.nonlinear_cases import spring

SHAKE = np.sin(0.1 * np.arange(60))


@pytest.mark.slow
def test_compiled_code_is_used_again_but_never_with_stale_numbers(monkeypatch):
    traces, integrate = [], integration.integrate
    monkeypatch.setattr(integration, "integrate", lambda *a: traces.append(1) or integrate(*a))
    stiffness, scale = np.array([1.0]), 1.0

    def final(**options):
        return rel.nonlinear_response(
            lambda x, v: (scale * x * stiffness)[0], initial_displacement=1, duration=1, **options
        ).final_displacement

    assert final() == pytest.approx(np.cos(1))
    stiffness[0] = 4
    assert final() == final(substeps=2) == pytest.approx(float(final(substeps=6)))
    assert final() == pytest.approx(np.cos(2)) and len(traces) == 1
    scale = 0.0625
    assert final() == pytest.approx(np.cos(0.5))


def test_any_changed_number_tells_laws_apart_even_in_a_nested_function():
    def nested(last):
        table = np.append(np.arange(999.0), last)
        return trace_restoring(jax.jit(lambda x, v: jnp.interp(x, np.arange(1000.0), table)), ())

    one, other = nested(1.0), nested(1 + 1e-15)
    assert one.program != other.program or one.captured[-1][-1] != other.captured[-1][-1]
    assert one.program == nested(1.0).program
    scale = 1.0

    def law(x, v):
        return scale * x

    before, scale = trace_restoring(law, ()), 2.0
    assert before.program != trace_restoring(law, ()).program

    def ruled(slope):
        force = jax.custom_jvp(lambda x: x)
        force.defjvps(lambda change, value, x: slope * change)
        return trace_restoring(lambda x, v: force(x), ()).program

    assert ruled(1.0) == ruled(1.0) != ruled(2.0)


def test_a_transform_cannot_choose_the_step():
    def peak(k):
        return rel.nonlinear_response(spring(k=k), duration=1).peak_velocity

    for call in (lambda: jax.jit(peak)(1.0), lambda: jax.vmap(peak)(jnp.ones(2))):
        with pytest.raises(rel.InputError, match="give substeps"):
            call()


def test_a_failed_lane_is_data():
    def respond(k):
        return rel.nonlinear_response(
            lambda x, v: k * x, initial_velocity=1, duration=7, substeps=2
        )

    found = jax.jit(jax.vmap(respond))(jnp.array([1, 1e4, 1e9, jnp.nan, 4]))
    assert found.converged.tolist() == [True, False, False, False, True]
    assert np.allclose(found.peak_displacement, [1, np.nan, np.nan, np.nan, 0.5], equal_nan=True)


def central_differences(function, point):
    nudges = 1e-6 * np.diag(point)
    return [(function(point + d) - function(point - d)) / (2 * d.sum()) for d in nudges]


@pytest.mark.slow
def test_gradients_by_every_kind_of_argument_pass_a_failed_trial_by():
    def total(parameters, levels=(1.0, 2.0)):
        k, soil, mass, velocity, gain, dt, weight = parameters
        found = rel.nonlinear_response(
            spring(k=k, c=0.2, cubic=1.0, soil=soil),
            mass=mass,
            base=gain * np.outer(levels, SHAKE),
            force=weight,
            dt=dt,
            initial_velocity=velocity,
            history=True,
            substeps=16,
        )
        figures = found.peak_acceleration + found.final_velocity + found.displacement[:, 40]
        return jnp.nansum(figures)

    point = np.array([3.0, 20.0, 1.5, -0.7, 1.2, 0.05, 0.4])
    slopes = jax.jit(jax.grad(lambda p: total(p, (1.0, 1e30, 2.0))))(point)
    assert np.allclose(slopes, central_differences(total, point), rtol=1e-5)


@pytest.mark.slow
def test_a_plain_derivative_chooses_its_step_and_has_a_second_derivative():
    def final(omega):
        return rel.nonlinear_response(
            lambda x, v: omega**2 * x, initial_displacement=1, duration=2
        ).final_displacement

    def slope(omega):
        return jax.jvp(final, (omega,), (1.0,))[1]

    assert jax.jvp(slope, (1.3,), (1.0,)) == pytest.approx((-2 * np.sin(2.6), -4 * np.cos(2.6)))


@pytest.mark.slow
def test_reverse_mode_keeps_no_history_of_the_steps():
    def peak(k, base):
        found = rel.nonlinear_response(lambda x, v: k * x + x**3, base=base, dt=0.1, substeps=64)
        return found.peak_displacement

    base = jnp.zeros(100_000)
    memory = jax.jit(jax.grad(peak)).lower(1.0, base).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 4 * base.nbytes


@pytest.mark.slow
def test_a_jump_in_the_force_gives_no_derivative_and_a_kink_does():
    def peak(gap, dashpot):
        def stop(x, v):
            return x + jnp.where(x > gap, 100 * (x - gap) + dashpot * v, 0.0)

        options = {"initial_velocity": 1.0, "duration": 3.0, "substeps": 64}
        return rel.nonlinear_response(stop, **options).final_displacement

    both = jax.jit(jax.value_and_grad(peak))
    differences = (both(0.5 + 1e-4, 0.0)[0] - both(0.5 - 1e-4, 0.0)[0]) / 2e-4
    # The contact's stiffness is felt for up to a step too long or too short.
    assert float(both(0.5, 0.0)[1]) == pytest.approx(float(differences), abs=100 * 3 / 1024 / 64)
    for dashpot in (4.0, 0.04):
        value, slope = both(0.5, dashpot)
        assert np.isfinite(value)
        assert np.isnan(slope)
