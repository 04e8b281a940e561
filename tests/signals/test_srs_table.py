import numpy as np
import pytest

import jaxrel as rel


def test_levels_inside_below_and_above():
    table = rel.SrsTable([[100, 30], [1000, 1000]], "g")
    np.testing.assert_allclose(
        table.level_at([300, 100, 10, 5000]), [159.85, 30, 3, 1000], rtol=3e-5
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[100, 30]], "at least two rows"),
        ([[100, 30], [100, 40]], "rising order"),
        ([[100, 30], [200, 0]], "positive"),
        ([[100, 30], [200]], "real number"),
    ],
)
def test_bad_tables(rows, message):
    with pytest.raises(rel.InputError, match=message):
        rel.SrsTable(rows, "g")
