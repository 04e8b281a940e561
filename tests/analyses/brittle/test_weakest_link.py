import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrel as rel
from jaxrel.analyses.brittle.criteria import CRITERIA, power
from tests.structures.test_principal import turned

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

LAW = {"shape": 10.0, "scale": 400.0, "reference_volume": 2.0}
VOLUME = np.array([1.0, 2, 3, 4])
VALUES = np.array([[300.0, 200, 100], [250, 0, -250], [280, 280, -50], [-100, -200, -300]])
STRESS = turned(VALUES)
STATES = {
    "uniaxial": [300.0, 0, 0],
    "equibiaxial": [300.0, 300, 0],
    "hydrostatic": [300.0, 300, 300],
    "zero": [0.0, 0, 0],
}


def alike(values):
    return turned([values] * 4)


def exact_risk(load=1.0, threshold=0.0, values=VALUES):
    return (np.maximum(load * values - threshold, 0) / 400) ** 10 @ np.ones(3) @ VOLUME / 2


def over_the_sphere(criterion, values, shape):
    """The mean over a fine grid of directions, from the traction on each."""
    height, weights = np.polynomial.legendre.leggauss(150)
    angle = np.arange(300) * np.pi / 150
    ring = np.sqrt(1 - height**2)[:, None]
    normals = np.stack(
        np.broadcast_arrays(ring * np.cos(angle), ring * np.sin(angle), height[:, None]), -1
    )
    return weights @ felt(criterion, normals, np.asarray(values), shape).mean(axis=1)


def felt(criterion, normals, values, shape):
    normal = (normals**2 * values).sum(-1)
    shear = np.linalg.norm(normals * values - normal[..., None] * normals, axis=-1)
    if criterion == "batdorf":
        normal = (normal + np.hypot(normal, 2 * shear / 0.82)) / 2
    return np.maximum(normal, 0) ** shape


def test_independent_action_is_equation_24():
    result = rel.weakest_link(STRESS, VOLUME, **LAW)
    each = (np.maximum(VALUES, 0) / 400) ** 10 @ np.ones(3) * VOLUME / 2
    np.testing.assert_allclose(result.element_risk, each, rtol=1e-12)
    assert float(result.pf) == pytest.approx(-np.expm1(-each.sum()), rel=1e-12)
    assert float(result.beta) == pytest.approx(stats.norm.isf(float(result.pf)))
    size = float(result.populations[0].effective_size)
    assert size == pytest.approx(2 * each.sum() * (400 / 300) ** 10)
    assert float(rel.weakest_link(STRESS, VOLUME, **LAW, copies=4).risk) == pytest.approx(
        4 * each.sum()
    )
    assert "independent-action: pf 0.1" in repr(result)


def test_the_power_is_right_over_the_whole_range():
    values = np.append(10.0 ** np.random.default_rng(0).uniform(-100, 10, 999), [1, 0, -1, np.nan])
    np.testing.assert_allclose(jax.jit(power)(values, 2.5), np.maximum(values, 0) ** 2.5, 2e-13)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_criteria_agree_in_uniaxial_tension(criterion):
    for shape in (5, 10, 22.5):
        law = LAW | {"shape": shape, "criterion": criterion}
        risk = rel.weakest_link(alike([300, 0, 0]), VOLUME, **law).risk
        assert float(risk) == pytest.approx(5 * 0.75**shape, rel=1e-9)


@pytest.mark.parametrize("criterion", CRITERIA[1:])
def test_orientations_are_averaged_as_brute_force_has_it(criterion):
    values = np.vstack([VALUES[:3], [300, 0, -3000 if criterion != "batdorf" else -400]])
    for shape in (5, 22.5):
        law = LAW | {"shape": shape, "criterion": criterion}
        means = [over_the_sphere(criterion, row / 400, shape) for row in values]
        expected = np.array(means) / over_the_sphere(criterion, [1, 0, 0], shape) * VOLUME / 2
        found = rel.weakest_link(turned(values), VOLUME, **law).element_risk
        np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_flaws_in_the_surface(criterion):
    plane = np.array([[300.0, 0, 0], [150, 150, 150], [300, 300, 0], [0, 0, 250]])
    values = np.array([[300, 0], [300, 0], [300, 300], [250, -250]]) / 400
    angle = np.arange(2000) * np.pi / 2000
    normals = np.column_stack([np.cos(angle), np.sin(angle)])
    means = [felt(criterion, normals, row, 10).mean() for row in [*values, np.array([1, 0])]]
    expected = np.array(means[:4]) / means[4]
    if criterion == "independent-action":
        expected = (np.maximum(values, 0) ** 10).sum(axis=1)
    law = {"shape": 10, "scale": 400, "reference_area": 2, "criterion": criterion}
    found = rel.weakest_link(plane, area=VOLUME, **law).element_risk
    np.testing.assert_allclose(found, expected * VOLUME / 2, rtol=1e-8)


