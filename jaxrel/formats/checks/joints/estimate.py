"""Each part's stress at its joints, where the file has nothing but the averaged stresses.

The stress is carried to the joint along the mesh's lines from the part's own side, made to agree
with the solver's average, and raised by its uncertainty. All modes are treated alike, so that the
estimate of a sum of modes is the sum of their estimates.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from jaxrel.formats.checks.joints.layout import Joints, Stress, ratio, size
from jaxrel.structures.cells import cell_type

# For linear and for quadratic elements, as measured against parts on nodes of their own.
# A linear element's stress hardly changes along its edge, so it goes only half the way.
_EXTRAPOLATED = np.array([0.5, 1.0])
# The error of a stress that was carried along a line: shares of its change, and of itself.
_OF_CHANGE, _OF_STRESS = np.array([2.0, 0.3]), np.array([0.25, 0.1])
_LEAST_MARGIN = np.array([0.05, 0.03])
_STRAIGHT = 0.6  # the least cosine between two edges that make a line
_FITTED_ROWS = 4096


def estimated(joints: Joints, stress: Stress, modes: Stress | None = None) -> Stress:
    """At the joints' rows. Where `modes` have each part's own stress, a static `stress` takes what
    it can from them, and only the rest is estimated."""
    rest, exact = (stress, np.zeros(())) if modes is None else _beyond(modes, joints, stress)
    average = rest[joints.rows]
    scale = ratio(1, size(average).max(axis=0))

    def pooled(values: Stress) -> Float[np.ndarray, " row"]:
        return np.linalg.norm(size(values) * scale, axis=1)

    order = _is_quadratic(joints).astype(int)
    own, error, known = _carried(joints, rest, order, pooled)
    error[~known] = ratio(pooled(average), joints.weights)[~known]
    miss, balance = joints.miss(own, average), joints.balance(error[:, None] ** 2)
    surprise = np.maximum(1, ratio(pooled(miss), 2 * np.sqrt(balance.expected[:, 0])))
    own += np.multiply(miss, balance.gain[..., None], out=miss)
    doubt = surprise * np.sqrt(balance.variance[:, 0]) + _LEAST_MARGIN[order] * pooled(own)
    own += exact
    # The error may be all in the deviator, by which von Mises's criterion goes.
    pressure, whole = own[..., :3].mean(axis=2, keepdims=True), pooled(own)
    own[..., :3] -= pressure
    own *= 1 + ratio(doubt, pooled(own))[:, None, None]
    own[..., :3] += pressure * (1 + ratio(doubt, whole))[:, None, None]
    blind = (joints.weights == 0) | ~(known | joints.whole)
    own[blind] = stress[joints.rows[blind]]
    return own


def _carried(
    joints: Joints, stress: Stress, order: np.ndarray, pooled: Callable[[Stress], np.ndarray]
) -> tuple[Stress, Float[np.ndarray, " row"], Bool[np.ndarray, " row"]]:
    """Each row's stress as its own side has it, its error, and whether that side has one at all."""
    links = _links(joints)
    near, step, straight = _from_inside(joints, links, _EXTRAPOLATED[order])
    error = _OF_CHANGE[order] * pooled(_applied(step, stress))
    own = _applied(near + step, stress)
    error += np.where(straight, _OF_STRESS[order], 1) * pooled(own)
    # Midside nodes, and corners with no edge into their part, take from their neighbours.
    known, along = np.diff(near.indptr) > 0, links[joints.rows][:, joints.rows]
    for _ in range(3):
        count = along @ known.astype(float)
        fresh = ~known & (count > 0)
        mean = csr_array(along[fresh] * known / count[fresh, None])
        own[fresh] = _applied(mean, own)
        error[fresh] = mean @ error + (count[fresh] == 1) * pooled(own[fresh])
        known |= fresh
    return own, error, known


def _beyond(modes: Stress, joints: Joints, stress: Stress) -> tuple[Stress, Stress]:
    """`stress` less the sum of modes that is nearest to it, and that sum at the joints."""
    rows = np.flatnonzero(joints.slots < 0)
    rows = rows[:: 1 + len(rows) // _FITTED_ROWS]
    columns = modes[rows].mT.reshape(-1, modes.shape[1])
    shares = np.linalg.lstsq(columns, stress[rows].ravel(), rcond=1e-4)[0]
    nearest = (shares @ modes)[:, None]
    rest, exact = stress - nearest, nearest[joints.rows]
    rest[joints.rows] = joints.miss(exact, stress[joints.rows])
    return rest, exact


def _applied(matrix: csr_array, stress: Stress) -> Stress:
    return (matrix @ stress.reshape(len(stress), -1)).reshape(-1, *stress.shape[1:])


def _is_quadratic(joints: Joints) -> Bool[np.ndarray, " row"]:
    quadratic = np.ones(len(joints.slots), bool)
    for kind, cells in joints.cells.items():
        quadratic[cells] &= cell_type(kind).quadratic
    return quadratic[joints.rows]


def _links(joints: Joints) -> csr_array:
    """1 between neighbours along an element's edge, within two elements of a joint."""
    near = joints.slots >= 0
    for _ in range(2):
        touching = {k: cells[near[cells].any(axis=1)] for k, cells in joints.cells.items()}
        for cells in touching.values():
            near[cells] = True
    pairs = [cells[:, cell_type(kind).neighbours] for kind, cells in touching.items()]
    ends = np.concatenate([pair.reshape(-1, 2) for pair in pairs])
    ends = ends[ends[:, 0] != ends[:, 1]]
    links = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(near), len(near)))
    return (links + links.T).sign()


def _from_inside(
    joints: Joints, links: csr_array, extrapolated: Float[np.ndarray, " row"]
) -> tuple[csr_array, csr_array, Bool[np.ndarray, " row"]]:
    """The mean over each row's neighbours within its part, the step on from them to the joint, and
    whether there is a line of nodes to take that step along."""
    inside, x = joints.slots < 0, joints.points
    row, first = _neighbours(links, joints.rows, inside)
    line, second = _neighbours(links, first, inside)
    out, on = (x[first] - x[joints.rows[row]])[line], x[second] - x[first[line]]
    stretch = ratio((out * on).sum(axis=1), (on**2).sum(axis=1))
    cosine = ratio(stretch * np.linalg.norm(on, axis=1), np.linalg.norm(out, axis=1))
    order = np.argsort(-cosine, kind="stable")
    best = order[np.unique(line[order], return_index=True)[1]]
    best = best[cosine[best] > _STRAIGHT]
    line, second, stretch = line[best], second[best], stretch[best]
    straight = np.bincount(row[line], minlength=len(joints.rows)) > 0
    used = ~straight[row]
    used[line] = True
    share = used / np.bincount(row, used)[row]

    def matrix(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> csr_array:
        return csr_array((values, (rows, columns)), shape=(len(joints.rows), len(x)))

    slope = share[line] * stretch * extrapolated[row[line]]
    step = matrix(slope, row[line], first[line]) - matrix(slope, row[line], second)
    return matrix(share, row, first), step, straight


def _neighbours(
    links: csr_array, rows: np.ndarray, wanted: np.ndarray
) -> tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"]]:
    """Each place in `rows`, with each of its `wanted` neighbours."""
    place, other = links[rows].nonzero()
    return place[wanted[other]], other[wanted[other]]
