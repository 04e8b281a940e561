import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as rel
from jaxrel.analyses.vibration.stress.locations import first_order
from tests.analyses.vibration.stress.cases import UNITS, covariance, mean_over, padded, preload
from tests.analyses.vibration.stress.test_process import OMEGA, rice_pf

# Repeated, zero and distinct eigenvalues, and no stress at all.
FACTORS = np.stack([UNITS * padded(d) for d in ([1] * 5, [1, 1], [1], [1, 0.8, 0.5, 0.3], [0])])
PUSH = np.random.default_rng(0).normal(size=(6, 5)) / 3
SPEEDS = np.array([1.0, 2, 3, 1.5, 1])


def factors_at(step):
    return FACTORS + jnp.asarray(step)[..., None, None] * PUSH


def law_at(step, loaded=True):
    """`step` is one number, or one for each location."""
    factors = factors_at(step)
    mean = preload(1, 0.5, 0.3) + jnp.asarray(step)[..., None] * PUSH[:, 0] if loaded else None
    return rel.von_mises_distribution(factors @ factors.mT, preload=mean)


def check_slope(function, rtol, step=1e-4):
    """Reverse mode against a central difference of the same compiled function."""

    @jax.jit
    def both(at):
        values, pull = jax.vjp(function, jnp.full(len(FACTORS), at))
        return values, pull(jnp.ones_like(values))[0]

    ahead, behind, slope = both(step)[0], both(-step)[0], both(0.0)[1]
    assert np.isfinite(slope).all()
    assert_allclose(slope[:-1], ((ahead - behind) / (2 * step))[:-1], rtol)


def test_the_gradient_of_a_tail():
    check_slope(lambda step: law_at(step).sf(5 + step), 1e-5)


@pytest.mark.slow
def test_the_second_derivative_of_a_tail():
    def with_slope(step):
        return jax.jvp(lambda at: law_at(at).sf(5.0), (step,), (1.0,))[1]

    both = jax.jit(lambda step: jax.jvp(with_slope, (step,), (1.0,)))
    assert_allclose(both(0.0)[1], (both(1e-4)[0] - both(-1e-4)[0]) / 2e-4, 1e-5, 1e-30)


@pytest.mark.slow
@pytest.mark.parametrize(
    "figure",
    [
        lambda step: law_at(step, loaded=False).std,
        lambda step: law_at(step, loaded=False).isf(1e-6),
    ],
    ids=["std", "quantile"],
)
def test_other_gradients(figure):
    check_slope(figure, 1e-4)


@pytest.mark.slow
def test_the_gradient_over_a_duration():
    def pf(step):
        law, rates = law_at(step), factors_at(step) * SPEEDS
        process = rel.von_mises_process(law.covariance, rates @ rates.mT, preload=law.preload)
        return process.pf(7.0, 100.0)

    # The rays turn with the axes, so a short step would difference the cubature's own error.
    check_slope(pf, 0.05, step=0.03)


@pytest.mark.slow
def test_the_gradient_over_a_duration_with_a_random_strength():
    """Against Rice's formula, in the stress, its preload, its frequency and the strength."""
    deviations = np.array([1e-3, 0.03, 0.1, 0.3])

    def pf(gains):
        matrices = covariance(1) * (gains[0] * deviations)[:, None, None] ** 2
        mean = gains[1][:, None] * preload(0.6)
        rates = matrices * (gains[2] * OMEGA)[:, None, None] ** 2
        process = rel.von_mises_process(matrices, rates, preload=mean)
        return process.pf(rel.Weibull(shape=12, scale=gains[3]), 0.1).sum()

    def exact(s, gains):
        s, mean, peer = s * gains[0], 0.6 * gains[1], stats.weibull_min(12, scale=gains[3])
        levels = mean + s * np.arange(-9, 38, 0.1)
        return mean_over(peer, lambda x: rice_pf(x / s, 0.1 * gains[2], mean / s), levels)

    expected = [
        [(exact(s, 1 + step) - exact(s, 1 - step)) / 2e-5 for s in deviations]
        for step in 1e-5 * np.eye(4)
    ]
    assert_allclose(jax.jit(jax.grad(pf))(np.ones((4, 4))), expected, 5e-4)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_a_first_order_result_refuses_a_second_derivative(outer, inner):
    def cubes(x):
        return jax.lax.map(jax.checkpoint(jax.jit(lambda at: first_order(at**3))), x[None])[0]

    assert inner(cubes)(jnp.array(2.0)) == 12
    with pytest.raises(rel.InputError, match="first derivatives only"):
        outer(inner(cubes))(jnp.array(2.0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "figure",
    [
        lambda step: law_at(0.0, loaded=False).pf(rel.Normal(mean=1 + step, std=1)),
        lambda step: rel.von_mises_distribution(covariance(1), preload=step * PUSH[:, 0]).mean,
    ],
    ids=["strength", "moments"],
)
def test_integrals_over_levels_refuse_a_second_derivative(figure):
    with pytest.raises(rel.InputError, match="first derivatives only"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(figure)), 0.0)


