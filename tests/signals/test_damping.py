import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.signals.damping import damping_at

HERTZ = jnp.array([10.0, 100, 325, 1000, 5000])
ROWS = [[100, 0.05], [1000, 0.01]]
EXPECTED = [0.05, 0.05, 0.04, 0.01, 0.01]


@pytest.mark.parametrize(
    "rows", [ROWS, np.array(ROWS), list(np.array(ROWS)), [("100 Hz", "5 %"), ("1 kHz", "1 %")]]
)
def test_a_table_is_linear_between_its_rows_and_holds_beyond_them(rows):
    np.testing.assert_allclose(damping_at(rows, HERTZ, "mode"), EXPECTED)


def test_a_flat_list_is_one_for_each_and_one_row_is_for_all():
    np.testing.assert_array_equal(damping_at([0.5, "2 %"], HERTZ[:2], "mode"), [0.5, 0.02])
    np.testing.assert_array_equal(damping_at([[0.5, "2 %"]], HERTZ[:2], "mode"), [0.02, 0.02])


def test_derivatives_by_the_rows_and_the_modes():
    by_rows, by_mode = jax.grad(lambda rows, f: damping_at(rows, f, "mode")[0], (0, 1))(
        jnp.array(ROWS), HERTZ[2:3]
    )
    slope = -0.04 / 900
    np.testing.assert_allclose(by_rows, [[-0.75 * slope, 0.75], [-0.25 * slope, 0.25]])
    np.testing.assert_allclose(by_mode, [slope])


def test_traced_rows_that_are_out_of_order_give_no_figure():
    at = jax.jit(lambda f: damping_at([[f, 0.05], [1000, 0.01]], HERTZ, "mode"))
    np.testing.assert_allclose(at(100.0), EXPECTED)
    assert np.isnan(at(2000.0)).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[::-1], "rising order; got 100 at index 1"),
        ([[100, 0.05], [100, 0.01]], "rising order"),
        ([[-1, 0.05]], "zero or more"),
        ([[0.05, 100], [0.06, 1000]], r"rows of \[Hz, ratio\] must be a share"),
        ([[100, 0.05], [1000]], "row 2 is"),
        ([[100, 0.05], 0.02], "row 2 is"),
        (np.ones((2, 3)), r"shape \(2, 3\)"),
        ([["5 %", 0.05]], "unit of frequency"),
        ([[np.nan, 0.05]], "finite"),
    ],
)
def test_bad_rows(rows, message):
    with pytest.raises(rel.InputError, match=message):
        damping_at(rows, HERTZ, "mode")


def test_a_spectrum_takes_a_table():
    pulse = rel.pulse("half-sine", "10 g", "1 ms")
    found = rel.srs(pulse, frequencies=HERTZ, damping=ROWS)
    np.testing.assert_allclose(
        found.values, rel.srs(pulse, frequencies=HERTZ, damping=EXPECTED).values
    )