@pytest.mark.parametrize(
    "criterion", [CRITERIA[0], *(pytest.param(c, marks=pytest.mark.slow) for c in CRITERIA[1:])]
)
def test_gradients_where_principal_stresses_are_equal(criterion):
    def pf(x):
        law = {"shape": 10 * x[28], "scale": 400 * x[29], "reference_volume": 200 * x[30]}
        return rel.weakest_link(300 * x[:24].reshape(4, 6), x[24:28], **law, criterion=criterion).pf

    both = jax.jit(jax.value_and_grad(pf))
    for name, values in STATES.items():
        stress = alike(values) / 300
        stress[0] = np.append(values, [0, 0, 0]) / 300
        for modulus in (0.5, 2.25, 5):
            x = np.concatenate([stress.ravel(), VOLUME, [modulus, 1, 1]])
            steps = [[float(both(x + k * h)[0]) for k in (2, 1, -1, -2)] for h in 1e-4 * np.eye(31)]
            expected = np.array(steps) @ [-1, 8, -8, 1] / 12e-4
            allowed = 1e-15 if name == "zero" else 1e-7 * np.abs(expected[:24]).max()
            np.testing.assert_allclose(both(x)[1], expected, rtol=1e-7, atol=allowed, err_msg=name)


@pytest.mark.slow
def test_second_derivatives_and_vmap():
    def risk(stress):
        return rel.weakest_link(stress[None], 1.0, shape=4, scale=1, reference_volume=1).risk

    def polynomial(stress):
        tensor = stress[np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])]
        return jnp.trace(jnp.linalg.matrix_power(tensor, 4))

    stress = turned([[1, 1, 0.5], [1, 0.5, 0.5], [1, 1, 1], [1, 0.7, 0.2]])
    ours, exact = (jax.jit(jax.vmap(jax.hessian(f)))(stress) for f in (risk, polynomial))
    np.testing.assert_allclose(ours, exact, atol=1e-4)


@pytest.mark.parametrize("criterion", CRITERIA[:2])
@pytest.mark.parametrize("values", [[0, 0, -3e3], [0, -3e3, -3e3], [-1, -1, -1], [0, 0, 0]])
def test_compression_has_no_risk(values, criterion):
    result = rel.weakest_link(alike(values), VOLUME, **LAW | {"shape": 2}, criterion=criterion)
    assert (result.pf, result.beta, result.allowed_load(0.1)) == (0, np.inf, np.inf)
    assert not result.element_risk.any()


def test_extreme_scales_keep_their_digits():
    law = {"shape": 50, "scale": 4e8, "reference_volume": 1e-8}
    for risk in (1e-15, 1e-200, 1e3):
        result = rel.weakest_link(alike([4e8 * risk**0.02, 0, 0]), VOLUME * 1e-9, **law)
        assert float(result.pf) == pytest.approx(-np.expm1(-risk), rel=1e-11, abs=0)
    assert float(result.beta) == pytest.approx(special.ndtri_exp(-1e3))
    assert rel.weakest_link(STRESS * 1e20, VOLUME, **law).pf == 1
    unused = np.vstack([STRESS[:3], [1e30, 0, 0, 0, 0, 0]])
    found = rel.weakest_link(unused, [1, 2, 3, 0], **LAW).risk
    assert float(found) == pytest.approx(exact_risk())


def test_a_threshold_and_a_proof_test():
    options = {"threshold": 150, "load_factor": 1.1, "proof_factor": 0.95}
    result = rel.weakest_link(STRESS, VOLUME, **LAW, **options)
    proved = exact_risk(0.95, 150)
    assert float(result.risk) == pytest.approx(exact_risk(1.1, 150) - proved, rel=1e-11)
    assert float(result.proof_pf) == pytest.approx(-np.expm1(-proved), rel=1e-11)
    allowed = float(result.allowed_load(1e-3))
    assert exact_risk(1.1 * allowed, 150) - proved == pytest.approx(1.0005e-3, rel=1e-3)
    assert float(result.pf_at(allowed)) == pytest.approx(1e-3)
    assert result.pf_at(0.8) == 0
    covered = rel.weakest_link(STRESS, VOLUME, **LAW, **options | {"proof_factor": 1.1})
    assert covered.pf == 0 and covered.warnings[0].code == "proof-covers-service"
    assert rel.weakest_link(STRESS, VOLUME, **LAW, **options | {"threshold": 331}).pf == 0


