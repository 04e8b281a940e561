"""What the summed peaks of the basis inputs say of where, and how often, a part can fail.

No location's peak passes its preload plus `sum_k peak_k |A_k|`. That is cheap at every location,
so it finds the ways to fail that the hottest one would hide, and it bounds the failure probability.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

_SHELLS = np.arange(0, 14.1, 0.25)
_RADIUS, _TURNS = 5.0, 4
# Rays with a larger cosine than this between them count as one.
_ALIKE, _MOST_RAYS = 0.93, 10


class PeakBounds(NamedTuple):
    """On each location's peak, from the summed peaks of the basis inputs."""

    by_part: list[np.ndarray]  # (locations, basis), for a unit of each amplitude
    preloads: list[np.ndarray]  # at the same locations
    amplitudes: Callable[[np.ndarray], np.ndarray]  # at their own, correlated, normal scores
    root: np.ndarray  # the symmetric root of those scores' correlation

    def rays(self) -> np.ndarray:
        """Unit directions of the independent scores in which some part's load grows fastest."""
        outward = self.root * np.sign(self._slopes(np.zeros(len(self.root))))[:, None]
        # By their loads, so that the order of the parts changes no trial.
        steepest = sorted(
            (self._steepest(*part) for part in self._parts), key=lambda s: -s[1].max()
        )
        found = [_distinct(rays, merit, _MOST_RAYS) for rays, merit in steepest]
        every = np.vstack([*found, _unit(outward)])
        return _distinct(every, np.linalg.norm(every, axis=1).round(), len(every))

    def most_pf(self, log_pf: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """For each part, as though every shell of scores held the highest load that it could.

        An amplitude's size is convex in its score, so it lies under its chord across the shell.
        """
        scores = np.outer(_SHELLS[1:], np.ones(len(self.root)))
        centre = np.abs(self.amplitudes(0 * scores[0]))
        rise = np.maximum(*(np.abs(self.amplitudes(side * scores)) for side in (1, -1))) - centre
        stretch = np.linalg.norm(self.root, 2)

        def highest(unit_peaks: np.ndarray, preload: np.ndarray) -> np.ndarray:
            together = np.minimum(unit_peaks @ rise.T, stretch * np.sqrt(unit_peaks**2 @ rise.T**2))
            return ((preload + unit_peaks @ centre)[:, None] + together).max(0)

        beyond = chdtrc(len(self.root), _SHELLS**2)
        within = np.exp(log_pf(np.column_stack([highest(*part) for part in self._parts])))
        return -np.diff(beyond) @ within + beyond[-1]

    @property
    def _parts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(zip(self.by_part, self.preloads, strict=True))

    def _steepest(
        self, unit_peaks: np.ndarray, preload: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each location's own direction, and its summed peak far out along that."""
        scores = np.zeros_like(unit_peaks)
        for _ in range(_TURNS):
            rays = _unit((unit_peaks * self._slopes(scores)) @ self.root)
            scores = _RADIUS * rays @ self.root
        summed = preload + np.sum(unit_peaks * np.abs(self.amplitudes(scores)), axis=1)
        return rays, summed * rays.any(1)

    def _slopes(self, scores: np.ndarray) -> np.ndarray:
        return np.abs(self.amplitudes(scores + 0.1)) - np.abs(self.amplitudes(scores - 0.1))


def _distinct(rays: np.ndarray, merit: np.ndarray, most: int) -> np.ndarray:
    """The best, then the best of those unlike it, and so on, down to half the best's merit."""
    chosen: list[int] = []
    left = np.where(merit > merit.max(initial=0) / 2, merit, 0.0)
    while len(chosen) < most and left.any():
        chosen.append(int(np.argmax(left)))
        left = np.where(rays @ rays[chosen[-1]] > _ALIKE, 0.0, left)
    return rays[chosen]


def _unit(rows: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(length > 0, length, 1.0)
