"""Gaussian noise, white or of a given PSD, as samples that are joined by straight lines."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.core.arrays import (
    as_key,
    epsilon,
    non_negative,
    on_host,
    plain_values,
    require,
    safe_sqrt,
    single,
    whole_number,
)
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount, ArrayLike, KeyLike
from jaxrel.signals.psd import Psd, band_powers
from jaxrel.signals.record import seconds

_MOST_SAMPLES = 100_000_000


def white_noise(
    density: ArrayLike, *, dt: Amount, duration: Amount, key: KeyLike, trials: int | None = None
) -> Float[Array, "*trial sample"]:
    """Independent normal samples of variance `density / (2 dt)`, from time 0 to `duration`.

    Joined by straight lines they have the density `density * sinc(f dt)^4`, which is 1 % low at 25
    samples a cycle. Works under `jit`, `vmap` and `grad`, by `density` and `key`.

    Args:
        density: one-sided, in the samples' unit squared per Hz. A two-sided density `S` per rad/s
            is `4 pi S`, so noise of unit intensity, `E[w(t) w(s)] = delta(t - s)`, is 2.
        dt: seconds, or text such as "10 us". So is `duration`.
        key: a JAX random key, or an integer seed.
        trials: the length of a leading axis of independent records. By default there is none.
    """
    level = single(non_negative(density, "density"), "density")
    dt = seconds(dt, "dt")
    shape = _shape(trials, duration, dt)
    # Single-precision draws are quicker, and a key gives the same noise in either precision.
    draws = jax.random.normal(as_key(key), shape, jnp.float32)
    return jnp.sqrt(level / (2 * dt)) * draws.astype(float)


def gaussian_noise(
    psd: Psd, *, dt: Amount, duration: Amount, key: KeyLike, trials: int | None = None
) -> Float[Array, "*trial sample"]:
    """Samples of a stationary Gaussian process with this PSD, in its unit, from time 0.

    Each line of a Fourier series has a random amplitude as well as a random phase, and the exact
    power of its band. The other arguments are those of `white_noise`. Works under `jit`, `vmap`
    and `grad`, by the PSD and `key`.
    """
    if not isinstance(psd, Psd):
        raise InputError(f"psd must be a Psd; got {type(psd).__name__}.")
    dt = seconds(dt, "dt")
    shape = _shape(trials, duration, dt)
    frequencies, levels = map(on_host, plain_values((psd.frequencies, psd.levels)))
    top = (frequencies[1:] * ((levels[1:] > 0) | (levels[:-1] > 0))).max()
    rule = f"at most {0.5 / dt:g} Hz for a dt of {dt:g} s (20 samples a cycle find peaks well)"
    require(top, lambda hertz: 2 * hertz * dt <= 1 + 1e-6, "the PSD's highest frequency", rule)
    return _fourier_series(psd, as_key(key), dt, shape)


@partial(jax.jit, static_argnames="shape")
def _fourier_series(psd: Psd, key: Array, dt: float, shape: tuple[int, ...]) -> Array:
    # A period of twice the record keeps its end from being tied to its start.
    half = max(1 << math.ceil(math.log2(shape[-1])), 512)
    line = jnp.arange(half + 1)
    powers = band_powers(psd, (jnp.arange(half + 2) - 0.5) / (2 * half * dt))
    # Under a trace, power that the samples cannot hold must not vanish in silence.
    powers = jnp.where(powers.sum() < 0.999 * psd.rms**2, jnp.nan, powers)
    real, imaginary = jax.random.normal(key, (2, *shape[:-1], half + 1), jnp.float32).astype(float)
    at_end = (line == 0) | (line == half)
    amplitude = safe_sqrt(powers) * jnp.where(at_end, 2 * half, half)
    spectrum = amplitude * jax.lax.complex(real, jnp.where(at_end, 0.0, imaginary))
    return jnp.fft.irfft(spectrum)[..., : shape[-1]]


def _shape(trials: int | None, duration: Amount, dt: float) -> tuple[int, ...]:
    leading = () if trials is None else (whole_number(trials, "trials", 1),)
    return (*leading, samples_spanning(seconds(duration, "duration"), dt))


def samples_spanning(duration: float, dt: float) -> int:
    """How many samples reach from time 0 to the first at or after `duration`."""
    refuse_tracers("counting samples", duration, dt, instead="Give duration and dt as constants.")
    # Rounding can put a whole number of intervals just over itself.
    intervals = duration / dt * (1 - 2 * epsilon())
    if intervals > _MOST_SAMPLES:
        raise InputError(
            f"a duration of {duration:g} s at a dt of {dt:g} s makes {intervals:.3g} samples. "
            "Shorten the duration, or lengthen dt."
        )
    return math.ceil(intervals) + 1
