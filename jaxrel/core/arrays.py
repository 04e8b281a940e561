"""Array intake, checks that stand aside under `jit`, and maths that is safe to differentiate."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree
from numpy.typing import DTypeLike

from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.types import Tree
from jaxrel.core.units import bare_ratio

AnyArray: TypeAlias = np.ndarray | Array
"""On the host or on a device."""

# A GPU multiplies float32 matrices in TF32, with three digits, unless it is asked not to.
HIGHEST = jax.lax.Precision.HIGHEST
_ALIGNMENT = 64


def full_precision() -> AbstractContextManager:
    """Asks the same of the products in a user's function, while it is traced."""
    double = jnp.result_type(float) == np.float64
    return nullcontext() if double else jax.default_matmul_precision("highest")


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def array_module(*trees: PyTree) -> ModuleType:
    """NumPy for concrete values, since each eager JAX operation compiles; `jax.numpy` otherwise."""
    return jnp if is_traced(trees) else np


def on_host(array: AnyArray) -> AnyArray:
    """As a NumPy array, whose operations compile nothing. A traced one stays as it is."""
    return array if is_traced(array) else np.asarray(array)


def plain_values(tree: Tree) -> Tree:
    """Without gradients, so that the numbers can be read under an eager `grad`."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


def as_floats(value: object, name: str) -> Array:
    """`value` as a JAX array in the working precision.

    Concrete input stays concrete inside `jit`, so that it can still be checked. A share may be text
    such as "3 %", and a figure in decibels such as "1.5 dB": `name` tells which it is.
    """
    array = floats_in_place(value, name)
    if isinstance(array, jax.Array):
        return array
    with jax.ensure_compile_time_eval():
        return jax.device_put(array, may_alias=True)


def floats_in_place(value: object, name: str) -> Any:
    """As `as_floats`, but what is on the host stays there: a jitted call moves it far quicker."""
    value = bare_ratio(value, name)
    try:
        array = value if isinstance(value, jax.Array) else _as_array(value)
        if array.dtype.kind == "c":
            raise TypeError("it is complex")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a real number or an array of them: {error}") from None
    if isinstance(array, np.ndarray):
        # A copy, or a result would change when the caller reuses the array.
        return aligned_copy(array)
    if array.dtype == jnp.result_type(float) and not array.weak_type:
        return array
    with jax.ensure_compile_time_eval():
        return jnp.asarray(array, dtype=float)


def _as_array(value: object) -> AnyArray:
    if value is None or isinstance(value, str | bytes):
        raise TypeError(f"got {value!r}")
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise TypeError("it has masked entries")
    given = native(value)
    try:
        array = np.asarray(given)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(given)
    if array.dtype.kind in "mM":
        raise TypeError(f"it holds {array.dtype}; give times as seconds")
    return array if array.dtype.kind in "fc" else array.astype(float)


def as_key(seed: object) -> Array:
    """A JAX random key, from a new-style or an old-style one, or from an integer seed."""
    key = plain_number(seed)
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not -(2**63) <= key < 2**63:
            raise InputError(f"a seed must fit in 64 bits; got {key}.")
        return jax.random.key(key)
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if shape == () and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):  # type: ignore[arg-type]
        return key
    if shape == (2,) and dtype == np.uint32:
        return jax.random.wrap_key_data(key)
    raise InputError(f"key must be one jax.random.key(seed), or an integer seed; got {key!r:.60}.")


def whole_number(value: object, name: str, least: int) -> int:
    """A count. One written as a float, such as 1e6, is taken too."""
    count = plain_number(value)
    numeric = isinstance(count, int | float | np.number) and not isinstance(count, bool)
    if not numeric or not least <= count < np.inf or count != int(count):
        raise InputError(f"{name} must be a whole number of at least {least}; got {count!r}.")
    return int(count)


def plain_number(value: object) -> Any:
    """The number in an array of no axes, from any library. Anything else stays as it is."""
    given = native(value)
    held = isinstance(given, np.ndarray | jax.Array) and not given.ndim and not is_traced(given)
    return given.item() if held and jnp.issubdtype(given.dtype, jnp.number) else given


def require(values: object, holds: Callable[[np.ndarray], object], name: str, rule: str) -> None:
    """Raise `InputError` at the first entry for which `holds` is false. Traced values pass."""
    if is_traced(values):
        return
    values = np.asarray(values)
    good = np.asarray(holds(values))
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        place = f" at index {', '.join(map(str, index))}" if index else ""
        raise InputError(f"{name} must be {rule}; got {values[index]:g}{place}.")


def finite(value: object, name: str) -> Array:
    """As `as_floats`, refusing NaN and infinity."""
    array = as_floats(value, name)
    require(array, np.isfinite, name, "finite")
    return array


def positive(value: object, name: str) -> Array:
    """As `finite`, refusing zero and less."""
    array = as_floats(value, name)
    require(array, lambda x: np.isfinite(x) & (x > 0), name, "positive and finite")
    return array


def non_negative(
    value: object, name: str, intake: Callable[[object, str], Array] = as_floats
) -> Array:
    """As `positive`, allowing zero."""
    array = intake(value, name)
    require(array, lambda x: np.isfinite(x) & (x >= 0), name, "finite and not negative")
    return array


def single(array: Array, name: str) -> Array:
    """`array`, which must have no axes."""
    if array.ndim:
        raise InputError(f"{name} must be one number; got shape {array.shape}.")
    return array


def one_or_each(array: Array, count: int, name: str, item: str) -> Array:
    """`array`, which must be one number or `count` of them."""
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} must be one number, or one for each {item} ({count}); got shape {array.shape}."
        )
    return array


def one_each(array: Array, count: int, name: str, item: str) -> Array:
    """Spread one value over `count` items, or check that there is one for each."""
    one_or_each(array, count, name, item)
    return as_floats(array_module(array).broadcast_to(array, (count,)), name)


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """That to which the named shapes broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"these shapes do not broadcast: {listed}. For many values at each of many locations, "
            "put the values on an axis of their own, as in levels[:, None]."
        ) from None


