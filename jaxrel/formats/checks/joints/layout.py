"""`Joints`: the nodes at which a solver gave several parts one average of their stresses."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from jaxrel.formats.solutions.solution import Locations
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh

Stress = Float[np.ndarray, "row mode 6"]


def averaged_rows(locations: Locations) -> Int[np.ndarray, " row"]:
    """The locations that share a node, by node; or none, unless all at a node have one stress."""
    ids, parts, stress, fibres = locations[:4]
    assert stress is not None
    order = np.argsort(ids, kind="stable")
    order = order if fibres is None else order[fibres[order] == 0]
    pairs = np.flatnonzero(np.diff(ids[order]) == 0)
    first, second = order[pairs], order[pairs + 1]
    averaged = (parts[first] != parts[second]).all() and np.array_equal(
        stress[first], stress[second]
    )
    return order[np.union1d(pairs, pairs + 1)] if averaged else pairs[:0]


def size(stress: Float[np.ndarray, "*place 6"]) -> Float[np.ndarray, " *place"]:
    """The tensor's norm, which is the same in any axes."""
    return np.sqrt(np.einsum("...c,...c,c->...", stress, stress, [1.0, 1, 1, 2, 2, 2]))


class Balance(NamedTuple):
    """What the solver's average does for stresses of known variance, by row."""

    gain: np.ndarray  # the share of the average's miss that the row takes
    variance: np.ndarray  # after it has
    expected: np.ndarray  # the variance of that miss


class Joints:
    """`rows` are the locations at such nodes, and `slots` gives each location's place among them.

    A solver averages over elements, so a part weighs as many as it has at the node.
    """

    def __init__(self, rows: np.ndarray, ids: np.ndarray, mesh: Mesh) -> None:
        self.rows, self.points = rows, np.asarray(mesh.points, float)
        self.cells = {k: np.asarray(n) for k, n in mesh.cells.items() if not cell_type(k).is_line}
        self.node = np.unique(ids[rows], return_inverse=True)[1]
        self.slots = slots_of(rows, len(ids))
        self.counts = np.zeros(len(ids), int)
        for cells in self.cells.values():
            self.counts += np.bincount(cells.ravel(), minlength=len(ids))
        self._sum = csr_array((np.ones(len(rows)), (self.node, np.arange(len(rows)))))
        self.weights = self.counts[rows] / np.maximum(self.over_node(self.counts[rows]), 1)

    def over_node(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over the rows at its node."""
        return (self._sum @ values.reshape(len(values), -1))[self.node].reshape(values.shape)

    @cached_property
    def whole(self) -> Bool[np.ndarray, " row"]:
        """False where a part's elements were not read, so that the weights are not known."""
        return self.over_node(self.weights == 0) == 0

    def miss(self, own: Stress, average: Stress) -> Stress:
        mean = self.over_node(self.weights[:, None, None] * own)
        return np.subtract(average, mean, out=mean)

    def balance(self, variance: Float[np.ndarray, "row column"]) -> Balance:
        """Least squares: the least certain part takes what the others leave of the average."""
        weights = np.where(self.whole, self.weights, 0)[:, None]
        expected = self.over_node(weights**2 * variance)
        gain = ratio(weights * variance, expected)
        return Balance(gain, variance * np.maximum(1 - gain * weights, 0), expected)


def slots_of(rows: np.ndarray, count: int) -> Int[np.ndarray, " location"]:
    slots = np.full(count, -1)
    slots[rows] = np.arange(len(rows))
    return slots


def ratio(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """Zero where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.inf)
