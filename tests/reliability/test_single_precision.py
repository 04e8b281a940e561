import json

import numpy as np
import pytest
from scipy import stats

from tests.test_package import run_python

PROGRAM = """
import json, warnings
import jax, jax.numpy as jnp, numpy as np
import jaxrel as rel

warnings.simplefilter("ignore", rel.ReliabilityWarning)
stresses = {"R": rel.Lognormal(log_mean=20, log_std=0.1)}
stresses["S"] = rel.Lognormal(log_mean=18, log_std=0.3)
plane = {"u1": rel.Normal(0, 1), "u2": rel.Normal(0, 1)}

def margin(R, S, area):
    return R - S / area

def probability(method):
    result = rel.failure_probability(margin, stresses | {"area": 1.0}, key=0, method=method)
    return [float(result.pf), float(result.cov)]

corner = rel.form(lambda u1, u2: jnp.maximum(u1**2 - 8 * u2 + 16, 32 - 16 * u1 + u2), plane)
print(json.dumps({
    "batch": rel.form(margin, stresses, batch={"area": np.linspace(0.05, 2, 500)}).beta.tolist(),
    "slope": float(jax.grad(lambda a: rel.form(margin, stresses | {"area": a}).beta)(1.0)),
    "corner": float(corner.beta),
    "sampled": [probability(m) for m in ("auto", "line-sampling", "subset-simulation")],
}))
"""


@pytest.mark.slow
def test_single_precision_is_sound():
    found, scatter = json.loads(run_python(PROGRAM, "0")), 0.1**0.5
    assert found["batch"] == pytest.approx(
        (2 + np.log(np.linspace(0.05, 2, 500))) / scatter, abs=1e-3
    )
    assert found["slope"] == pytest.approx(1 / scatter, rel=1e-3)
    assert found["corner"] == pytest.approx(3.36886, abs=1e-3)
    for pf, cov in found["sampled"]:
        assert cov <= 0.05 and abs(pf - stats.norm.sf(2 / scatter)) <= 4 * cov * pf
