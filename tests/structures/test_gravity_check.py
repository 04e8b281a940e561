"""A static result against the factors, on a chain of springs whose static forces are known."""

import numpy as np
import pytest
from scipy.linalg import eigh

import jaxrel as rel
from jaxrel.core.errors import Note
from jaxrel.structures.gravity_check import held_to_gravity
from jaxrel.structures.model_check import ModelCheck, Outcome

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

DOUBT, COUNT, KEPT = "participation-doubtful", 12, 5
MASSES = np.random.default_rng(0).uniform(1, 2, COUNT)
STRETCH = 1e3 * (np.eye(COUNT) - np.eye(COUNT, k=-1))
VALUES, SHAPES = eigh(STRETCH.T @ STRETCH, np.diag(MASSES), subset_by_index=(0, KEPT - 1))
FACTORS, AXIAL, Z = MASSES @ SHAPES, np.eye(6)[2], np.eye(3)[2]
# Each spring bears the weight of all that lies beyond it.
UNDER_UNIT_LOAD = np.cumsum(MASSES[::-1])[::-1, None] * AXIAL
SPOILT = np.array([2.2, 0.5, 1, 3, 1])


def chain(factors=1, total=1, doubted=True):
    return rel.ModalModel(
        np.sqrt(VALUES) / (2 * np.pi),
        (FACTORS * factors)[:, None] * Z,
        1e3 * (STRETCH @ SHAPES)[..., None] * AXIAL,
        units="m-kg-s",
        total_mass=MASSES.sum() * total,
        notes=[Note(DOUBT, "")] * doubted,
        check=ModelCheck((Outcome("masses", "doubtful" if doubted else "not-tested", ""),)),
    )


def case(gravity=10, direction="-z", **told):
    return rel.GravityCase(-10 * UNDER_UNIT_LOAD, gravity=gravity, direction=direction, **told)


def codes(result):
    return {note.code for note in result.warnings} & {DOUBT, "static-mismatch"}


def test_a_static_result_that_agrees_clears_the_doubt_in_every_analysis():
    model, strength = chain(), rel.Strength(1e4, cov=0.1)
    psd, pulse = rel.Psd([[1, 0.1], [200, 0.1]], "g^2/Hz"), rel.pulse("half-sine", 5, "20 ms")
    options = {"direction": "z", "damping": 0.05}
    shock = {"scatter_db": 1, "static": case(), **options}
    nominal = rel.shock_reliability(model, pulse, strength, **shock)
    response = rel.random_response(model, psd, static=case(), **options)
    simulated = rel.simulate_shock(model, pulse, strength, trials=100, nominal=nominal, **shock)
    assert not codes(nominal) | codes(response) | codes(simulated)
    for checked in (nominal.model, response.model):
        assert checked.check.outcomes[0].status == "passed"
        np.testing.assert_array_equal(checked.participation, model.participation)
    # The case covered z alone, and says nothing of an analysis that has none.
    assert codes(rel.random_response(response.model, psd, **options)) == {DOUBT}


@pytest.mark.parametrize("told", [{"applied": -10 * Z}, {"reaction": 10 * MASSES.sum() * Z}])
def test_doubtful_factors_are_fitted_to_a_case_whose_load_is_confirmed(told):
    checked = held_to_gravity(chain(SPOILT), case(**told))
    np.testing.assert_allclose(checked.participation[:, 2], FACTORS, rtol=1e-3)
    assert checked.check.outcomes[0].status == "estimated"
    for slip in ({"gravity": 20}, {"gravity": 5}, {"direction": "z"}, {"direction": "-y"}):
        with pytest.raises(rel.InputError, match="Check its gravity"):
            held_to_gravity(chain(SPOILT), case(**told, **slip))


@pytest.mark.parametrize("factors", [SPOILT, 1.2, 0.8])
def test_a_case_that_nothing_confirms_neither_clears_nor_mends(factors):
    with pytest.raises(rel.InputError, match="in doubt, and the static result disagrees"):
        held_to_gravity(chain(factors), case())


def test_the_reaction_gives_a_doubted_total_unless_it_is_of_too_few_restraints():
    def total(share):
        static = case(reaction=10 * MASSES.sum() * share * Z)
        return held_to_gravity(chain(total=1.4), static).total_mass / MASSES.sum()

    np.testing.assert_allclose(total(1), 1, rtol=1e-6)
    np.testing.assert_allclose(total(0.5), 1.4, rtol=1e-6)


@pytest.mark.parametrize(("gravity", "flagged"), [(10, False), (9.8, False), (8, True), (13, True)])
def test_factors_that_are_not_in_doubt_stand(gravity, flagged):
    model = chain(doubted=False)
    checked = held_to_gravity(model, case(gravity))
    np.testing.assert_array_equal(checked.participation, model.participation)
    assert [note.code for note in checked.notes] == ["static-mismatch"] * flagged
    assert checked.check.outcomes[0].status == ("not-tested" if flagged else "passed")
    assert not flagged or f"is {10 / gravity:.3g} times" in checked.notes[0].message


def test_a_case_that_the_modes_hold_too_little_of_settles_nothing():
    higher = np.linalg.svd((STRETCH @ SHAPES).T)[2][-1, :, None] * AXIAL
    stress = UNDER_UNIT_LOAD + 2 * np.linalg.norm(UNDER_UNIT_LOAD) * higher
    checked = held_to_gravity(chain(1.3), rel.GravityCase(stress, gravity=1, direction="z"))
    assert checked.check.outcomes[0].status == "doubtful"
