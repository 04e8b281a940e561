import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.core.chunks import map_chunks, redo_where


@pytest.mark.parametrize(("count", "size"), [(5, 8), (12, 5), (13, 4), (7, 1)])
def test_chunks_change_neither_values_nor_gradients(count, size):
    rows = jnp.arange(2.0 * count).reshape(count, 2)

    def cubes(rows):
        return map_chunks(lambda row: jnp.sum(row**3), rows, size)

    np.testing.assert_array_equal(cubes(rows), (rows**3).sum(1))
    np.testing.assert_array_equal(jax.grad(lambda r: cubes(r).sum())(rows), 3 * rows**2)


@pytest.mark.parametrize("wanted", [[], [0], [6], [1, 2, 4, 6], list(range(7))])
def test_only_wanted_lanes_are_redone(wanted):
    lanes, mask = jnp.arange(1.0, 8), np.isin(np.arange(7), wanted)
    found = redo_where(jnp.asarray(mask), jnp.negative, lanes, lanes, 3)
    np.testing.assert_array_equal(found, np.where(mask, -lanes, lanes))