@pytest.mark.slow
@pytest.mark.parametrize("criterion", CRITERIA[1:])
def test_the_criteria_agree_above_a_threshold_and_have_no_risk_below(criterion):
    law = LAW | {"threshold": 150, "criterion": criterion}
    risk = rel.weakest_link(alike([300, 0, 0]), VOLUME, **law).risk
    assert float(risk) == pytest.approx(5 * 0.375**10, rel=1e-9)
    assert rel.weakest_link(STRESS * 0.49, VOLUME, **law).pf == 0


def test_a_threshold_under_a_hot_spot_is_tabulated_closely():
    values, volume = np.outer([1500.0, 300, 250, 200], [1, 0, 0]), np.array([1e-10, 1, 2, 3])
    options = {"threshold": 100, "load_factor": 1.0, "proof_factor": 0.01}
    result = rel.weakest_link(turned(values), volume, **LAW, **options)
    loads = np.geomspace(0.2, 3, 50)
    risks = (np.maximum(np.outer(loads, values[:, 0]) - 100, 0) / 400) ** 10 @ volume / 2
    found = [float(result.pf_at(load)) for load in loads]
    np.testing.assert_allclose(found, -np.expm1(-risks), rtol=0.01)


def test_a_slip_in_the_units_is_warned_of():
    assert not rel.weakest_link(STRESS, VOLUME, **LAW).warnings
    (note,) = rel.weakest_link(STRESS, VOLUME, **LAW | {"scale": 4e8}).warnings
    assert note.code == "slight-stress"


@pytest.mark.slow
def test_a_proof_above_a_bounded_load_is_warned_of():
    load = rel.Uniform(lower=0.5, upper=1)
    result = rel.weakest_link(STRESS, VOLUME, **LAW, load_factor=load, proof_factor=1.1)
    assert result.pf == 0 and result.warnings[0].code == "proof-covers-service"


def test_the_allowed_load_has_its_closed_form():
    result = rel.weakest_link(STRESS, VOLUME, **LAW)
    for pf in (1e-15, 0.5):
        expected = (-np.log1p(-pf) / exact_risk()) ** 0.1
        assert float(result.allowed_load(pf)) == pytest.approx(expected, rel=1e-12)


def test_a_random_load_is_the_papers_interference():
    """Weibull strength (shape 10, scale 500) under a load N(250, 30), by Eq. 13."""
    law = {"shape": 10, "scale": 500, "reference_volume": 10}
    factor = rel.Normal(mean=250, std=30)
    result = rel.weakest_link(alike([1, 0, 0]), VOLUME, **law, load_factor=factor)
    assert float(result.pf) == pytest.approx(1.74198e-3, rel=1e-5)
    assert float(result.element_risk.sum()) == pytest.approx(float(result.risk))
    # A load that reverses turns compression into tension.
    factor = rel.Normal(mean=0, std=200)
    pushed, pulled = (
        float(rel.weakest_link(alike([s, 0, 0]), VOLUME, **law, load_factor=factor).pf)
        for s in (-1, 1)
    )
    assert pushed == pytest.approx(pulled) and pulled > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "proof"), [(0, 0.9), (150, None), (150, 1.2)])
