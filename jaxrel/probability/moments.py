"""A coefficient of variation to and from a law's shape, and that of a variable's square."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import epsilon, safe_divide
from jaxrel.core.roots import find_root

DISTRIBUTIONS = ("weibull", "lognormal", "normal")


@partial(jax.jit, static_argnames="distribution")
def cov_of_square(cov: Array, distribution: str) -> Array:
    """The coefficient of variation of `X^2`, given that of `X`."""
    if distribution == "normal":
        return cov * jnp.sqrt(4 + 2 * cov**2) / (1 + cov**2)
    if distribution == "lognormal":
        square = 1 + cov**2
        return cov * jnp.sqrt((1 + square) * (1 + square**2))
    # The square of a Weibull variable is one of half its shape.
    return weibull_cov(2 * weibull_inverse_shape(cov))


def lognormal_cov(log_std: Array) -> Array:
    """`sqrt(exp(s^2) - 1)`, with its slope right at `s = 0`."""
    return log_std * jnp.sqrt(safe_divide(jnp.expm1(log_std**2), log_std**2, 1.0))


def lognormal_log_std(cov: Array) -> Array:
    """The inverse of `lognormal_cov`."""
    return cov * jnp.sqrt(safe_divide(jnp.log1p(cov**2), cov**2, 1.0))


@jax.jit
def weibull_inverse_shape(cov: Array) -> Array:
    """`1 / shape` of the Weibull law with this coefficient of variation. It is 0 for none."""
    return _solved(_log_spread, lognormal_log_std(cov))


@jax.jit
def weibull_cov(inverse_shape: Array) -> Array:
    return lognormal_cov(_log_spread(inverse_shape))


@jax.jit
def frechet_inverse_shape(cov: Array) -> Array:
    """`1 / shape` of the Frechet law with this coefficient of variation."""

    # In y = -ln(1 - 2 / shape), the pole at a shape of 2 is out of Newton's reach.
    def spread(y: Array) -> Array:
        return -_log_spread(jnp.expm1(-y) / 2)

    return -jnp.expm1(-_solved(spread, lognormal_log_std(cov))) / 2


@jax.jit
def frechet_cov(inverse_shape: Array) -> Array:
    endless = inverse_shape >= 0.5
    return jnp.where(endless, jnp.inf, -weibull_cov(-jnp.where(endless, 0.0, inverse_shape)))


def _solved(spread: Callable[[Array], Array], target: Array) -> Array:
    """Where `spread`, which is nearly its own argument, equals `target`."""
    residual = epsilon() ** 0.6 * target
    return find_root(
        lambda at: spread(at) - target, -np.inf, np.inf, guess=target, residual=residual
    )


def _log_spread(inverse_shape: Array) -> Array:
    """`sqrt(ln(1 + cov^2))` of a Weibull law, by series where the gamma functions would cancel.

    A negative argument gives minus that of a Frechet law.
    """
    from scipy.special import zeta

    # ln Gamma(1 + 2 t) - 2 ln Gamma(1 + t) = t^2 * polynomial(t), highest power first.
    powers = np.arange(52, 1, -1)
    series = (-1.0) ** powers * zeta(powers) * (2.0**powers - 2) / powers
    small = jnp.abs(inverse_shape) < 0.25
    near, far = jnp.where(small, inverse_shape, 0.0), jnp.where(small, 1.0, inverse_shape)
    by_series = near * jnp.sqrt(jnp.polyval(jnp.asarray(series), near, unroll=4))
    by_gamma = jnp.sqrt(jax.lax.lgamma(1 + 2 * far) - 2 * jax.lax.lgamma(1 + far))
    return jnp.where(small, by_series, jnp.sign(far) * by_gamma)
