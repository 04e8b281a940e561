"""The sum of the SPC forces in each mode, where they are all that holds the structure."""

import numpy as np

from jaxrel.formats.nastran.bulk import MASSES, Bulk, Grids
from jaxrel.formats.nastran.coordinates import Frame, Vectors, in_basic_axes
from jaxrel.formats.solutions.solution import find

# Those whose forces on the structure always balance, and those that `Bulk.springs` describes.
_UNDERSTOOD = (*MASSES, "CSHEAR", "CBEND", "CELAS1", "CELAS2", "CBUSH")


def held_grids(shapes: np.ndarray | None, count: int) -> np.ndarray:
    """Whether each grid may be restrained: one of its own components is 0 in every mode."""
    return np.ones(count, bool) if shapes is None else np.count_nonzero(shapes, 1).min(axis=1) == 0


def reactions_of(
    bulk: Bulk,
    points: np.ndarray,
    frames: dict[int, Frame],
    forces: Vectors,
    held: np.ndarray,
    own_axes: bool,
) -> np.ndarray | None:
    """None unless every `held` grid is listed, since the request may have named only a set.
    `own_axes` says that the forces are known to be in each grid's own axes."""
    grids = bulk.grids
    if grids is None or _may_be_grounded(bulk, grids):
        return None
    sums = []
    for listed, values in forces():
        rows = find(grids.ids, listed)
        if (rows[held] < 0).any() or np.isin(listed, grids.ids).sum() > (rows >= 0).sum():
            return None
        loaded = np.flatnonzero((rows >= 0) & values[rows, :3].any(axis=1))
        if not own_axes and grids.moving_in[loaded].any():
            return None
        some = values[rows[loaded], None, :3].astype(float)
        if (basic := in_basic_axes(some, grids.take(loaded), points[loaded], frames)) is None:
            return None
        sums.append(basic.sum(axis=(0, 1)))
    return np.array(sums) if sums else None


def _may_be_grounded(bulk: Bulk, grids: Grids) -> bool:
    """A spring to the ground, or between unlike components, bears load that no SPC force shows."""
    if bulk.matrices or any(name not in _UNDERSTOOD for name in bulk.other_counts):
        return True
    for springs in bulk.springs:
        rows = find(springs[:, :2], grids.ids)
        if (rows < 0).any() or (springs[:, 2] != springs[:, 3]).any():
            return True
        systems = grids.moving_in[rows[springs[:, 2] != 0]]
        if (systems[:, 0] != systems[:, 1]).any():
            return True
    return False
