"""What users may pass, as types. Importing this loads no JAX."""

import os
from collections.abc import Sequence
from typing import Protocol, TypeAlias, TypeVar

import numpy as np


class SupportsArray(Protocol):
    """An array of NumPy, JAX, pandas or PyTorch."""

    def __array__(self) -> np.ndarray: ...


class SupportsDLPack(Protocol):
    """An array of any other library, on any device."""

    def __dlpack__(self) -> object: ...


ArrayLike: TypeAlias = float | SupportsArray | SupportsDLPack | Sequence["ArrayLike"]
"""A number, an array of any library, or nested lists of them."""

Amount: TypeAlias = ArrayLike | str | Sequence["Amount"]
"""Bare numbers, or text with a unit such as "5 g", "3 %" or "1.5 dB", or lists of either."""

Direction: TypeAlias = str | ArrayLike
"""An axis such as "z" or "-x", or three numbers."""

KeyLike: TypeAlias = int | SupportsArray
"""A JAX random key of the new or the old style, or an integer seed."""

FilePath: TypeAlias = str | os.PathLike[str]

Tree = TypeVar("Tree")
"""A pytree that comes back with the structure that it went in with."""