@pytest.mark.parametrize(("mean", "std"), [(0.6, 0.1), (0.2, 0.8), (2.5, 0.3)])
def test_a_random_load_against_quadrature(threshold, proof, mean, std):
    def failing(load):
        screened = exact_risk(proof, threshold) if proof and load > 0 else 0
        risk = max(exact_risk(load, threshold) - screened, 0)
        return -np.expm1(-risk) * stats.norm.pdf(load, mean, std)

    edges = np.union1d(mean + std * np.arange(-12, 13), [proof or 0])
    expected = sum(
        integrate.quad(failing, *edges[i : i + 2], epsabs=0)[0] for i in range(len(edges) - 1)
    )
    options = {"threshold": threshold, "proof_factor": proof}
    result = rel.weakest_link(STRESS, VOLUME, **LAW, **options, load_factor=rel.Normal(mean, std))
    assert float(result.pf) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_gradients_through_the_load_and_its_root():
    def figures(x):
        factor = rel.Lognormal(mean=x[0], cov=0.1 * x[1])
        options = {"threshold": 100 * x[2], "proof_factor": 0.8 * x[3], "load_factor": factor}
        result = rel.weakest_link(STRESS * x[4], VOLUME, **LAW | {"shape": 10 * x[5]}, **options)
        return jnp.stack([result.beta, result.allowed_load(1e-2)])

    both, x = jax.jit(jax.jacrev(lambda x: (figures(x),) * 2, has_aux=True)), np.ones(6)
    expected = [(both(x + h)[1] - both(x - h)[1]) / 2e-6 for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(both(x)[0].T, expected, rtol=1e-5, atol=1e-8)


def test_what_is_wrong_under_jit_is_never_safe():
    pf = jax.jit(lambda s, v, m: rel.weakest_link(s, v, **LAW | {"shape": m}).pf)
    spoilt = np.vstack([STRESS[:3], np.full(6, np.nan)])
    assert np.isnan(
        [pf(spoilt, VOLUME, 9.0), pf(STRESS, -VOLUME, 9.0), pf(STRESS, VOLUME, -9.0)]
    ).all()


def test_flaws_compete_each_in_its_own_parts_and_units():
    field = rel.StaticStress(STRESS * 1e6, VOLUME * 1e-9, units="m-kg-s", part=list("abab"))
    first = rel.Flaws(10, "400 MPa", reference_volume="2 mm^3", units="in-lbf-s", parts="a")
    second = rel.Flaws(10, 400, reference_volume=1, units="mm-t-s", parts=["b"])
    result = rel.weakest_link(field, flaws=[first, second])
    each = np.asarray(rel.weakest_link(STRESS, VOLUME, **LAW).element_risk) * [1, 2, 1, 2]
    np.testing.assert_allclose(result.element_risk, each, rtol=1e-10)
    assert float(result.populations[1].risk) == pytest.approx(each[1::2].sum())
    assert "volume of b" in repr(result)
    with pytest.raises(rel.InputError, match="unknown part 'c'"):
        rel.weakest_link(field, flaws=rel.Flaws(**LAW, parts="c"))
    with pytest.raises(rel.InputError, match="need stresses on it"):
        rel.weakest_link(field, shape=10, scale="400 MPa", reference_area="1 mm2")
    with pytest.raises(rel.InputError, match="bounds need"):
        result.bounds()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"volume": [1, -2, 3, 4]}, "volume must be finite and not negative; got -2 at index 1"),
        ({"volume": [1, 2]}, "one for each point"),
        ({"volume": 0}, "every volume is zero"),
        ({"volume": None}, "give each point's volume"),
        ({"stress": STRESS[:, :3]}, r"shape \(points, 6\)"),
        ({"stress": np.where(STRESS > 200, np.inf, STRESS)}, "stress must be finite"),
        ({"reference_volume": None}, "give reference_volume"),
        ({"reference_volume": None, "reference_area": 1}, "area with reference_area"),
        ({"shape": 0}, "shape must be positive"),
        ({"scale": "400 MPa"}, "units are never guessed"),
        ({"threshold": -1}, "threshold must be finite and not negative"),
        ({"criterion": "batdorff"}, "Did you mean 'batdorf'"),
        ({"shetty_constant": 1}, "goes with the criterion"),
        ({"load_factor": -1}, "load_factor must be positive"),
        ({"flaws": rel.Flaws(**LAW)}, "shape is given beside flaws"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.weakest_link(**{"stress": STRESS, "volume": VOLUME} | LAW | options)


@pytest.mark.slow
def test_single_precision():
    with jax.enable_x64(False):
        law = {"shape": 50, "scale": 4e8, "reference_volume": 1e-8}
        for criterion in CRITERIA:
            stress, options = alike([2e8, 0, 0]), law | {"criterion": criterion}
            result = rel.weakest_link(stress, VOLUME * 1e-9, **options)
            assert result.pf.dtype == np.float32
            assert float(result.pf) == pytest.approx(0.5**50, rel=1e-3, abs=0)
        assert float(result.allowed_load(1e-6)) == pytest.approx(2 * 1e-6**0.02, rel=1e-4)
        assert rel.weakest_link(-stress, VOLUME * 1e-9, **law).pf == 0
        slope = jax.grad(lambda s: rel.weakest_link(s * 1e8, VOLUME * 1e-9, **law).beta)(
            stress / 1e8
        )
        beta = stats.norm.isf(0.5**50)
        expected = -50 * 0.5**50 / stats.norm.pdf(beta)
        assert float((slope * stress).sum() / 1e8) == pytest.approx(expected, rel=2e-3)
        law = {"shape": 10, "scale": 500, "reference_volume": 10}
        found = rel.weakest_link(alike([1, 0, 0]), VOLUME, **law, load_factor=rel.Normal(250, 30))
        assert float(found.pf) == pytest.approx(1.74198e-3, rel=1e-3)


def test_many_points_in_uneven_chunks():
    values = np.random.default_rng(0).normal(0, 80, (10_007, 3))
    stress = turned(values)
    each = (np.maximum(values, 0) / 400) ** 10 @ np.ones(3) / 2

    def risk(factor):
        result = rel.weakest_link(factor * stress, 1.0, **LAW)
        return result.risk, result.element_risk

    slope, found = jax.jit(jax.grad(risk, has_aux=True))(1.0)
    np.testing.assert_allclose(found, each, rtol=1e-9, atol=1e-30)
    assert float(slope) == pytest.approx(10 * each.sum())
