import pytest
from scipy import constants

from jaxrel import InputError
from jaxrel.core.units import find_unit, unit_system


@pytest.mark.parametrize(
    ("system", "text", "dimension", "expected"),
    [
        ("m-kg-s", "90 MPa", "stress", 9e7),
        ("mm-t-s", "90MPa", "stress", 90),
        ("mm-kg-s", "1 MPa", "stress", 1000),
        ("mm-g-s", "1 N", "force", 1e6),
        ("cm-g-s", "1 J", "energy", 1e7),
        ("m-kg-s", "1 ksi", "stress", 1000 * constants.psi),
        ("in-lbf-s", "36 ksi", "stress", 36000),
        ("in-lbf-s", "1 g", "acceleration", constants.g / constants.inch),
        ("in-lbf-s", "1 lb", "mass", constants.inch / constants.g),
        ("ft-lbf-s", "1 kg", "mass", 1 / constants.slug),
        ("mm-t-s", "2 kg", "acceleration", 2e6 * constants.g),
        ("mm-t-s", "1e3 \u00b5s", "time", 1e-3),
        ("mm-t-s", 7.5, "stress", 7.5),
    ],
)
def test_conversions(system, text, dimension, expected):
    assert unit_system(system).convert(text, dimension) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "text", ["m/s2", "m/s\u00b2", "m/s/s", "m/sec^2", "m s^-2", "m/s**2", "M/S2"]
)
def test_spellings(text):
    assert find_unit(text, "acceleration") == "m/s^2"


@pytest.mark.parametrize("text", ["90", "9e7", "90 mPa", "2,5 MPa", "1 000 MPa", "90 N", "MPa"])
def test_what_is_not_clearly_a_stress_is_refused(text):
    with pytest.raises(InputError):
        unit_system("m-kg-s").convert(text, "stress")


@pytest.mark.parametrize("name", [None, "SI", "mm-kg-ms"])
def test_a_system_is_never_guessed(name):
    with pytest.raises(InputError, match="mm-t-s"):
        unit_system(name)
