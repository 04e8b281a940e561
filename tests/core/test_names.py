import pytest

from jaxrel import InputError
from jaxrel.core.names import by_known_name, known_name


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Half Sine", "half-sine"),
        ("halfsine", "half-sine"),
        ("HALF_SINE", "half-sine"),
        (" Aluminum ", "ALUMINIUM"),
        ("p95-50", "P95/50"),
        ("Young's modulus", "youngs_modulus"),
        ("Spring1", "spring 1"),
        ("part 1 2", "PART-1-2"),
        ("part12", "PART-12"),
    ],
)
def test_a_name_is_found_in_any_clear_spelling(typed, meant):
    known = "half-sine", "ALUMINIUM", "P95/50", "youngs_modulus", "spring 1", "PART-1-2", "PART-12"
    assert known_name("name", typed, known) == meant


@pytest.mark.parametrize("typed", ["-lid", "lid-", "lids", "PLATE 15", 3, None, ["lid"]])
def test_another_name_is_not_taken_for_it(typed):
    with pytest.raises(InputError, match="unknown part"):
        known_name("part", typed, ["lid", "PLATE 1.5", "3"])


def test_names_that_differ_only_in_case_must_be_typed_exactly():
    parts = ["Steel", "STEEL"]
    assert by_known_name("part", {"STEEL": 1, "Steel": 2}, parts) == {"STEEL": 1, "Steel": 2}
    with pytest.raises(InputError, match="'steel' could be 'Steel' or 'STEEL'"):
        known_name("part", "steel", parts)


def test_a_name_may_be_given_once():
    with pytest.raises(InputError, match="given twice, as 'scatter_db' and as 'Scatter dB'"):
        by_known_name("key", {"scatter_db": 1, "Scatter dB": 2}, ["scatter_db"])
