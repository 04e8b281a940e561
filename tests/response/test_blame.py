from types import SimpleNamespace

import numpy as np
import pytest

from jaxrel.response.blame import worst_location, worst_locations, worst_rows


@pytest.mark.parametrize("seed", range(20))
def test_the_worst_is_that_of_a_plain_search_in_any_order_of_rows(seed):
    random, parts = np.random.default_rng(seed), ("lid", "base", "pin")
    ids, fibres, owners = random.permutation(np.indices((4, 2, 3)).reshape(3, -1), axis=1)
    values = [-np.inf, 0, 1, np.nan if seed % 2 else 1]
    measures = random.choice(values, (2, len(ids)), p=[0.2, 0.2, 0.5, 0.1])
    model = SimpleNamespace(ids=ids, fibres=fibres, part_index=owners, parts=parts, location=int)

    def rank(row):
        severity = -np.where(np.isnan(measures[:, row]), np.inf, measures[:, row])
        return *severity, ids[row], fibres[row], parts[owners[row]]

    expected = [min(np.flatnonzero(owners == part), key=rank) for part in range(3)]
    assert worst_rows(model, *measures).tolist() == expected
    assert [worst_location(model, *measures, part=name) for name in parts] == expected
    assert worst_locations(model, *measures) == sorted(expected, key=rank)
    assert worst_location(model, *measures) == min(expected, key=rank)
