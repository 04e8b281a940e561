"""The standard normal law in logarithms, right in both tails and differentiable to any order."""

import math
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array

Scores = TypeVar("Scores", Array, np.ndarray)

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Mills's ratio times u, in powers of 1 / u^2, highest first.
_MILLS_SERIES = (-135135.0, 10395.0, -945.0, 105.0, -15.0, 3.0, -1.0, 1.0)


def _underflow_score(like: Array) -> float:
    """A score a little short of where the tail's probability underflows."""
    return 0.95 * math.sqrt(-2 * math.log(jnp.finfo(like.dtype).tiny))


def log_pdf(u: Scores) -> Scores:
    return -(u**2) / 2 - _LOG_ROOT_TWO_PI


def cdf(u: Array) -> Array:
    """`Phi(u)`, with all its digits in the lower tail."""
    return jax.lax.erfc(u * -math.sqrt(0.5)) / 2


def _smaller_tail(u: Array) -> tuple[Array, Array, Array]:
    """`Phi(-|u|)`, and the same as `mantissa * exp(-exponent)`, which never underflows."""
    size = jnp.abs(u)
    far, tail, inverse = size > _underflow_score(u), cdf(-size), 1 / size
    series = jnp.zeros_like(u)
    for coefficient in _MILLS_SERIES:
        series = series * inverse**2 + coefficient
    mantissa = jnp.where(far, series * inverse / math.sqrt(2 * math.pi), tail)
    return tail, mantissa, jnp.where(far, size**2 / 2, 0.0)


@jax.custom_jvp
def log_cdf(u: Array) -> Array:
    """`log Phi(u)`. JAX's own `log_ndtr` is 7 % out at `u = 8`."""
    tail, mantissa, exponent = _smaller_tail(u)
    return jnp.where(u < 0, jnp.log(mantissa) - exponent, jnp.log1p(-tail))


@log_cdf.defjvp
def _log_cdf_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = log_cdf(*primals)
    return value, jnp.exp(log_pdf(*primals) - value) * tangents[0]


@jax.custom_jvp
def log_exponential(u: Array) -> Array:
    """The logarithm of the unit exponential variable whose normal score is `u`."""
    tail, mantissa, exponent = _smaller_tail(u)
    small = tail < jnp.finfo(u.dtype).eps
    lower = jnp.where(small, mantissa, -jnp.log1p(-tail))
    upper = exponent - jnp.log(mantissa)
    return jnp.log(jnp.where(u < 0, lower, upper)) - jnp.where(u < 0, exponent, 0.0)


@log_exponential.defjvp
def _log_exponential_derivative(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    value = log_exponential(*primals)
    return value, jnp.exp(log_pdf(*primals) + jnp.exp(value) - value) * tangents[0]


@jax.custom_jvp
def _lower_score(log_p: Array) -> Array:
    """The inverse of `log_cdf`, for probabilities up to a half."""
    far = jnp.isfinite(log_p) & (log_p < -(_underflow_score(log_p) ** 2) / 2)

    def improve(_: int, u: Array) -> Array:
        mantissa, exponent = _smaller_tail(u)[1:]
        return -jnp.sqrt(2 * (jnp.log(mantissa) + (u**2 / 2 - exponent) - log_p))

    beyond = jax.lax.fori_loop(0, 5, improve, -jnp.sqrt(-2.01 * log_p))
    return jnp.where(far, beyond, ndtri(jnp.exp(log_p)))


@_lower_score.defjvp
def _lower_score_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    u = _lower_score(*primals)
    return u, jnp.exp(primals[0] - log_pdf(u)) * tangents[0]


def score_of_tails(log_below: Array, log_above: Array) -> Array:
    """The normal score with these log probabilities below and above it, from the smaller."""
    lower = log_below < log_above
    u = _lower_score(jnp.where(lower, log_below, log_above))
    return jnp.where(lower, u, -u)


def score_of_log_exponential(y: Array) -> Array:
    """The inverse of `log_exponential`."""
    tiny = y < math.log(jnp.finfo(y.dtype).eps)
    log_below = jnp.log(-jnp.expm1(-jnp.exp(jnp.where(tiny | (y > 1), 1.0, y))))
    return score_of_tails(jnp.where(tiny, y, log_below), -jnp.exp(y))


def log_between(low: Array, high: Array) -> Array:
    """`log(Phi(high) - Phi(low))`."""
    mirrored = low + high > 0
    outer, inner = jnp.where(mirrored, -high, low), jnp.where(mirrored, -low, high)
    return log_cdf(inner) + jnp.log(-jnp.expm1(log_cdf(outer) - log_cdf(inner)))
