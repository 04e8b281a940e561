"""Tails and quantiles of the gamma and beta laws, with derivatives of any order by their shapes.

JAX has no such quantiles, and differentiates its incomplete functions by a shape once or not at
all. In `z`, the logarithm or logit measured from the mode, both densities are log-concave, so one
fixed quadrature gives either tail in logarithms, and Newton's method inverts it.
"""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import epsilon
from jaxrel.core.roots import search_root
from jaxrel.core.tangents import value_and_slope
from jaxrel.probability.normal_score import log_cdf, log_pdf, score_of_tails

# Below this shape the quadrature loses digits.
SMALLEST_SHAPE = 0.01

# The double-exponential rule t = exp(x - exp(-x)), for the half line.
_STEP = 0.14
_GRID = _STEP * np.arange(-24, 61)
_NODES = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_GRID))


class Kernel(eqx.Module):
    @property
    def array_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(self)))

    @abstractmethod
    def log_density(self, z: Array) -> Array:
        """Concave, and 0 at the mode, `z = 0`."""

    @abstractmethod
    def guess(self, score: Array) -> Array:
        """Roughly the quantile."""

    @abstractmethod
    def far_slope(self, side: Array) -> Array:
        """How fast the log density falls in the end, on the left (-1) or on the right (1)."""


class GammaKernel(Kernel):
    """`z = ln(x / shape)`."""

    shape: Array

    def log_density(self, z: Array) -> Array:
        z = jnp.minimum(z, 60.0)  # the density is long since zero; an overflow would give NaN
        return self.shape * (z - jnp.expm1(z))

    def guess(self, score: Array) -> Array:
        return _gamma_guess(score * jax.lax.rsqrt(self.shape))

    def far_slope(self, side: Array) -> Array:
        return jnp.where(side < 0, self.shape, jnp.inf)


class BetaKernel(Kernel):
    """`z = logit(x) - ln(a / b)`."""

    a: Array
    b: Array

    def log_density(self, z: Array) -> Array:
        # Written about the smaller shape, since about the larger its two terms would cancel.
        mirrored, total = self.a > self.b, self.a + self.b
        small, z = jnp.where(mirrored, self.b, self.a), jnp.where(mirrored, -z, z)
        # `ln(1 + share expm1(z))`, with the part of `z` that could overflow taken outside.
        beyond, share = jnp.where(z > 20, z - 20, 0.0), small / total
        inner = share * jnp.expm1(jnp.where(z > 20, 20.0, z)) + (1 - share) * jnp.expm1(-beyond)
        return small * z - total * (jnp.log1p(inner) + beyond)

    def guess(self, score: Array) -> Array:
        deviation = score * jnp.sqrt(self.a * self.b / (self.a + self.b))
        return _gamma_guess(deviation / self.a) - _gamma_guess(-deviation / self.b)

    def far_slope(self, side: Array) -> Array:
        return jnp.where(side < 0, self.a, self.b)


def _gamma_guess(w: Array) -> Array:
    """Roughly the root of `expm1(z) - z = w^2 / 2` that has the sign of `w`."""
    return jnp.where(w > 0, jnp.log1p(w + w**2 / 2), w - w**2 * (1 - w) / (6 - 2 * w))


def _rule(kernel: Kernel, z: Array, outward: Array) -> tuple[Array, Array]:
    """Distances from `z`, and their weights, on a new first axis.

    A steep tail falls as `exp(-exp(z))`, which a logarithm turns into the plain exponential that
    the rule is made for. A shallow tail is one already, and takes the linear term.
    """

    first, second = value_and_slope(lambda at: value_and_slope(kernel.log_density, at)[1], z)
    width = 1 / jnp.maximum(jnp.abs(first) + jnp.sqrt(jnp.abs(second)), 1.0)
    t, weights = (width * jnp.asarray(a).reshape(-1, *[1] * z.ndim) for a in (_NODES, _WEIGHTS))
    linear = 1 / (1 + kernel.far_slope(outward) ** 2)
    return jnp.log1p(t) + linear * t, weights * (1 / (1 + t) + linear)


def _log_outer_mass(kernel: Kernel, z: Array, outward: Array) -> Array:
    """The log of the density's integral from `z` on, away from the mode."""
    offsets, weights = _rule(*jax.lax.stop_gradient((kernel, z)), outward)
    start = kernel.log_density(z)
    drops = jnp.minimum(kernel.log_density(z + outward * offsets) - start, 1.0)
    return start + jnp.log(jnp.sum(weights * jnp.exp(drops), axis=0))


def _log_total(kernel: Kernel) -> Array:
    shape = kernel.array_shape
    sides = jnp.array([-1.0, 1.0]).reshape(2, *[1] * len(shape))
    return jnp.logaddexp(*_log_outer_mass(kernel, jnp.zeros((2, *shape)), sides))


def _log_tail(kernel: Kernel, log_total: Array, z: Array, side: Array) -> Array:
    """The log probability below `z` where `side` is -1, and above it where `side` is 1."""
    outward = jnp.where(z < 0, -1.0, 1.0)
    outer = _log_outer_mass(kernel, z, outward) - log_total
    return jnp.where(outward == side, outer, jnp.log1p(-jnp.exp(outer)))


def score(kernel: Kernel, z: Array) -> Array:
    """The normal score of `z`, which has at least the shape of the kernel's parameters."""
    sides = jnp.array([-1.0, 1.0]).reshape(2, *[1] * z.ndim)
    return score_of_tails(*_log_tail(kernel, _log_total(kernel), z, sides))


@jax.custom_jvp
def quantile(kernel: Kernel, u: Array) -> Array:
    """The inverse of `score`."""
    side, log_total = jnp.where(u < 0, -1.0, 1.0), _log_total(kernel)
    target = log_cdf(-side * u)

    def miss(z: Array) -> Array:
        return side * (target - _log_tail(kernel, log_total, z, side))

    def slope(z: Array, missed: Array) -> Array:
        return jnp.exp(kernel.log_density(z) - log_total - (target - side * missed))

    # Newton's last step squares the miss.
    start, residual = kernel.guess(u), epsilon() ** 0.5 * (1 - target)
    return search_root(miss, -np.inf, np.inf, guess=start, slope=slope, residual=residual)


def _quantile_derivative(primals: tuple[Kernel, Array], tangents: PyTree) -> tuple[Array, Array]:
    (kernel, u), (kernel_change, u_change) = primals, tangents
    z, side = quantile(kernel, u), jnp.where(u < 0, -1.0, 1.0)
    log_density = kernel.log_density(z) - _log_total(kernel)
    change = jnp.zeros_like(z)
    if not isinstance(u_change, SymbolicZero):
        change += jnp.exp(log_pdf(u) - log_density) * u_change
    # A search differentiates by the score alone, and must not pay for the quadrature again.
    if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(kernel_change)):
        filled = jax.tree.map(
            lambda t, p: jnp.zeros_like(p) if isinstance(t, SymbolicZero) else t,
            kernel_change,
            kernel,
        )
        log_tail, tail_change = jax.jvp(
            lambda k: _log_tail(k, _log_total(k), z, side), (kernel,), (filled,)
        )
        change += side * jnp.exp(log_tail - log_density) * tail_change
    return z, change


quantile.defjvp(_quantile_derivative, symbolic_zeros=True)
