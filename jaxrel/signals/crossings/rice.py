"""Rice's formula, for a process whose law is known."""

import math

from jaxtyping import Array

from jaxrel.core.arrays import finite, flag, non_negative, positive
from jaxrel.core.errors import InputError
from jaxrel.core.types import ArrayLike
from jaxrel.probability.derived import LawLike, as_distribution


def rice_rate(
    marginal: LawLike, *, velocity_std: ArrayLike, levels: ArrayLike, two_sided: bool = False
) -> Array:
    """The mean rate of upcrossings, `f(level) velocity_std / sqrt(2 pi)`, for the density `f`.

    It is exact where the velocity is normal and independent of the value: for any stationary
    Gaussian process, and for an oscillator with any spring and linear damping under white noise.
    Arguments broadcast. Works under `jit`, `vmap` and `grad`.

    Args:
        marginal: the process's distribution at one instant, such as `rel.Normal(0, std)`.
        velocity_std: that of its rate of change, per second.
        two_sided: the rate of leaving the band from `-level` to `level`.
    """
    law = as_distribution(marginal)
    if law is None:
        raise InputError(
            f"marginal must be a distribution, such as rel.Normal(0, 2); got {marginal!r:.60}."
        )
    speed = positive(velocity_std, "velocity_std") / math.sqrt(2 * math.pi)
    if not flag(two_sided, "two_sided"):
        return speed * law.pdf(finite(levels, "levels"))
    sizes = non_negative(levels, "two-sided levels")
    return speed * (law.pdf(sizes) + law.pdf(-sizes))