def highest_in_groups(values: np.ndarray, groups: AnyArray, count: int) -> np.ndarray:
    """Of floats, on the host. A NaN is never skipped, and an empty group has minus infinity."""
    highest = np.full(count, -np.inf, values.dtype)
    with np.errstate(invalid="ignore"):
        np.maximum.at(highest, np.asarray(groups), values)
    return highest


def safe_sqrt(x: Array) -> Array:
    """The square root, with value and derivatives 0 where `x <= 0`. NaN stays NaN."""
    empty = x <= 0
    return jnp.where(empty, 0.0, jnp.sqrt(jnp.where(empty, 1.0, x)))


def safe_divide(numerator: Array | float, denominator: Array, fill: Array | float = 0.0) -> Array:
    """The quotient, or `fill` with no NaN in any derivative where the denominator is 0."""
    empty = denominator == 0
    return jnp.where(empty, fill, numerator / jnp.where(empty, 1.0, denominator))


def epsilon() -> float:
    """The spacing of floats at 1 in the working precision."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def smallest_float() -> float:
    """The least positive number that does not underflow in the working precision."""
    return float(jnp.finfo(jnp.result_type(float)).tiny)


def flag(value: object, name: str) -> bool:
    """Text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r:.60}.")
    return bool(value)


def probabilities(value: object, name: str) -> Array:
    """Targets, for which neither 0 nor 1 can be met."""
    array = as_floats(value, name)
    require(array, lambda p: (p > 0) & (p < 1), name, "between 0 and 1, such as 0.01 for 1 %")
    return array


def host_generator(key: object) -> np.random.Generator:
    """NumPy's generator for a JAX key or an integer seed."""
    return np.random.default_rng(np.asarray(jax.random.key_data(as_key(key))))


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """On a CPU, JAX takes an array that starts on a 64-byte boundary as it is."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    """In the working precision."""
    copy = aligned_empty(array.shape, jnp.result_type(float))
    copy[...] = array
    return copy


def handed_over(array: np.ndarray) -> Array:
    """For an array of floats that nothing will change again, so that its memory may be shared."""
    # One that cannot be written may be a view of a file, which can change.
    if array.dtype != jnp.result_type(float) or not array.flags.writeable:
        array = aligned_copy(array)
    with jax.ensure_compile_time_eval():
        return jax.device_put(array, may_alias=True)
