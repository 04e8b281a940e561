import pytest
from scipy import constants

from jaxrel import InputError
from jaxrel.core.units import bare_ratio, find_unit, system_name, unit_system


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


@pytest.mark.parametrize("name", [None, "SI", "mm-kg-ms", "in-lb-s", "mm-s", "mm-kg-N-s", "mm-t"])
def test_a_system_is_never_guessed(name):
    with pytest.raises(InputError, match="mm-t-s"):
        unit_system(name)


@pytest.mark.parametrize(
    ("dimension", "usual", "typed"),
    [
        ("stress", "MPa", ["MPA", "mpa", "Mpa", "megapascals", "MN/m2"]),
        ("stress", "N/mm^2", ["n/mm2", "N/MM\u00b2", "N per mm2"]),
        ("stress", "psi", ["PSI", "lbf/in^2", "lb/in2"]),
        ("force", "kN", ["KN", "kn", "kilonewtons"]),
        ("acceleration", "g", ["G", "g's", "Gs", "gn", "g pk", "G-peak"]),
        ("acceleration", "mg", ["mG", "milli-g", "Milli G"]),
        ("acceleration", "m/s^2", ["mps2", "MPS2", "m_s2", "ms-2", "metres per second squared"]),
        ("acceleration", "mm/s^2", ["MM/S2", "mmps2", "millimeters/sec^2"]),
        ("acceleration", "in/s^2", ["ips2", "inch/s/s", "IN/SEC^2"]),
        ("acceleration", "ft/s^2", ["fps2", "feet/s2"]),
        ("time", "ms", ["MS", "mS", "Msec", "Milliseconds"]),
        ("time", "min", ["MIN", "Minutes"]),
        ("frequency", "kHz", ["KHZ", "khz", "kilohertz"]),
        ("length", "mm", ["MM", "millimetres"]),
        ("length", "um", ["Microns", "micrometre"]),
        ("mass", "kg", ["KG", "Kilograms"]),
        ("mass", "t", ["Mg", "tonnes"]),
        ("energy", "in*lbf", ["in-lbf", "lbf.in"]),
    ],
)
def test_any_clear_case_or_spelling(dimension, usual, typed):
    assert [find_unit(text, dimension) for text in typed] == [usual] * len(typed)


@pytest.mark.parametrize(
    ("text", "dimension"),
    [
        ("mPa", "stress"),
        ("millipascal", "stress"),
        ("Mg", "acceleration"),
        ("MG", "acceleration"),
        ("mg", "mass"),
        ("mN", "force"),
        ("mn", "force"),
        ("Ms", "time"),
        ("mhz", "frequency"),
        ("MJ", "energy"),
    ],
)
def test_milli_is_never_taken_for_mega(text, dimension):
    with pytest.raises(InputError, match="m is milli, and M is mega"):
        unit_system("m-kg-s").convert(f"1 {text}", dimension)


def test_a_mass_in_words_is_no_acceleration():
    assert find_unit("kilograms", "acceleration") is find_unit("gram", "acceleration") is None


@pytest.mark.parametrize(
    "name", ["MM-T-S", "mm_t_s", "mm, tonne, sec", "N-mm-s", "t mm s", "mm-Mg-s", "mm-N-MPa-s"]
)
def test_a_system_is_known_by_its_units(name):
    assert system_name(name) == "mm-t-s"


def test_shares_and_decibels():
    assert bare_ratio(["7 %", 0.02, "2.5percent"], "damping") == [0.07, 0.02, 0.025]
    assert bare_ratio("1.5 DB", "scatter_db") == 1.5
    assert bare_ratio("3 %", "limit") == "3 %"
    for text, name in [("3 %", "scatter_db"), ("3 dB", "cov"), ("3", "cov"), ("2,5 %", "damping")]:
        with pytest.raises(InputError, match=f"as {name}"):
            bare_ratio(text, name)
