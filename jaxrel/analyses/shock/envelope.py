"""The highest summed peak among a part's locations, for many draws of the modal peaks."""

import numpy as np
from scipy.spatial import cKDTree

_LEAF, _BRANCHES = 64, 16
_LEADERS = 256


class Envelope:
    """An exact search, by branch and bound.

    Locations that are loaded alike are put together. No amplitude is negative, so a group's
    highest in each term bounds its members' loads in every draw.
    """

    def __init__(self, amplitude: np.ndarray) -> None:
        """`amplitude` is (locations, terms), and is kept as it is."""
        self.amplitude = amplitude
        self._leaders = np.argsort(-amplitude.sum(axis=1))[:_LEADERS]
        self._levels: list[np.ndarray] = []
        if len(amplitude) > _LEADERS:
            self._order = cKDTree(amplitude, _LEAF).indices
            leaves = np.split(self._order, range(_LEAF, len(amplitude), _LEAF))
            self._levels = [np.array([amplitude[rows].max(axis=0) for rows in leaves])]
            while (count := len(self._levels[-1])) > _BRANCHES:
                starts = np.arange(0, count, _BRANCHES)
                self._levels.append(np.maximum.reduceat(self._levels[-1], starts))

    def highest(self, multiples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `multiples`, the largest entry of `amplitude @ row`, and its place."""
        loads = multiples @ self.amplitude[self._leaders].T
        highest, places = loads.max(axis=1), self._leaders[loads.argmax(axis=1)]

        def search(level: int, group: int, draws: np.ndarray) -> None:
            if level < 0:
                rows = self._order[group * _LEAF : (group + 1) * _LEAF]
                loads = multiples[draws] @ self.amplitude[rows].T
                best = loads.max(axis=1)
                higher = best > highest[draws]
                highest[draws[higher]] = best[higher]
                places[draws[higher]] = rows[loads[higher].argmax(axis=1)]
                return
            first = group * _BRANCHES
            bounds = self._levels[level][first : first + _BRANCHES] @ multiples[draws].T
            for branch in np.argsort(-bounds.sum(axis=1)):
                if len(rivals := draws[bounds[branch] > highest[draws]]):
                    search(level - 1, first + branch, rivals)

        if self._levels:
            search(len(self._levels) - 1, 0, np.arange(len(multiples)))
        return highest, places
