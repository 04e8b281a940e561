import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.core.arrays import array_module, on_host, plain_values
from jaxrel.core.boundary import diagnosed, host_check, refuse_tracers
from jaxrel.core.errors import InputError, Note, ReliabilityWarning


class Result(eqx.Module):
    value: jax.Array
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())


def analysis(value, limit=1.0):
    notes = lambda: [Note("high", "too high")] * bool(value > limit)  # noqa: E731
    return diagnosed(Result(value), notes, limit)


def test_a_concrete_result_keeps_and_issues_its_warnings():
    with pytest.warns(ReliabilityWarning, match="too high"):
        assert [note.code for note in analysis(np.float64(2)).warnings] == ["high"]


def test_nothing_is_diagnosed_if_the_result_or_what_is_read_is_traced():
    assert jax.eval_shape(analysis, 2.0).warnings == ()
    assert jax.eval_shape(lambda limit: analysis(2.0, limit), 1.0).warnings == ()


def test_host_code_refuses_tracers_and_says_what_to_do():
    refuse_tracers("fit", {"a": np.ones(2)})
    with pytest.raises(InputError, match=r"^fit does not work under jit, vmap or grad. Fit first"):
        jax.eval_shape(lambda a: refuse_tracers("fit", {"a": a}, instead="Fit first."), 1.0)


def test_concrete_arrays_are_worked_on_with_numpy():
    def check(traced):
        assert array_module(1.0, traced) is jnp
        assert on_host(traced) is traced

    jax.eval_shape(check, 1.0)
    array = jax.device_put(np.ones(2))
    assert array_module(array) is np
    assert type(on_host(array)) is np.ndarray


@host_check
def high(value):
    if value > 1:
        yield Note("high", "too high")


def test_a_host_check_runs_only_on_numbers_that_can_be_read():
    codes = []

    def checked(value):
        codes.append([len(notes) for notes in (high(value=value), high(plain_values(value)))])
        return value

    checked(2.0)
    jax.grad(checked)(2.0)
    jax.eval_shape(checked, 2.0)
    assert codes == [[1, 1], [0, 1], [0, 0]]
