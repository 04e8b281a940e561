import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.core.runtime import devices
from jaxrel.core.runtime.chunks import map_batches, map_chunks, redo_where


@pytest.mark.parametrize(("count", "size"), [(5, 8), (12, 5), (13, 4), (7, 1)])
def test_chunks_change_neither_values_nor_gradients(count, size):
    rows = jnp.arange(2.0 * count).reshape(count, 2)

    def cubes(rows):
        return map_chunks(lambda row: jnp.sum(row**3), rows, size)

    np.testing.assert_array_equal(cubes(rows), (rows**3).sum(1))
    np.testing.assert_array_equal(jax.grad(lambda r: cubes(r).sum())(rows), 3 * rows**2)


def weighted_cubes(x):
    """`x[0]^2 sum_i i x[i]^3`, in chunks that overlap, with lanes and results of two types."""

    def lane(own):
        return x[0] ** 2 * own[0] ** 3, own[1]

    cubes, weights = map_chunks(lane, (x, np.arange(7)), 3)
    return cubes @ weights


def weighted_cubes_hessian(x):
    weights = np.arange(7)
    hessian = np.diag(6 * x[0] ** 2 * weights * x)
    hessian[0] = hessian[:, 0] = 6 * x[0] * weights * x**2
    hessian[0, 0] = 2 * weights @ x**3
    return hessian


def in_a_scan(function):
    return lambda x: jax.lax.map(jax.checkpoint(jax.jit(function)), x[None])[0]


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_an_overlap_counts_once_in_second_derivatives(outer, inner):
    x = np.linspace(1, 2, 7)
    found = jax.jit(outer(inner(in_a_scan(weighted_cubes))))(x)
    np.testing.assert_allclose(found, weighted_cubes_hessian(x), rtol=1e-13)


def test_overlapping_chunks_under_vmap():
    x = np.linspace(1, 2, 14).reshape(7, 2)
    found = jax.jit(jax.vmap(weighted_cubes, 1))(x)
    np.testing.assert_allclose(found, x[0] ** 2 * (np.arange(7) @ x**3), rtol=1e-13)


def test_a_count_that_no_chunk_divides_costs_no_copy_of_the_lanes():
    lanes = jax.ShapeDtypeStruct((100_003, 10), float)
    compiled = jax.jit(lambda rows: map_chunks(jnp.cumsum, rows, 1000)).lower(lanes).compile()
    memory = compiled.memory_analysis()
    assert memory.temp_size_in_bytes < memory.argument_size_in_bytes / 10


@pytest.mark.parametrize(("numbers", "width"), [(1, 128), (2**20, 16), (2**24, 4)])
def test_an_accelerator_gets_wider_chunks_within_a_bound(monkeypatch, numbers, width):
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    seen = []

    def batch(chunk):
        seen.append(len(chunk))
        return (chunk[:, None] * jnp.ones(numbers)).sum(1)

    jax.eval_shape(lambda: map_batches(batch, jnp.ones(1024), 4))
    assert seen[-1] == width


@pytest.mark.parametrize("wanted", [[], [0], [6], [1, 2, 4, 6], list(range(7))])
def test_only_wanted_lanes_are_redone(wanted):
    lanes, mask = jnp.arange(1.0, 8), np.isin(np.arange(7), wanted)
    found = redo_where(jnp.asarray(mask), jnp.negative, lanes, lanes, 3)
    np.testing.assert_array_equal(found, np.where(mask, -lanes, lanes))
