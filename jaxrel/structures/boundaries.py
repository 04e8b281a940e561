"""Stress where two parts meet."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import ArrayLike

from jaxrel.core.errors import Note
from jaxrel.structures.modal import ModalModel


def averaged_between_parts(
    model: ModalModel, size: ArrayLike, utilisation: ArrayLike
) -> Iterator[Note]:
    """Two parts with one stress at a node have been given their average, which one may double.

    Reading a solver's result puts that right. Arrays, and a model that was saved so, still have it.
    """
    if model.check is not None and model.check.status_of("joints") in ("corrected", "estimated"):
        return
    ids, stress = np.asarray(model.ids), np.asarray(size)
    order = np.argsort(ids, kind="stable")
    twins = (np.diff(ids[order]) == 0) & np.isclose(stress[order][1:], stress[order][:-1], 1e-6, 0)
    # A shell's two fibres share a node, and in pure bending a stress too.
    twins &= np.diff(np.asarray(model.part_index)[order]) != 0
    shared = np.concatenate([order[1:][twins], order[:-1][twins]])
    used = np.asarray(utilisation)
    if shared.size and 2 * used[shared].max() > used.max():
        row = shared[np.argmax(used[shared])]
        yield Note(
            "averaged-between-parts",
            f"The solver averaged the stress over the parts that meet at "
            f"{model.location(row)}, which is at {100 * used[row]:.3g} % of its limit. The "
            "stiffer part's own stress there can be twice as high, and could govern. Read the "
            "solver's own result with the model check, or give each part nodes of its own.",
        )
