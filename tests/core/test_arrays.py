import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel import InputError
from jaxrel.core.arrays import as_floats, positive, safe_divide, safe_sqrt


class OnlyArray:
    def __array__(self, dtype=None, copy=None):
        return np.array([1, 2], np.float32)


class OnlyDlpack:
    def __init__(self):
        self.array = np.array([1, 2], np.float32)

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()


@pytest.mark.parametrize(
    "value",
    [
        [1, 2],
        (1, 2.0),
        range(1, 3),
        np.float32([1, 2]),
        jnp.int32([1, 2]),
        OnlyArray(),
        OnlyDlpack(),
    ],
)
def test_any_array_comes_in_as_double(value):
    array = as_floats(value, "x")
    assert isinstance(array, jax.Array)
    assert (array.dtype, array.tolist()) == (np.float64, [1, 2])


@pytest.mark.parametrize(
    "value", [None, "3", [1, [2]], [1j], {"a": 1}, np.ma.array([1.0], mask=True)]
)
def test_what_is_no_real_array_is_refused(value):
    with pytest.raises(InputError, match="x must be a real number"):
        as_floats(value, "x")


def test_an_array_is_copied():
    source = np.ones(4096)
    array = as_floats(source, "x")
    source[:] = 0
    assert array.min() == 1


def test_constants_are_checked_under_jit_and_traced_values_pass():
    assert jax.jit(lambda x: positive([x, 2.0], "x"))(-1.0).tolist() == [-1, 2]
    with pytest.raises(InputError, match="got -1 at index 1"):
        jax.jit(lambda x: x * positive([1, -1], "scale"))(1.0)


def test_safe_maths_has_no_nan_derivatives_and_hides_no_nan():
    assert jax.grad(jax.grad(safe_sqrt))(0.0) == 0
    assert jax.grad(lambda x: safe_divide(1.0, x))(0.0) == 0
    assert np.isnan(safe_sqrt(jnp.nan))
