"""The drawer puts each style of series where its data say."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.image import imread

from jaxrel.core.charts import Chart, Plot, Series

EDGES = np.array([[2.0, 3], [5, 7]])


@pytest.mark.parametrize(
    ("series", "axis"),
    [
        (Series([10, 20], EDGES, style="band"), "intervaly"),
        (Series(EDGES, [10, 20], style="band"), "intervalx"),
        (Series([10, 20], [[4, 4], *EDGES], style="errors"), "intervaly"),
        (Series([2, 7], style="span"), "intervalx"),
        (Series((), [2, 7], style="span"), "intervaly"),
        (Series([2, 7], style="verticals"), "intervalx"),
        (Series((), [2, 7], style="horizontals"), "intervaly"),
    ],
)
def test_a_series_covers_its_own_range(series, axis):
    figure = Plot([[Chart("", [series], log="")]]).show()
    np.testing.assert_allclose(getattr(figure.axes[0].dataLim, axis), [2, 7])
    pyplot.close(figure)


def test_saving_takes_any_text_and_leaves_no_figure_open(tmp_path):
    text, before = r"$\unknown$", pyplot.get_fignums()
    series = [Series([1, 2], [1, 2], text)]
    Plot([[Chart(text, series, text, text, right=series)]], (4, 3), text).save(tmp_path / "a.png")
    assert imread(tmp_path / "a.png").shape[:2] == (360, 480)
    assert pyplot.get_fignums() == before
