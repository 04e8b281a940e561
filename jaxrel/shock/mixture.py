"""The density from which scores are drawn on the host: normal laws about some centres."""

from typing import NamedTuple

import numpy as np

# The share of draws from the true law. No weight can pass its inverse.
_DEFENSIVE = 0.1
# A point is left out if its density is under this share of the likeliest one's.
_LEAST_DENSITY = 1e-6
# A centre serves the points within this distance of it, and the less likely from farther.
_REACH = 0.5
_MOST_CENTRES, _SPARE_CENTRES = 1024, 48
_COVERING_WORK = 500_000_000
_POINTS_AT_ONCE = 4096


class Mixture(NamedTuple):
    centres: np.ndarray
    variances: np.ndarray  # along each axis, about each centre
    shares: np.ndarray

    def draw(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the logarithm of the true density over the mixture's at each."""
        chosen = random.choice(len(self.shares), count, p=self.shares)
        return self.placed(random.standard_normal((count, self.centres.shape[1])), chosen)

    def placed(self, noise: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `draw`, from standard normal `noise` and the centre `chosen` for each of its rows."""
        u = self.centres[chosen] + np.sqrt(self.variances)[chosen] * noise
        pieces = np.array_split(u, len(u) // _POINTS_AT_ONCE + 1)
        return u, np.concatenate([self._log_weights(piece) for piece in pieces])

    def _log_weights(self, u: np.ndarray) -> np.ndarray:
        centres, variances, shares = self
        constant = np.log(shares) - (centres**2 / variances + np.log(variances)).sum(1) / 2
        factors = np.hstack([centres / variances, (1 - 1 / variances) / 2])
        terms = factors @ np.hstack([u, u**2]).T + constant[:, None]
        top = terms.max(0)
        return -top - np.log(np.exp(terms - top).sum(0))

    def blend(self, other: "Mixture", share: float) -> "Mixture":
        """This mixture, with `share` of its draws given to `other`."""
        return Mixture(
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.variances, other.variances]),
            np.concatenate([(1 - share) * self.shares, share * other.shares]),
        )

    def defended(self) -> "Mixture":
        return self.blend(true_law(self.centres.shape[1]), _DEFENSIVE)


def true_law(size: int) -> Mixture:
    return Mixture(np.zeros((1, size)), np.ones((1, size)), np.ones(1))


def pool_points(points: np.ndarray, log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres that cover a part's likely failures, however many, and each one's share."""
    excess = 2 * (log_density.max() - log_density)
    kept = excess <= -2 * np.log(_LEAST_DENSITY)
    points, excess = points[kept], excess[kept]
    chosen = _covering(points, excess)
    # The root of the density, since a far point's basin can be much the wider.
    shares = np.exp(-excess[chosen] / 4)
    return points[chosen], shares / shares.sum()


def _covering(points: np.ndarray, excess: np.ndarray) -> list[int]:
    """The nearest point, then in turn the one that would add most to the estimate's variance."""
    chosen, gap, squares = [int(excess.argmin())], np.inf, (points**2).sum(1)
    affordable = min(_MOST_CENTRES, _COVERING_WORK // points.size)
    for _ in range(max(affordable, points.shape[1] + _SPARE_CENTRES)):
        last = chosen[-1]
        gap = np.minimum(gap, squares + squares[last] - 2 * (points @ points[last]))
        need = gap - excess
        if need.max() <= _REACH**2:
            break
        chosen.append(int(need.argmax()))
    return chosen
