import pytest

from jaxrel.analyses.shock.simulation.result import reliability_text


@pytest.mark.parametrize(
    ("pf", "upper", "text"),
    [(0.0123, 0.02, "98.77 %"), (0, 0.0037, "over 99.63 %"), (0, 0, "over 99.99999999 %")],
)
def test_no_failure_is_never_shown_as_certainty(pf, upper, text):
    assert reliability_text(pf, upper) == text
