"""Other libraries' arrays as NumPy's. Importing this loads none of them, nor JAX."""

from collections.abc import Callable
from typing import Any

import numpy as np

_PLAIN = {bool, int, float, str}


def native(value: object) -> Any:
    """`value`, with each pandas, PyTorch or DLPack array as a NumPy one of the same kind.

    Lists and tuples are looked into. An array of no axes becomes a number, and a missing entry
    NaN. Anything else stays as it is, and so may an array that cannot be read: its taker says why.
    """
    if type(value) is list or type(value) is tuple:
        return value if set(map(type, value)) <= _PLAIN else type(value)(map(native, value))
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "aval"):  # JAX's have one
        return value
    for read in _readers(value):
        try:
            array = read(value)
        except (BufferError, RuntimeError, TypeError, ValueError):
            continue
        return array if array.ndim else array.item()
    return value


def _readers(value: object) -> list[Callable[..., np.ndarray]]:
    """In the order in which to try them. An array on a GPU refuses NumPy's first two."""
    if hasattr(value, "detach") and hasattr(value, "numpy"):
        return [_from_torch]
    if hasattr(value, "isna") and hasattr(value, "__array__"):
        return [_from_pandas]
    by_dlpack: list = [np.from_dlpack, _by_its_own_copy, _by_way_of_jax]
    return [np.asarray] * hasattr(value, "__array__") + by_dlpack * hasattr(value, "__dlpack__")


def _from_torch(tensor: Any) -> np.ndarray:
    narrow = tensor.is_floating_point() and tensor.element_size() < 4  # NumPy has no bfloat16
    return (tensor.float() if narrow else tensor).numpy(force=True)


def _from_pandas(table: Any) -> np.ndarray:
    array = np.asarray(table)
    if array.dtype != object:
        return array
    # Nullable columns come as objects, and the list lets NumPy find their type again.
    return np.array(np.where(np.asarray(table.isna()), np.nan, array).tolist())


def _by_its_own_copy(array: Any) -> np.ndarray:
    return np.from_dlpack(array, device="cpu")


def _by_way_of_jax(array: Any) -> np.ndarray:
    import jax

    with jax.ensure_compile_time_eval():
        return np.asarray(jax.numpy.from_dlpack(array))