def test_vmap_over_locations():
    matrices = FACTORS[:3] @ FACTORS[:3].mT
    found = jax.vmap(lambda matrix: rel.von_mises_distribution(matrix).sf(3.0))(jnp.array(matrices))
    assert_allclose(found, stats.chi([5, 2, 1]).sf(3), 1e-8)


SINGLE = """
import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats
import jaxrel as rel
from tests.analyses.vibration.stress.cases import covariance, equal_axes, mean_over, preload
from tests.analyses.vibration.stress.test_process import OMEGA, rice_pf

unit, tails = 1e8, np.geomspace(1e-15, 0.5, 16)
for rank in (1, 5):
    law = rel.von_mises_distribution(covariance(*[unit**2] * rank))
    chi = stats.chi(rank, scale=unit)
    assert law.rms.dtype == np.float32
    assert_allclose(law.sf(chi.isf(tails)), tails, 1e-4)
    assert_allclose(law.cdf(chi.ppf(tails[4:])), tails[4:], 1e-4)
    assert_allclose(law.isf(tails), chi.isf(tails), 1e-5)
    assert_allclose([law.std, law.kurtosis], [chi.std(), chi.stats("k") + 3], 2e-3)
matrix, levels = covariance(unit**2), np.linspace(3, 9, 16)
for mean in (0, 100):
    process = rel.von_mises_process(matrix, matrix * OMEGA**2, preload=preload(mean * unit))
    expected = rice_pf(mean + levels, 60, mean)
    assert_allclose(process.pf(unit * (mean + levels), 60), expected, 2e-3)
    narrow = rel.Normal(mean=unit * (mean + levels), std=unit * 1e-3)
    assert_allclose(process.pf(narrow, 60), expected, 5e-3)
levels = np.geomspace(1e-12, 9, 16)
rates = rel.von_mises_process(matrix, matrix * OMEGA**2).crossing_rate(unit * levels)
assert_allclose(rates, 400 * np.exp(-(levels**2) / 2), 1e-4)

# Axes that are exactly equal, against Rice's rate for the chi process.
matrix, peer = equal_axes(2) * unit**2, stats.norm(7, 1)
process = rel.von_mises_process(matrix, matrix * OMEGA**2, preload=np.zeros(6))
def pf_at(x):
    x = np.maximum(x, 0.01)
    below = stats.chi(2).cdf(x)
    return 1 - below * np.exp(-60 * OMEGA / np.sqrt(2 * np.pi) * stats.chi(2).pdf(x) / below)
wide = rel.Normal(mean=np.full(16, 7 * unit), std=unit)
assert_allclose(process.pf(wide, 60), mean_over(peer, pf_at, np.arange(0, 12, 0.1)), 5e-3)

curve = rel.SNCurve(exponent=4, amplitude=unit, cycles=1e6)
moments = np.array([np.array([300.0, 2000]) ** k @ [1, 1] for k in (0, 1, 2, 4)]) * unit**2
damage, slope = jax.value_and_grad(lambda gain: rel.fatigue_damage(gain * moments, curve, 60))(1.0)
assert_allclose(slope, 2 * damage, 1e-4)
"""


@pytest.mark.slow
def test_single_precision():
    flags = "--xla_backend_optimization_level=0"
    environment = {"XLA_FLAGS": flags, **os.environ, "JAX_ENABLE_X64": "0"}
    root = Path(__file__).parents[4]
    subprocess.run([sys.executable, "-c", SINGLE], env=environment, cwd=root, check=True)
