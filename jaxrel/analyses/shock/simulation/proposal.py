"""Importance sampling of the input, for failures that only a rare shock would cause.

Integrating the strength out is not enough where the strength is sure and the shock is not: the
probability then lies in shocks that plain trials would never draw.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from jaxrel.reliability.sampling.mixture import Mixture

_RADII = np.arange(1, 17) / 2
# Plain trials are efficient enough for a part whose likeliest failure is nearer than this.
_NEAR = 1.5
# The wide law is there to stumble on any way to fail that no ray found.
_PLAIN_SHARE, _WIDE_SHARE, _WIDE = 0.4, 0.1, 2.2
# A ray is kept if it is within this of a part's best, in the logarithm of its density of failure.
_RIVAL = 5.0


class _Need(NamedTuple):
    """Where one part wants trials. `height` is the log density of its likeliest failure."""

    height: float
    centres: np.ndarray
    shares: np.ndarray


def find_proposal(
    log_pf: Callable[[np.ndarray], np.ndarray], rays: np.ndarray, parts: np.ndarray
) -> Mixture:
    """Round normal laws, of which the first is the input's own.

    `log_pf` gives each part's chance to fail at some scores; `parts` marks those that matter.
    """
    dimension = rays.shape[1]
    if not len(rays) or not parts.any():
        return Mixture.standard(dimension)
    points = (rays[:, None] * _RADII[:, None]).reshape(-1, dimension)
    found = log_pf(np.vstack([np.zeros(dimension), points])).T[parts]
    needs = [_need(rays, row[0], row[1:].reshape(len(rays), -1)) for row in found]
    needs = sorted((need for need in needs if len(need.centres)), key=lambda need: -need.height)
    if not needs:
        return Mixture.standard(dimension)
    # Every part that needs them gets trials, and the weakest gets most.
    by_part = (softmax([need.height for need in needs]) + 1 / len(needs)) / 2
    by_part *= 1 - _PLAIN_SHARE - _WIDE_SHARE
    shares = [share * need.shares for share, need in zip(by_part, needs, strict=True)]
    centres = np.vstack([np.zeros((2, dimension)), *(need.centres for need in needs)])
    variances = np.ones_like(centres)
    variances[1] = _WIDE**2
    return Mixture(centres, variances, np.hstack([_PLAIN_SHARE, _WIDE_SHARE, *shares]))


def _need(rays: np.ndarray, at_origin: float, on_rays: np.ndarray) -> _Need:
    density = np.column_stack([np.full(len(rays), at_origin), on_rays - _RADII**2 / 2])
    radius, height = np.append(0, _RADII)[density.argmax(1)], density.max(1)
    rivals = (height >= height.max() - _RIVAL) & (radius > 0)
    if not (radius[rivals] >= _NEAR).any():
        return _Need(height.max(), rays[:0], height[:0])
    return _Need(height.max(), radius[rivals, None] * rays[rivals], softmax(height[rivals] / 2))
