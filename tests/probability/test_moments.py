import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel.probability.moments import cov_of_square


@pytest.mark.parametrize(
    ("name", "law"),
    [
        *(("weibull", stats.weibull_min(shape)) for shape in (0.6, 2, 11.5948, 26, 90)),
        ("lognormal", stats.lognorm(0.3)),
        ("normal", stats.norm(5, 0.8)),
    ],
)
def test_the_squares_scatter_matches_scipy(name, law):
    expected = np.sqrt(law.moment(4) / law.moment(2) ** 2 - 1)
    assert cov_of_square(law.std() / law.mean(), name) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["weibull", "lognormal", "normal"])
def test_a_slight_scatter_doubles(name):
    assert cov_of_square(jnp.array(0.0), name) == 0
    assert cov_of_square(jnp.array(1e-9), name) == pytest.approx(2e-9, rel=1e-7)
    assert jax.grad(cov_of_square)(0.0, name) == pytest.approx(2)
