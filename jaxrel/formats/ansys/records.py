"""What several readers of an .rst's records share. `result` is ansys-mapdl-reader's."""

from collections.abc import Collection
from typing import Any

import numpy as np

HEAD = 10  # the words of an element before its nodes: its material, type, real constants and more
MASS = 21
TARGETS, CONTACTS = (169, 170), tuple(range(171, 178))


def nodes_of(result: Any, routines: Collection[int]) -> np.ndarray:
    """The numbers of the nodes of these kinds of element."""
    words, starts = result.mesh._elem, result.mesh._elem_off
    sizes = np.diff(starts)
    chosen = np.repeat(np.isin(result.mesh.etype, list(routines)), sizes)
    chosen[(starts[:-1, None] - starts[0] + np.arange(HEAD)).ravel()] = False
    return np.setdiff1d(words[starts[0] : starts[-1]][chosen], [0])


def rest_on_nothing(result: Any, routines: Collection[int], overlays: Collection[int]) -> bool:
    """Whether these elements have a node that only they and the `overlays` have."""
    if not np.isin(result.mesh.etype, list(routines)).any():
        return False
    beneath = set(np.unique(result.mesh.etype).tolist()) - {*routines, *overlays}
    return not np.isin(nodes_of(result, routines), nodes_of(result, beneath)).all()


def has_translations(result: Any) -> bool:
    return list(result.result_dof(0)[:3]) == ["UX", "UY", "UZ"]


def in_global_axes(vectors: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """(node, set, 3), from axes that are turned about z, the new x and the new y. The library
    turns about the fixed axes, which is wrong wherever two of a node's angles are not zero."""
    if (turned := angles.any(axis=1)).any():
        from scipy.spatial.transform import Rotation

        axes = Rotation.from_euler("ZXY", angles[turned], degrees=True).as_matrix()
        vectors[turned] = vectors[turned] @ axes.swapaxes(1, 2)
    return vectors


def node_rows(result: Any, numbers: np.ndarray) -> np.ndarray:
    order = np.argsort(result.mesh.nnum)
    return order[np.searchsorted(result.mesh.nnum, numbers, sorter=order)]
