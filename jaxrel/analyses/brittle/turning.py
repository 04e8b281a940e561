"""The risk over all of a shock's instants, as a multiple of that over two instants a point.

A crack feels the greatest normal stress that its own plane ever meets. Where the principal
directions turn, two instants miss some planes; under a preload, both open the same ones. The mean
over all planes is too dear for every point, so it is taken at a sample, drawn by risk.
"""

from collections.abc import Callable, Sequence
from functools import cache

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.analyses.brittle.criteria import power
from jaxrel.analyses.brittle.peak_search import Modal, tension, tensor_sizes
from jaxrel.core.arrays import HIGHEST, safe_divide

_SAMPLE, _PLANES, _INSTANTS = 64, 600, 1024
_LITTLE = 1e-3  # of a point's risk
_STEEPEST = 100  # beyond this modulus the planes are too far apart


class Turning(eqx.Module):
    """Some points of each part, with the volume or area that each stands for.

    `states` are the two instants' stresses, and `extremes` the greatest and the least normal stress
    on each plane. Neither includes the preload, which is `steady`.
    """

    weights: Float[Array, "part sample"]
    steady: Float[Array, "part sample component"]
    states: Float[Array, "part sample 2 component"]
    extremes: Float[Array, "part sample 2 plane"]

    def factors(self, load: Array, shape: Array, threshold: Array | None) -> Float[Array, " part"]:
        planes = _planes(self.steady.shape[-1])
        steady = jnp.matmul(self.steady, planes, precision=HIGHEST)[:, :, None]
        counted = steady + load * jnp.matmul(self.states, planes, precision=HIGHEST)
        once = counted.max(axis=2, keepdims=True)
        felt = jnp.maximum(steady + (load * self.extremes).max(axis=2, keepdims=True), once)
        cut = 0.0 if threshold is None else threshold

        def ratio(higher: Array, lower: Array) -> Array:
            top = higher.max(axis=(1, 2, 3), keepdims=True)
            unit, modulus = jnp.where(top > 0, top, 1.0), jnp.minimum(shape, _STEEPEST)
            above, below = (
                (self.weights * power(each / unit, modulus).sum(axis=(2, 3))).sum(axis=1)
                for each in (higher, lower)
            )
            return safe_divide(above, below, 1.0)

        # A threshold leaves the lesser instants less weight, so the first ratio is safe without.
        return ratio(felt, once) * ratio(once - cut, counted - cut)


def sample_turning(
    history: Float[np.ndarray, "instant mode"],
    modal_at: Callable[[int], Float[np.ndarray, "mode component"]],
    states: Float[np.ndarray, "point 2 component"],
    steady: Float[np.ndarray, "point component"] | None,
    measure: Float[np.ndarray, " point"],
    parts: Int[np.ndarray, " point"],
    count: int,
    shape: float,
    levels: Sequence[float],
) -> Turning:
    """For `count` parts. The sample serves the shock at any of `levels`, and between them."""
    base = np.zeros_like(states[:, 0]) if steady is None else steady
    peaks = np.array([tension(base[:, None] + x * states, shape).max(axis=1) for x in levels])
    rows, weights = np.zeros((count, _SAMPLE), int), np.zeros((count, _SAMPLE))
    extremes = np.zeros((count, _SAMPLE, 2, _planes(states.shape[-1]).shape[1]))
    # Under a preload a weak instant can matter too.
    least = _LITTLE ** (1 / shape) if steady is None else 0.0
    for part in range(count):
        own = np.flatnonzero((parts == part) & (measure > 0))
        if peaks[:, own].any():
            picks, chances = _drawn(peaks[:, own], measure[own], shape)
            rows[part], shares = own[picks], measure[own[picks]] / chances
            weights[part] = shares / shares.max()
            for row in np.unique(rows[part]).tolist():
                floor = least * peaks[0, row] / levels[0]
                extremes[part, rows[part] == row] = _extremes(history, modal_at(row), floor)
    return Turning(weights, base[rows], states[rows], extremes)  # type: ignore[arg-type]


def _drawn(peaks: np.ndarray, measure: np.ndarray, shape: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows and their chances, evenly through the ranks of the risk: no order of points matters."""
    peaks = peaks[peaks.any(axis=1)]
    risks = measure * (peaks / peaks.max(axis=1, keepdims=True)) ** min(shape, _STEEPEST)
    chances = (risks / risks.sum(axis=1, keepdims=True)).mean(axis=0)
    order = np.argsort(-chances)
    picks = order[np.searchsorted(chances[order].cumsum(), (np.arange(_SAMPLE) + 0.499) / _SAMPLE)]
    return picks, chances[picks]


def _extremes(history: np.ndarray, modal: Modal, floor: float) -> Float[np.ndarray, "2 plane"]:
    stress = history @ modal
    sizes = tensor_sizes(stress)
    rows = np.flatnonzero(sizes > floor)
    strongest = rows[np.argsort(-sizes[rows])[:_INSTANTS]]
    rows = np.union1d(strongest, rows[:: 1 + len(rows) // _INSTANTS])
    normal = stress[rows] @ _planes(modal.shape[-1])
    return np.stack([normal.max(axis=0, initial=0), normal.min(axis=0, initial=0)])


@cache
def _planes(components: int) -> Float[np.ndarray, "component plane"]:
    """What turns a stress into the normal stress on evenly spread planes."""
    steps = np.arange(_PLANES) + 0.5
    if components == 3:
        x, y = np.cos(np.pi * steps[::5] / _PLANES), np.sin(np.pi * steps[::5] / _PLANES)
        return np.stack([x * x, y * y, 2 * x * y])
    z, angle = steps / _PLANES, np.pi * (3 - np.sqrt(5)) * steps
    x, y = np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle)
    return np.stack([x * x, y * y, z * z, 2 * x * y, 2 * y * z, 2 * z * x])
