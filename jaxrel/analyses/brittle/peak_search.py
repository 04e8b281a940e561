"""Each point's worst instant in a transient, and its worst in the opposite sense.

A stress that reverses opens other flaws on the rebound, as in torsion, where each sense pulls
along one diagonal. Flaws of both sets can break the part, so both states count.
"""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.brittle.instants import Motion, negligible
from jaxrel.core.arrays import HIGHEST, epsilon
from jaxrel.structures.principal import any_principal_values

POINTS, _INSTANTS, _MOST_PHASES = 512, 64, 2048
# An instant adds under this share of a point's risk if it stays below its root, times the peak.
_LITTLE = 1e-3
# Where a preload keeps all flaws shut, the worst instant is that of this share of the shock alone.
_SHUT = 0.1

Modal = Float[np.ndarray, "point mode component"]


def tensor_sizes(modal: Modal) -> Float[np.ndarray, "point mode"]:
    """Frobenius's norm, which no principal stress exceeds."""
    return np.sqrt(modal**2 @ _counts(modal.shape[-1]))


def tension(stress: Float[np.ndarray, "*point component"], shape: float) -> np.ndarray:
    """The uniaxial stress that has the same risk, by independent action."""
    rows = [[0, 3, 5], [3, 1, 4], [5, 4, 2]] if stress.shape[-1] == 6 else [[0, 2], [2, 1]]
    values = np.maximum(np.linalg.eigvalsh(stress[..., rows]), 0)
    top = values[..., -1]
    return top * ((values / np.maximum(top, 1e-300)[..., None]) ** shape).sum(-1) ** (1 / shape)


def likeness(modal: Modal, peaks: Float[np.ndarray, "point mode"]) -> np.ndarray:
    """Of each mode's stress to that of the point's mode with the most `peaks`. It has a sign."""
    lead = modal[np.arange(len(modal)), peaks.argmax(axis=1)] * _counts(modal.shape[2])
    lead /= np.maximum(np.abs(lead).max(axis=1, keepdims=True), 1e-300)
    return (modal @ lead[:, :, None])[..., 0]


def in_phase(
    nodal: Modal, used: np.ndarray, sizes: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Float[np.ndarray, "instant mode"]:
    """Made-up instants at which every mode is at the end of its range that adds to the stress of
    one of the hottest nodes, in either sense. `sizes` are those of the nodes that are `used`."""
    peaks = sizes * np.maximum(high, -low)
    hottest = np.argsort(-peaks.sum(axis=1))[:_MOST_PHASES]
    adds = likeness(nodal[used[hottest]], peaks[hottest]) > 0
    return np.where(np.unique(np.concatenate([adds, ~adds]), axis=0), high, low)


def _counts(components: int) -> np.ndarray:
    return np.array([1.0, 1, 1, 2, 2, 2] if components == 6 else [1.0, 1, 2])


class PeakSearch:
    """Give it the hottest points first: it passes over instants that cannot matter beside them."""

    def __init__(self, motion: Motion, weights: np.ndarray, shape: float) -> None:
        self.history = history = motion.history
        self.units, self.greatest = motion.units, np.zeros(len(motion.units))
        self.negligible = negligible(shape)
        # In single precision a higher power would underflow.
        self.power = int(min(shape, 50 if epsilon() < 1e-10 else 12))
        self.amplitudes = np.abs(history).max(axis=0)
        starts = np.arange(0, len(history), _INSTANTS)
        self.block_peaks = np.maximum.reduceat(np.abs(history), starts)
        self.blocks = np.minimum(starts[:, None] + np.arange(_INSTANTS), len(history) - 1)
        self.order = np.argsort(-self.block_peaks @ weights)
        # Every point is tried at the crests and troughs of the strongest modes.
        strongest = history[:, np.argsort(-weights * self.amplitudes)[: _INSTANTS // 2]]
        self.likely = np.resize([strongest.argmax(axis=0), strongest.argmin(axis=0)], _INSTANTS)

    def states(self, modal: Modal, steady: np.ndarray | None, parts: np.ndarray) -> np.ndarray:
        """The shock's own stresses, (points, 2, components), where they are worst with `steady`."""
        chunks = [slice(start, start + POINTS) for start in range(0, len(modal), POINTS)]
        return np.concatenate(
            [
                self._of_chunk(modal[c], None if steady is None else steady[c], parts[c])
                for c in chunks
            ]
        )

    def _of_chunk(self, modal: Modal, steady: np.ndarray | None, parts: np.ndarray) -> np.ndarray:
        count, rows = len(modal), np.arange(POINTS)
        padded = np.minimum(rows, count - 1)
        modal, parts = modal[padded], parts[padded]
        sizes = tensor_sizes(modal)
        unit, offset, floor = np.maximum(sizes @ self.amplitudes, 1e-300), None, 0.0
        if steady is not None:
            steady = steady[padded]
            unit, floor = (
                unit + tensor_sizes(steady),
                tension(steady, self.power) / self.units[parts],
            )
            offset = jax.device_put((steady / unit[:, None]).T[..., None])
        scaled = modal / unit[:, None, None]
        # The sense of an instant is the sign of its likeness to the point's strongest mode.
        senses = likeness(scaled, sizes * self.amplitudes)
        columns = np.concatenate([scaled, senses[..., None]], axis=2)
        columns = jax.device_put(np.ascontiguousarray(columns.transpose(2, 0, 1)))
        unit, sizes = unit / self.units[parts], sizes / self.units[parts, None]
        best, when = np.zeros((2, POINTS)), np.zeros((2, POINTS), int)

        def search(instants: np.ndarray) -> np.ndarray:
            found = np.asarray(_severity(columns, offset, self.history[instants].T, self.power))
            for sense, at in enumerate((found.argmax(axis=1), found.argmin(axis=1))):
                value = (1 - 2 * sense) * found[rows, at].astype(float)
                when[sense] = np.where(value > best[sense], instants[at], when[sense])
                best[sense] = np.maximum(best[sense], value)
            peaks = unit * best ** (1 / self.power)
            np.maximum.at(self.greatest, parts, peaks.max(axis=0))
            to_beat = np.maximum(peaks.min(axis=0), peaks.max(axis=0) * _LITTLE ** (1 / self.power))
            # With a preload the lesser sense may be worst at rest, which every block could beat.
            to_beat = to_beat if steady is None else peaks.max(axis=0)
            return np.maximum(to_beat, self.negligible * self.greatest[parts])

        to_beat = search(self.likely)
        bounds = floor + self.block_peaks @ sizes.T
        for block in self.order[(bounds > to_beat).any(axis=1)[self.order]]:
            if (bounds[block] > to_beat).any():
                to_beat = search(self.blocks[block])
        return (self.history[when.T] @ modal)[:count]


@partial(jax.jit, static_argnums=3)
def _severity(
    columns: Array, offset: Array | None, history: Array, power: int
) -> Float[Array, "point instant"]:
    """The risk by independent action, signed by the sense, which is the last of `columns`."""
    *components, sense = (jnp.matmul(column, history, precision=HIGHEST) for column in columns)

    def risk_of(stress: list[Array]) -> Array:
        values = any_principal_values(stress, epsilon())
        return reduce(jnp.add, (jnp.maximum(value, 0) ** power for value in values))

    risk = risk_of(components)
    if offset is not None:
        total = [each + steady for each, steady in zip(components, offset, strict=True)]
        risk = jnp.maximum(risk_of(total), _SHUT**power * risk)
    return jnp.where(sense < 0, -risk, risk)
