"""The intake of named distributions and constants."""

import math
from collections.abc import Mapping

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxrel.core.arrays import as_floats
from jaxrel.core.errors import InputError, located
from jaxrel.core.foreign import native
from jaxrel.probability.dependence import DataFrame
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.from_scipy import Variables, as_distribution


def entries_of(given: Variables | DataFrame, what: str) -> dict[str, PyTree]:
    if hasattr(given, "columns"):
        given = {name: given[name] for name in given.columns}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{what} must map names to distributions or constants; got {given!r:.60}.")
    entries = {}
    for name, value in given.items():
        with located(f"{what}: {name}"):
            law = as_distribution(value)
            entries[name] = _constant(value) if law is None else law
            if law is not None and not math.prod(law.array_shape):
                raise InputError("it has no entries.")
    return entries


def _constant(value: PyTree) -> PyTree:
    """Floats and arrays are traced, so a change compiles nothing; integer arrays become floats,
    which cannot wrap round. A single integer, text or a function stays as it is, so that it can
    set a count or choose a branch."""
    leaves = jax.tree.leaves(value, is_leaf=lambda leaf: hasattr(leaf, "cdf"))
    if any(hasattr(leaf, "cdf") for leaf in leaves):
        raise InputError(
            "it holds distributions in a container. Give each its own name, or give one "
            "distribution arrays as its parameters."
        )
    value = jax.tree.map(native, value)
    if isinstance(value, int | np.integer):
        return as_floats(value, "it") if abs(int(value)) >= 2**31 else np.asarray(value).item()
    listed = isinstance(value, list) and all(map(eqx.is_array_like, leaves))
    if listed or _kind(value) in "iu":
        return as_floats(value, "it")
    return jax.tree.map(_constant_leaf, value)


def _kind(value: object) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "f")


def _constant_leaf(leaf: PyTree) -> PyTree:
    if not (isinstance(leaf, float) or hasattr(leaf, "__array__") or hasattr(leaf, "__dlpack__")):
        return leaf
    if _kind(leaf) in "biu":
        return leaf if isinstance(leaf, jax.Array) else jax.device_put(np.array(leaf))
    return as_floats(leaf, "it")


def lanes_of(given: Variables | DataFrame, what: str) -> dict[str, PyTree]:
    lanes = entries_of(given, what)
    for name, entry in lanes.items():
        if isinstance(entry, Distribution):
            lanes[name] = entry.spread(entry.array_shape)
        elif not isinstance(entry, jax.Array):
            lanes[name] = as_floats(entry, f"{what}: {name}")
    lengths = {
        name: (entry.array_shape if isinstance(entry, Distribution) else entry.shape)[:1]
        for name, entry in lanes.items()
    }
    if len(set(lengths.values())) > 1 or {(), (0,)} & set(lengths.values()):
        found = ", ".join(f"{name} has {n[0] if n else 'no axis'}" for name, n in lengths.items())
        raise InputError(
            f"{what}: every entry needs one leading length, of at least 1; {found}. What is "
            "shared goes in variables."
        )
    return lanes
