"""Checks of the map itself, on several devices: `python -m tests.core.runtime.split_maps`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType
from numpy.testing import assert_allclose, assert_array_equal

import jaxrel as rel
from jaxrel.core.runtime.chunks import map_chunks, redo_where
from jaxrel.core.runtime.devices import split_jit
from tests.core.runtime.test_chunks import in_a_scan, weighted_cubes, weighted_cubes_hessian

X = np.linspace(1, 2, 7)
VALUE = X[0] ** 2 * (np.arange(7) @ X**3)
cubes = split_jit(weighted_cubes)


def device_number(_lane):
    return jax.lax.axis_index("jaxrel")


def chunks_go_round_the_devices():
    found = split_jit(lambda x: map_chunks(device_number, x, 2))(np.zeros(14))
    assert_array_equal(found, np.arange(14) // 2 % jax.device_count())
    wanted, done = np.arange(12) % 2 == 0, np.full(12, -1, np.int32)
    found = split_jit(lambda x: redo_where(wanted, device_number, x, x, 1))(done)
    assert_array_equal(found, np.where(wanted, np.arange(12) // 2 % jax.device_count(), -1))


def transforms_see_no_split():
    for hessian in (
        jax.jacfwd(jax.jacrev(cubes)),
        jax.jacrev(jax.jacrev(cubes)),
        jax.jacrev(jax.jacfwd(cubes)),
        jax.jit(jax.hessian(in_a_scan(cubes))),
    ):
        assert_allclose(hessian(X), weighted_cubes_hessian(X), rtol=1e-13)
    assert_allclose(jax.vmap(cubes)(np.stack([X, 2 * X])), [VALUE, 32 * VALUE], rtol=1e-13)


def arrays_come_from_and_go_to_any_device():
    first, *_, last = jax.devices()
    total = cubes(jax.device_put(X, last)) + jax.device_put(1.0, first)
    assert_allclose(total, VALUE + 1, rtol=1e-13)


def a_users_mesh_splits_under_jit():
    def index(means):
        variables, loads = {"R": rel.Normal(6.0, 1.0)}, {"S": rel.Normal(means, 1.0)}
        one = jnp.ones(2)
        return rel.form(lambda R, S: R - jnp.mean(one * S), variables, batch=loads, starts=1).beta

    assert "all_gather" not in jax.jit(cubes).lower(X).as_text()
    for kind in (AxisType.Auto, AxisType.Explicit):
        with jax.set_mesh(jax.make_mesh((jax.device_count(),), ("own",), (kind,))):
            assert "all_gather" in jax.jit(cubes).lower(X).as_text()
            assert_allclose(jax.jit(jax.hessian(cubes))(X), weighted_cubes_hessian(X), rtol=1e-13)
            means = np.linspace(1, 3, 40_001)
            assert_allclose(index(means), (6 - means) / np.sqrt(2), rtol=1e-7)


def what_would_wait_for_ever_is_not_split():
    """A batch for LAPACK needs the threads that the CPU devices run on."""
    matrices = np.eye(50) + np.random.default_rng(0).normal(size=(1000, 50, 50)) / 50
    invert = split_jit(lambda a: map_chunks(jnp.linalg.inv, a, 200))
    assert_allclose(invert(matrices), np.linalg.inv(matrices), atol=1e-12)

    def on_host(x):
        return jax.pure_callback(np.sin, x, x, vmap_method="expand_dims")

    assert_array_equal(split_jit(lambda x: map_chunks(on_host, x, 2))(X), np.sin(X))


if __name__ == "__main__":
    chunks_go_round_the_devices()
    transforms_see_no_split()
    arrays_come_from_and_go_to_any_device()
    what_would_wait_for_ever_is_not_split()
    a_users_mesh_splits_under_jit()
