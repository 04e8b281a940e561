"""The scatter of a variable's square, from the variable's own."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array
from scipy.special import zeta

from jaxrel.core.arrays import safe_divide

DISTRIBUTIONS = ("weibull", "lognormal", "normal")

# ln Gamma(1 + 2t) - 2 ln Gamma(1 + t) = t^2 * polynomial(t), highest power first.
_POWERS = np.arange(20, 1, -1)
_SERIES = (-1.0) ** _POWERS * zeta(_POWERS) * (2.0**_POWERS - 2) / _POWERS


def cov_of_square(cov: Array, distribution: str) -> Array:
    """The coefficient of variation of `X^2`, given that of `X`."""
    if distribution == "normal":
        return cov * jnp.sqrt(4 + 2 * cov**2) / (1 + cov**2)
    if distribution == "lognormal":
        square = 1 + cov**2
        return cov * jnp.sqrt((1 + square) * (1 + square**2))
    # The square of a Weibull variable is one of half its shape.
    return _weibull_cov(2 * weibull_inverse_shape(cov))


def lognormal_cov(log_std: Array) -> Array:
    """`sqrt(exp(s^2) - 1)`, with its slope right at `s = 0`."""
    return log_std * jnp.sqrt(safe_divide(jnp.expm1(log_std**2), log_std**2, 1.0))


@jax.jit
def weibull_inverse_shape(cov: Array) -> Array:
    """`1 / shape` of the Weibull law with this coefficient of variation. It is 0 for none."""
    target = cov * jnp.sqrt(safe_divide(jnp.log1p(cov**2), cov**2, 1.0))

    def newton_step(_: Array, inverse_shape: Array) -> Array:
        value, slope = jax.jvp(_log_spread, (inverse_shape,), (jnp.ones_like(inverse_shape),))
        return inverse_shape - (value - target) / slope

    return jax.lax.fori_loop(0, 8, newton_step, target)


@jax.jit
def _weibull_cov(inverse_shape: Array) -> Array:
    return lognormal_cov(_log_spread(inverse_shape))


def _log_spread(inverse_shape: Array) -> Array:
    """`sqrt(ln(1 + cov^2))` of a Weibull law, by series where the gamma functions would cancel."""
    small = inverse_shape < 0.08
    near, far = jnp.where(small, inverse_shape, 0.0), jnp.where(small, 1.0, inverse_shape)
    by_series = near * jnp.sqrt(jnp.polyval(jnp.asarray(_SERIES), near))
    return jnp.where(small, by_series, jnp.sqrt(gammaln(1 + 2 * far) - 2 * gammaln(1 + far)))
