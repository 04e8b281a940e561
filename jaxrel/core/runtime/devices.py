"""Which devices share a kernel's work, and how arrays reach them and come back.

Every device holds all the data and does a share of the work. The mesh that shares it is kept in a
context that is part of the key of JAX's caches: so what was traced to be split is never reused
inside another split, nor the other way round.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial, wraps
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import AbstractMesh, Mesh, PartitionSpec, get_abstract_mesh, use_abstract_mesh
from jaxtyping import Array, PyTree

from jaxrel.core.errors import InputError
from jaxrel.core.runtime.program import primitives
from jaxrel.core.types import Tree

Kernel = Callable[..., PyTree]

# Such as the sparse solver, which keeps one factorisation and takes one caller at a time.
_HOST_CALLS = {"pure_callback", "io_callback", "jaxrel_linear_solve"}
# On a CPU a batch of these waits for the threads that the devices themselves run on, for ever if
# every thread has a device.
_LAPACK_CALLS = {
    *("cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu", "qr"),
    *("schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"),
}
_CHECKSUM_BLOCK = 2**16

_sharing = jax.make_user_context(default_value=None)


def split_jit(function: Kernel, solves: bool = False, **options: Any) -> Kernel:
    """`jax.jit`, for a kernel whose chunked maps are split over every device.

    It takes arrays from anywhere, and returns arrays like those of a machine with one device.
    Where a mesh is set it uses that. Inside another `jit` it is split only then, since to choose
    devices there would clash with those of the arguments. `solves` says that its derivative solves
    linear systems, which its own trace does not show.
    """

    @wraps(function)
    def on_mesh(*args: PyTree, **kwargs: PyTree) -> PyTree:
        return _shared(function, args, kwargs)

    plain, split = jax.jit(function, **options), jax.jit(on_mesh, **options)

    @wraps(function)
    def call(*args: PyTree, **kwargs: PyTree) -> PyTree:
        if jax.device_count() == 1 or (solves and _threads_are_shared()):
            return plain(*args, **kwargs)
        if not _free_to_choose():
            return (split if _users_mesh_size() > 1 else plain)(*args, **kwargs)
        args, kwargs = _unplaced((args, kwargs))
        results = split(*args, **kwargs)
        _require_same_on_all_hosts((args, kwargs), results)
        return _unplaced(results)

    return call


def device_count() -> int:
    """How many devices share the work of a `split_jit` that is called here."""
    if jax.device_count() > 1 and _free_to_choose():
        return jax.device_count()
    return max(_users_mesh_size(), mesh_size())


def mesh_size() -> int:
    """How many devices share a map that is made here."""
    mesh = _sharing.value
    return 1 if mesh is None or get_abstract_mesh().manual_axes else mesh.size


def on_accelerator() -> bool:
    """Whether work that is started here runs on anything but a CPU."""
    chosen = jax.default_device.value
    return (getattr(chosen, "platform", chosen) or jax.default_backend()) != "cpu"


def under_jit() -> bool:
    """Whether a `jit` is tracing, even one whose arguments are all constants."""
    return isinstance(_nothing(), jax.core.Tracer)


def on_each_device(function: Callable[[Array, Tree], PyTree], data: Tree) -> PyTree:
    """`function(number, data)` on each device of the mesh, stacked along a new leading axis."""
    mesh, whole = _sharing.value, PartitionSpec()

    def own_share(data: Tree) -> PyTree:
        with _sharing(None):
            results = function(jax.lax.axis_index(mesh.axis_names), data)
        return jax.lax.all_gather(results, mesh.axis_names)

    # With the check on, every loop's first state would have to be marked as varying by device.
    shared = jax.shard_map(own_share, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return _unplaced(shared(data))


@contextmanager
def without_mesh(sharing: Mesh | AbstractMesh | None = None) -> Iterator[None]:
    """For tracing what may run inside a split. JAX refuses there some operations, such as
    `zeros_like`, on arrays that were made outside under a mesh."""
    mesh = get_abstract_mesh()
    with use_abstract_mesh(mesh if mesh.manual_axes else AbstractMesh((), ())), _sharing(sharing):
        yield


def _shared(function: Kernel, args: tuple, kwargs: dict[str, PyTree]) -> PyTree:
    mesh = get_abstract_mesh()
    if mesh.explicit_axes:
        args, kwargs = _each_array(lambda a: jax.reshard(a, PartitionSpec()), (args, kwargs))
    with without_mesh(_whole_mesh() if mesh.empty else mesh):
        args, kwargs = _unplaced((args, kwargs))
        traced, outline = jax.make_jaxpr(partial(function, *args, **kwargs), return_shape=True)()
        used = primitives(traced)
        if used & _HOST_CALLS or (used & _LAPACK_CALLS and _threads_are_shared()):
            with _sharing(None):
                return function(*args, **kwargs)
        leaves = jax.core.eval_jaxpr(traced.jaxpr, traced.consts)
    return jax.tree.unflatten(jax.tree.structure(outline), leaves)


def _threads_are_shared() -> bool:
    return jax.local_device_count() > 1 and not on_accelerator()


def _free_to_choose() -> bool:
    return jax.default_device.value is None and get_abstract_mesh().empty and not under_jit()


def _users_mesh_size() -> int:
    mesh = get_abstract_mesh()
    return 1 if mesh.empty or mesh.manual_axes else mesh.size


@cache
def _whole_mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("jaxrel",))


@jax.jit
def _nothing() -> Array:
    return jax.numpy.zeros(())


def _unplaced(tree: Tree) -> Tree:
    """With no array tied to any device, since JAX refuses to mix those that are tied to others."""
    return _each_array(_UNPLACE.bind, tree)


def _each_array(function: Callable[[Array], Array], tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: function(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


def _unplace(array: Array) -> Array:
    if not isinstance(array, jax.Array) or not array.committed:
        return array
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        data = _unplace(jax.random.key_data(array))
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
    return jax.device_put(np.asarray(array), may_alias=True)


# A primitive, so that it also reaches the values, tangents and cotangents of `vmap` and `grad`.
_UNPLACE = Primitive("jaxrel_unplace")
_UNPLACE.def_impl(_unplace)
_UNPLACE.def_abstract_eval(lambda a: jax.core.ShapedArray(a.shape, a.dtype, a.weak_type))
mlir.register_lowering(_UNPLACE, lambda context, array: [array])
ad.deflinear2(_UNPLACE, lambda cotangent, _: [_UNPLACE.bind(cotangent)])
batching.defvectorized(_UNPLACE)


def _require_same_on_all_hosts(inputs: PyTree, results: PyTree) -> None:
    """Hosts that share a call must bring the same numbers, or each would get a mix of answers."""
    if jax.process_count() == 1 or all(a.is_fully_addressable for a in _concrete(results, False)):
        return
    from jax.experimental.multihost_utils import process_allgather

    arrays = _concrete(inputs, True)
    jax.block_until_ready(results)
    # As bits, which stay whole in single precision too.
    own = np.array([_checksums(array) for array in arrays], np.float64)
    with jax.core.eval_context():  # the gather refuses to run under `grad` or `vmap`
        gathered = np.asarray(process_allgather(own.view(np.uint32))).view(np.float64)
    # A GPU adds in no fixed order, so its round-off differs from one run to the next.
    slack = 1e-9 if jax.numpy.result_type(float) == np.float64 else 1e-5
    if (np.abs(gathered - gathered[0]) > slack * gathered[0, :, :1]).any():
        raise InputError(
            "the processes were given different inputs or seeds, but they share each call's work. "
            "Give them all the same. For a job of its own in each process, make its calls inside "
            "`with jax.default_device(jax.local_devices()[0]):`."
        )


def _concrete(tree: PyTree, numbers_too: bool) -> list:
    kinds = (jax.Array, np.ndarray, np.number, int, float) if numbers_too else jax.Array
    leaves = jax.tree.leaves(tree)
    return [a for a in leaves if isinstance(a, kinds) and not isinstance(a, jax.core.Tracer)]


def _checksums(array: Array | np.ndarray | float) -> np.ndarray:
    """The sum of the sizes, and a sum in which the order counts."""
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    flat, sums = np.ravel(np.asarray(array)), np.zeros(2)
    if flat.dtype == np.uint32:  # a key's small word would be lost beside its large one
        flat = flat.view(np.uint8)
    for start in range(0, flat.size, _CHECKSUM_BLOCK):
        block = flat[start : start + _CHECKSUM_BLOCK].real.astype(float)
        block[~np.isfinite(block)] = 0
        sums += np.abs(block).sum(), block @ (0.618034 * (1 + start + np.arange(block.size)) % 1)
    return sums
