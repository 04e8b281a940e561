"""Results as a notebook shows them, through IPython's own formatter."""

import re
from xml.etree import ElementTree

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import jaxrel as rel
from jaxrel.core.errors import Note
from jaxrel.core.printing import columns_table, lowest_rows
from jaxrel.core.text import GAP, MOST_ROWS, Table, number_text, to_html, to_text
from jaxrel.reliability.results import FormResult

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

NAME = '<b onclick="x">R&D</b> $1 $2'


def shown(result):
    """The HTML's tree, once it is known to say what the text says."""
    data, _ = DisplayFormatter().format(result)
    assert data["text/plain"] == repr(result) == str(result)
    tree = ElementTree.fromstring(data["text/html"])
    assert " ".join(tree.itertext()).split() == repr(result).split()
    assert tree.findall(".//tbody/tr/td"), type(result)
    return tree


def batch(beta):
    return FormResult(beta, beta * 0, {}, {}, np.zeros(beta.shape, int))


def test_text_and_html_come_from_the_same_blocks():
    blocks = [GAP, "title", Table([["a", "bb"], ["ccc", "1"]], hidden=2), GAP, GAP, Note("c", "m")]
    assert to_text(blocks) == "title\na    bb\nccc   1\nand 2 more\n\nWarning [c] m"
    tree = ElementTree.fromstring(to_html(blocks))
    assert [cell.text for cell in tree.iter("th")] == ["a", "bb"]
    assert [cell.text for cell in tree.iter("td")] == ["ccc", "1"]


def test_users_text_stays_text():
    page = to_html([NAME, Table([[NAME], [NAME]], hidden=1, noun=NAME), Note("code", NAME)])
    assert "".join(ElementTree.fromstring(page).itertext()).count(NAME) == 5
    assert not re.search(r"[;\"]color:(?!inherit)", page)


def test_a_million_rows_show_the_worst_and_never_hide_a_failed_one():
    beta = np.linspace(3, 9, 1_000_000)
    beta[[123_456, 999_999]] = -1.5, np.nan
    result = batch(beta)
    cells = [cell.text for cell in shown(result).iter("td")]
    assert cells[-6:] == ["123456", "-1.5000", "0", "999999", "none", "none"]
    assert len(result._repr_html_()) < 20_000 and "999,980 more problems" in repr(result)


def test_rows_keep_their_order():
    assert lowest_rows([3, -np.inf, np.nan, 1, np.inf], 3).tolist() == [1, 2, 3]
    table = columns_table({"x": (np.arange(100), ".0f")}, lowest_rows(np.arange(100)), "rows")
    assert len(table.rows) == MOST_ROWS + 1 and table.hidden == 100 - MOST_ROWS


def test_printing_is_safe_under_tracing():
    psd, seen = rel.Psd([[20, 0.01], [2000, 0.01]], "g^2/Hz"), []

    def look(traced):
        seen.extend([repr(traced), traced._repr_html_(), repr(psd)])

    jax.jit(look)(psd)
    assert seen[0] == "Psd(traced)" and "Psd(traced)" in seen[1] and seen[2] == repr(psd)
    assert repr(jax.eval_shape(lambda: psd)) == "Psd(traced)"


def test_a_plot_shows_once(monkeypatch):
    import matplotlib
    from matplotlib import pyplot

    from jaxrel.app.plots.figure import pyplot_figure

    figure = pyplot_figure((1, 1))
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "agg")
    assert DisplayFormatter().format(figure)[0]["image/png"].startswith(b"\x89PNG")
    # What pyplot holds at a cell's end is shown then, so a figure already shown must leave it.
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    assert pyplot.fignum_exists(number := figure.number)
    DisplayFormatter().format(figure)
    assert not pyplot.fignum_exists(number)


def results():
    variables = {NAME: rel.Normal(mean=5.0, std=1.0), "S": rel.Normal(mean=2.0, std=1.0)}

    def g(**x):
        return x[NAME] - x["S"]

    record = rel.pulse("half-sine", peak="50 g", duration="5 ms")
    psd = rel.Psd([[5, 0.1], [2000, 0.1]], "g^2/Hz")
    table = rel.SrsTable([[100, 20], [1000, 200]], "g")
    model = rel.spring_chain([1.0, 1.0], [1e6, 5e5], units="m-kg-s")
    strength = rel.Strength(2000.0, cov=0.1)
    rng = np.random.default_rng(0)
    runs = rel.plan_runs(variables, runs=20)
    yield from (record, psd, table, model, runs)
    yield rel.form(g, variables)
    yield rel.failure_probability(g, variables, key=0)
    yield rel.interference(*variables.values())
    yield rel.polynomial_chaos(g, variables, degree=1)
    yield rel.srs(record, frequencies=np.geomspace(10, 1000, 100))
    yield rel.energy_index([1.0], [[9.0]], peak_cov=0.2, failure_cov=0.2)
    shock = rel.shock_reliability(
        model, record, strength, direction="x", damping=0.05, energy_cov=0.2, probability=True
    )
    yield from (shock, shock.probability, jax.tree.map(lambda x: jnp.stack([x, x]), shock))
    vibration = rel.vibration_reliability(
        model, psd, strength, direction="x", damping=0.05, duration=60.0
    )
    yield from (vibration, vibration.response)
    yield rel.von_mises_distribution(np.eye(6))
    yield rel.upcrossing_rate(rng.normal(size=4000), dt=0.01, levels=np.linspace(0, 3, 100))
    yield (spec := rel.envelope_spec(rng.lognormal(size=(5, 30)), margin_db=3))
    yield spec.exceedance
    yield rel.fit_weibull(rng.weibull(8, 20))
    yield rel.weakest_link(np.ones((1, 6)), [1.0], shape=8.0, scale=9.0, reference_volume=1.0)
    yield rel.nonlinear_response(lambda x, v: x + 0.1 * v, force=np.ones(50), dt=0.01)


@pytest.mark.slow
def test_each_kind_of_result_is_a_table():
    for result in results():
        tree = shown(result)
        for note in getattr(result, "warnings", ()):
            assert note.message in "".join(tree.itertext())


def test_no_probability_is_printed_as_minus_zero():
    assert number_text(-np.expm1(0.0), ".2e") == "0.00e+00"
