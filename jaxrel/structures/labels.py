"""The numbers and the parts' names that a user gives to locations, elements and modes."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Int

from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.types import ArrayLike

PartNames = str | Sequence[str] | np.ndarray


class LocationSet(eqx.Module):
    """The locations of a response that has its own, such as the springs beside a mesh."""

    ids: Int[np.ndarray, " location"]
    part_index: Int[np.ndarray, " location"]
    parts: tuple[str, ...] = eqx.field(static=True)
    kind: str = eqx.field(static=True)

    def __init__(self, ids: np.ndarray, part: PartNames, kind: str) -> None:
        self.ids, self.kind = numbering(ids, np.size(ids), "ids"), kind
        self.parts, self.part_index = index_parts(part, len(self.ids))


def numbering(numbers: ArrayLike | None, count: int, name: str, first: int = 1) -> np.ndarray:
    """`count` whole numbers, which by default count from `first`."""
    array = np.arange(first, first + count) if numbers is None else np.array(native(numbers))
    if array.shape != (count,) or array.dtype.kind not in "iu":
        raise InputError(f"{name} must be {count} whole numbers; got {array.dtype} {array.shape}.")
    return array


def index_parts(part: PartNames, count: int) -> tuple[tuple[str, ...], np.ndarray]:
    """The names in the order in which they first appear, and each entry's place among them."""
    labels = np.asarray(part, str)
    if labels.shape not in ((), (count,)):
        raise InputError(f"part must be one name, or {count} of them; got {labels.shape}.")
    names, first, index = np.unique(labels, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return tuple(names[order].tolist()), np.broadcast_to(np.argsort(order)[index], count).copy()
