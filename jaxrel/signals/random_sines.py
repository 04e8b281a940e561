"""A family of shocks: decayed sines with random amplitudes."""

import math
from types import ModuleType
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import AnyArray, finite, non_negative, one_each, positive, require, single
from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import SI, known_unit
from jaxrel.signals.record import seconds

PerSine = Float[Array, " sine"]
Scores = TypeVar("Scores", np.ndarray, Array)

_DISTRIBUTIONS = ("normal", "lognormal")
_TIME_CONSTANTS = 4.5


class RandomSines(eqx.Module):
    """`exp(-decay t) sum_i A_i sin(2 pi f_i t)`, with random `A_i` (Guthrie, Eqs. 36 and 49).

    Args:
        mean: each amplitude's mean, in `unit`.
        std: its standard deviation: one, or one for each amplitude.
        frequencies: Hz, one for each amplitude.
        decay: in 1/s.
        unit: such as "g". `None` says that the amplitudes are in the model's own units.
        duration: seconds, or text such as "30 ms". By default `4.5 / decay`.
        distribution: of the amplitudes: "normal" or "lognormal".
        correlation: the matrix between their normal scores. By default they are independent.
    """

    mean: PerSine
    std: PerSine
    frequencies: PerSine
    decay: Float[Array, ""]
    duration: float
    correlation: Float[Array, "sine sine"] | None
    unit: str | None = eqx.field(static=True)
    distribution: str = eqx.field(static=True)

    def __init__(
        self,
        mean: ArrayLike,
        std: ArrayLike,
        frequencies: Amount,
        decay: ArrayLike,
        *,
        unit: str | None,
        duration: Amount | None = None,
        distribution: str = "normal",
        correlation: ArrayLike | None = None,
    ) -> None:
        distribution = known_name("distribution", distribution, _DISTRIBUTIONS)
        self.mean = jnp.atleast_1d((finite if distribution == "normal" else positive)(mean, "mean"))
        self.frequencies = jnp.atleast_1d(
            positive(SI.convert(frequencies, "frequency"), "frequencies")
        )
        count = self.frequencies.size
        if not count or not self.mean.shape == self.frequencies.shape == (count,):
            raise InputError(
                f"give one mean for each frequency; got shapes {self.mean.shape} and "
                f"{self.frequencies.shape}."
            )
        self.std = one_each(non_negative(std, "std"), count, "std", "frequency")
        self.decay = single(non_negative(decay, "decay"), "decay")
        if duration is None:
            require(self.decay, lambda c: c > 0, "decay", "positive, unless a duration is given")
        self.duration = seconds(
            _TIME_CONSTANTS / self.decay if duration is None else duration, "duration"
        )
        self.correlation = None if correlation is None else finite(correlation, "correlation")
        if self.correlation is not None and self.correlation.shape != (count, count):
            raise InputError(
                f"correlation must have {count} rows and columns; got {self.correlation.shape}."
            )
        self.unit = None if unit is None else known_unit(unit, "acceleration")
        self.distribution = distribution


def amplitudes_at(
    scores: Scores,
    mean: float | AnyArray,
    std: float | AnyArray,
    distribution: str,
    xp: ModuleType = np,
) -> Scores:
    """The amplitudes that have these normal scores. `xp` is NumPy or `jax.numpy`."""
    if distribution == "normal":
        return xp.add(mean, std * scores)
    # The offset keeps the root's derivative finite where there is no scatter.
    log_std = xp.sqrt(xp.log1p((std / mean) ** 2) + 1e-36)
    return mean * xp.exp(log_std * scores - log_std**2 / 2)


def sum_of_sines(
    amplitudes: np.ndarray, omega: np.ndarray, decay: float, dt: float, start: int, count: int
) -> np.ndarray:
    """(lane, count): the samples from number `start` on, of amplitudes and `omega` (lane, sine).

    Each is a coarse turn times a fine one, which spares most of the exponentials. It is done in
    double precision on the host, since a long record's phase outruns single.
    """
    width = math.isqrt(count - 1) + 1
    rate = (1j * omega - decay)[..., None] * dt
    coarse = amplitudes[..., None] * np.exp(rate * (start + width * np.arange(width)))
    samples = (coarse.swapaxes(1, 2) @ np.exp(rate * np.arange(width))).imag
    return samples.reshape(len(samples), -1)[:, :count]
