"""The proposal of every importance sampler: normal laws about some centres, and their weights.

It stands in for independent standard normal scores, on the host or in compiled code.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import AnyArray, array_module, full_precision

Numbers = TypeVar("Numbers", np.ndarray, Array)

_POINTS_AT_ONCE = 4096


class Mixture(NamedTuple):
    """A row for each centre. Its `variances` are along each axis, or one column serves all."""

    centres: AnyArray
    variances: AnyArray
    shares: AnyArray

    @staticmethod
    def standard(size: int) -> "Mixture":
        """The scores' own law, under which every weight is 1."""
        return Mixture(np.zeros((1, size)), np.ones((1, size)), np.ones(1))

    def blend(self, other: "Mixture", share: float) -> "Mixture":
        """This mixture, with `share` of its draws given to `other`."""
        return Mixture(
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.variances, other.variances]),
            np.concatenate([(1 - share) * self.shares, share * other.shares]),
        )

    def place(self, noise: Numbers, chosen: AnyArray) -> tuple[Numbers, Numbers]:
        """Points and their `log_weights`, from standard normal `noise` and the centre `chosen` for
        each of its rows. The caller draws both, and may spread them more evenly than chance."""
        xp = array_module(self, noise)
        points = self.centres[chosen] + xp.sqrt(self.variances)[chosen] * noise
        starts = range(0, len(points), _POINTS_AT_ONCE)
        pieces = [self.log_weights(points[start : start + _POINTS_AT_ONCE]) for start in starts]
        return points, xp.concatenate(pieces)

    def log_weights(self, points: Numbers) -> Numbers:
        """The logarithm of the standard normal density over the mixture's, at each point."""
        xp, (centres, variances, shares) = array_module(self, points), self
        with np.errstate(divide="ignore"), full_precision():  # a centre may have no share
            terms = xp.log(shares) - (centres**2 / variances + xp.log(variances)).sum(1) / 2
            terms = terms + points @ (centres / variances).T
            if variances.shape[1] > 1:
                terms += points**2 @ (1 - 1 / variances.T) / 2
            else:
                terms += (points**2).sum(1, keepdims=True) * (1 - 1 / variances.T) / 2
        top = terms.max(1)
        return -top - xp.log(xp.exp(terms - top[:, None]).sum(1))
