import jax
import numpy as np
from scipy import stats

from jaxrel.probability.draws import standard_normal


def test_draws_are_normal_independent_and_finely_spaced():
    draws = np.asarray(standard_normal(jax.random.key(0), (2, 500_000)))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws)[0, 1]) < 0.005 and abs(np.corrcoef(draws**2)[0, 1]) < 0.005
    for side in (1, -1):
        beyond = int((side * draws > 3.5).sum())
        assert stats.binomtest(beyond, draws.size, stats.norm.sf(3.5)).pvalue > 0.001
    assert len(np.unique(draws)) > draws.size - 10
