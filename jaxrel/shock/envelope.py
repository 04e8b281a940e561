"""The highest summed peak among a part's locations, for many draws of the modal peaks."""

import numpy as np

_LEADERS = 256
_DRAWS_TOGETHER = 64


def highest_load(amplitude: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """For each row of `multiples`, the largest entry of `amplitude @ row`. It is exact."""
    if len(amplitude) <= _LEADERS:
        return (amplitude @ multiples.T).max(0)
    hottest = np.argpartition(-(amplitude @ multiples.mean(0)), _LEADERS)[:_LEADERS]
    highest = (amplitude[hottest] @ multiples.T).max(0)
    scaled = multiples / np.where(highest > 0, highest, 1)[:, None]
    # Draws that one mode leads are screened together, which keeps their bound close.
    groups = _groups(np.argsort((scaled * amplitude[hottest].max(0)).argmax(1)))
    # No amplitude is negative, so a location under 1 here is under `highest` in the whole group.
    rivals = np.array([scaled[group].max(0) for group in groups]) @ amplitude.T > 1
    for group, rows in zip(groups, rivals, strict=True):
        loads = amplitude[rows] @ multiples[group].T
        highest[group] = np.maximum(highest[group], loads.max(0, initial=0))
    return highest


def worst_location(amplitude: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    groups = _groups(multiples)
    return np.concatenate([(group @ amplitude.T).argmax(1) for group in groups])


def _groups(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + _DRAWS_TOGETHER] for start in range(0, len(rows), _DRAWS_TOGETHER)]
