"""Where a part is likeliest to fail, roughly: the centres about which its peaks are sampled.

Each ray from the origin of the peaks' normal scores is scanned for its likeliest failure, and is
then turned towards the load's gradient there. It runs on the host, so nothing is compiled.
"""

import numpy as np

from jaxrel.analyses.shock.laws import PeakLaw
from jaxrel.structures.strength import StrengthLaw

_FARTHEST, _STEPS, _ZOOMS = 40.0, 10, 4
_TURNS = 6
_LOCATIONS_A_TERM = 32
# A ray is given up where failure is this much less likely, as a logarithm, than on the best.
_HOPELESS = 40.0
# A point is left out if its density is under this share of the likeliest one's.
_LEAST_DENSITY = 1e-6
# A centre serves the points within this distance of it, and the less likely from farther.
_RADIUS = 0.5
_MOST_CENTRES, _SPARE_CENTRES = 1024, 48
_COVERING_WORK = 500_000_000


def likeliest_failures(
    amplitude: np.ndarray, peaks: PeakLaw, strength: StrengthLaw
) -> tuple[np.ndarray, np.ndarray]:
    """Points, the likeliest first, and the logarithm of the density of failure at each."""
    rows, direction = _starts(amplitude, peaks)
    for _ in range(_TURNS):
        distance, height = _scan(rows, direction, peaks, strength)
        points = distance[:, None] * direction
        kept = np.argsort(-height, kind="stable")[: np.sum(height >= height.max() - _HOPELESS)]
        rows, points, height = rows[kept], points[kept], height[kept]
        direction = gradient_direction(rows * peaks.multiples(points), peaks)
    return points, height


def gradient_direction(loads: np.ndarray, peaks: PeakLaw) -> np.ndarray:
    """The way in which the sum of each row's terms grows fastest."""
    gradient = peaks.mix(loads * peaks.log_std)
    return gradient / length(gradient)


def length(rows: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _starts(amplitude: np.ndarray, peaks: PeakLaw) -> tuple[np.ndarray, np.ndarray]:
    """Each term's own axis, where that term is likeliest to decide; and the gradient at the most
    loaded of the locations that it leads."""
    summed, terms = amplitude.sum(1), np.arange(amplitude.shape[1])
    pull, rises = amplitude * peaks.log_std, np.expm1(4 * peaks.log_std)
    leading = [(summed + amplitude[:, term] * rises[term]).argmax() for term in terms]
    hottest = np.argsort(-(summed + 4 * length(pull)[:, 0]), kind="stable")
    leader = pull.argmax(1)[hottest]
    led = amplitude[np.concatenate([hottest[leader == n][:_LOCATIONS_A_TERM] for n in terms])]
    axes = peaks.mix(np.eye(len(terms)))
    directions = np.vstack([axes / length(axes), gradient_direction(led, peaks)])
    return np.vstack([amplitude[leading], led]), directions


def _scan(
    rows: np.ndarray, direction: np.ndarray, peaks: PeakLaw, strength: StrengthLaw
) -> tuple[np.ndarray, np.ndarray]:
    """How far along each ray failure is likeliest, and its log density there."""
    growth, each = peaks.log_std * peaks.mix(direction), np.arange(len(rows))
    best, half = np.full(len(rows), _FARTHEST / 2), _FARTHEST / 2
    for _ in range(_ZOOMS):
        distances = np.maximum(best[:, None] + np.linspace(-half, half, _STEPS + 1), 0)
        loads = np.einsum("rt,rdt->rd", rows, np.exp(distances[..., None] * growth[:, None]))
        heights = strength.log_cdf(loads) - distances**2 / 2
        best, half = distances[each, heights.argmax(1)], 2 * half / _STEPS
    return best, heights.max(1)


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
        if need.max() <= _RADIUS**2:
            break
        chosen.append(int(need.argmax()))
    return chosen
