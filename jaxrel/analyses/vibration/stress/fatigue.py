"""Fatigue damage under random stress, by Miner's sum on an S-N curve."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxrel.analyses.vibration.stress.intake import place, unless_unsound
from jaxrel.core.arrays import (
    AnyArray,
    as_floats,
    common_shape,
    epsilon,
    on_host,
    safe_divide,
)
from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.core.types import ArrayLike
from jaxrel.probability.parameters import checked
from jaxrel.structures.fatigue import SNCurve, checked_positive

METHODS = ("dirlik", "narrow-band")
# Moments from separate integrals may break their inequalities by this share.
_SLACK = 1e-3


def fatigue_damage(
    moments: ArrayLike,
    curve: SNCurve,
    duration: ArrayLike,
    *,
    method: str = "dirlik",
    mean_stress: ArrayLike | None = None,
) -> Array:
    """The expected Miner's sum after `duration` seconds of a stationary Gaussian stress.

    `moments` is (..., 4): the integrals of `f^k G(f)` for `k` = 0, 1, 2 and 4, with `f` in Hz and
    `G` the stress's one-sided density per Hz. "narrow-band" counts a Rayleigh amplitude at each
    upcrossing of the mean, and errs high; "dirlik" is a fit to rainflow counts. A tensile
    `mean_stress` lowers the curve by Goodman's line, and a compressive one earns no credit.
    """
    method = known_name("fatigue method", method, METHODS)
    if not isinstance(curve, SNCurve):
        raise InputError(f"curve must be an SNCurve; got {curve!r:.60}.")
    curve.check_for_mean(mean_stress is not None)
    spectral, time = _as_moments(moments), checked_positive(duration, "duration")
    mean = as_floats(0.0 if mean_stress is None else mean_stress, "mean_stress")
    mean = checked(mean, lambda x: (x > -np.inf) & (x < np.inf), "mean_stress", "finite")
    common_shape(
        moments=spectral.shape[:-1], duration=time.shape, mean_stress=mean.shape, **curve.shapes()
    )
    return _damage(spectral, curve, time, mean, method)


def _as_moments(value: ArrayLike) -> Array:
    array = as_floats(value, "moments")
    if array.shape[-1:] != (4,):
        raise InputError(f"moments must be (..., 4): m0, m1, m2 and m4; got shape {array.shape}.")
    array = checked(array, lambda m: (m >= 0) & (m < np.inf), "moments", "finite and not negative")
    return unless_unsound(array, _have_spectrum, (on_host(array),), partial(_explain, array))


def _have_spectrum(moments: AnyArray) -> AnyArray:
    """Hoelder's inequalities."""
    m0, m1, m2, m4 = (moments[..., order] for order in range(4))
    loose = 1 + _SLACK
    return (m1 <= loose * m0**0.5 * m2**0.5) & (m2 <= loose * m1 ** (2 / 3) * m4 ** (1 / 3))


def _explain(moments: Array, index: tuple) -> str:
    return (
        f"{place('moments', index)}: no spectrum has {np.asarray(moments)[index]}. Give m0, m1, "
        "m2 and m4 in that order, all with frequency in Hz."
    )


@partial(jax.jit, static_argnums=4)
def _damage(
    moments: Float[Array, "*location 4"], curve: SNCurve, duration: Array, mean: Array, method: str
) -> Array:
    still = moments[..., 2] == 0
    m0, m1, m2, m4 = jnp.moveaxis(jnp.where(still[..., None], 1.0, moments), -1, 0)
    # Roots come first: a quotient's derivative squares the divisor, which overflows in pascals.
    rms, speed = jnp.sqrt(m0), jnp.sqrt(m2)
    frequency, m = speed / rms, curve.exponent
    equivalent = 2**0.5 * rms * jnp.exp(gammaln(1 + m / 2) / m)
    damage = frequency * duration * curve.per_cycle(equivalent, mean)
    if method == "dirlik":
        damage *= _dirlik(m1 / rms / speed, frequency * speed / jnp.sqrt(m4), m)
    damage = jnp.where(still & ~jnp.isnan(damage), 0.0, damage)
    return jnp.where(curve.is_broken_by(mean), jnp.inf, damage)


def _dirlik(alpha1: Array, alpha2: Array, m: Array) -> Array:
    """Dirlik's damage over the narrow-band one, from the bandwidths `m1 / sqrt(m0 m2)` and
    `m2 / sqrt(m0 m4)`. Its amplitudes mix an exponential law and two Rayleigh laws."""
    # At a single frequency the coefficients are 0 / 0, and the ratio tends to 1.
    line = 1 - alpha2 < epsilon() ** 0.5
    gamma = jnp.where(line, 0.5, alpha2)
    mean_frequency = gamma * jnp.where(line, 0.75, jnp.clip(alpha1, alpha2, 1.0))
    half = (1 - gamma) * (1 + gamma) / 2
    d1 = jnp.maximum((mean_frequency - gamma**2) / (1 - half), epsilon() ** 2)
    rest = 1 - gamma - d1 + d1**2
    r = jnp.clip(safe_divide(gamma - mean_frequency - d1**2, rest), -1.0, 1.0)
    # D2 and D3 are written out, since a broad band's `1 - D1 - D2` would be all round-off.
    common = (1 - gamma) ** 2 - d1 * half + 2 * d1**2
    d2, d3 = rest**2 / common, d1 * (half + d1 * (half + 2 * gamma - 1) - d1**3) / common
    # The published Q, `1.25 (gamma - D3 - D2 R) / D1`, reduces to this.
    log_q = jnp.log(1.25 * d1)
    exponential = jnp.exp(m * (log_q - math.log(2) / 2) + gammaln(1 + m) - gammaln(1 + m / 2))
    mixed = d1 * exponential + d2 * jnp.maximum(jnp.abs(r), epsilon()) ** m + d3
    return jnp.where(line, 1.0, mixed / gamma)
