"""The tails and density of von Mises stress at one level, by inverting a Laplace transform.

With `Q` the squared stress and `M(t) = E[exp(t Q)]`, the integral of `M(t) exp(-t q) / (2 pi i t)`
up a line is `P(Q > q)` to the right of the origin, and `-P(Q <= q)` to its left. Through the
saddle point nothing cancels, so the smaller tail keeps its digits. The line is bent into a
hyperbola that opens to the right but stays steeper than 45 degrees: in that sector every axis's
factor shrinks, whatever its variance and its preload, and the trapezoidal rule converges
exponentially.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex

from jaxrel.analyses.vibration.stress.axes import AXES, Axes, filled_like, pivots, sum_of, total
from jaxrel.analyses.vibration.stress.saddle_point import (
    MOST_DEVIATIONS,
    Saddle,
    find_saddle,
    least_level,
)
from jaxrel.core.arrays import epsilon, smallest_float

# The logarithm of an impossible event's probability. Infinity would put NaN into derivatives.
NEVER = -1e30

Nodes = Complex[Array, " node"]


class Contour(NamedTuple):
    """The upper half of the hyperbola, in units of the saddle's width."""

    nodes: np.ndarray
    weights: np.ndarray


def hyperbola(count: int, step: float, size: float, bend: float) -> Contour:
    u = step * (np.arange(count) + 0.5)
    nodes = size * (bend * (np.cosh(u) - 1) + 1j * np.sinh(u))
    return Contour(nodes, step * size * (bend * np.sinh(u) + 1j * np.cosh(u)) / np.pi)


# Over covariances and preloads of every kind, these hold about nine digits and five. A derivative's
# integrand falls off more slowly, so a contour must be judged by the derivatives too.
FINE = hyperbola(48, 0.1, 2.4, 0.5)
ROUGH = hyperbola(24, 0.17, 2.2, 0.5)


class Tails(NamedTuple):
    log_sf: Array
    log_cdf: Array
    log_pdf: Array  # for each `unit` of stress


def within_range(axes: Axes, level: Array) -> tuple[Array, Array, Array]:
    """Whether a level is too low or too high to compute at, and the level or a stand-in for it."""
    low = level <= jnp.maximum(axes.floor * (1 + 2 * epsilon()), least_level())
    low, high = low | (level < axes.centre - MOST_DEVIATIONS), level > axes.centre + MOST_DEVIATIONS
    return low, high, jnp.where(low | high, axes.centre + 1, level)


def tails(axes: Axes, level: Array, contour: Contour = FINE) -> Tails:
    """At a level in units of `axes.unit`."""
    low, high, level = within_range(axes, level)
    # The lower tail's integrand dies out sooner, so it serves until the upper tail is small.
    scatter = jnp.sqrt(jnp.sum(2 * axes.variances * (axes.variances + 2 * axes.means**2)))
    upper = level**2 > jnp.sum(axes.variances + axes.means**2) + scatter
    log_tail, log_density = _invert(axes, level**2, upper, contour)
    log_rest = jnp.log1p(-jnp.exp(log_tail))
    return Tails(
        jnp.where(low, 0.0, jnp.where(high, NEVER, jnp.where(upper, log_tail, log_rest))),
        jnp.where(low, NEVER, jnp.where(high, 0.0, jnp.where(upper, log_rest, log_tail))),
        jnp.where(low | high, NEVER, log_density + jnp.log(2 * level)),
    )


def _invert(axes: Axes, moving: Array, upper: Array, contour: Contour) -> tuple[Array, Array]:
    """The logarithms of one tail of `Q`, and of its density, at the square `moving`."""
    square = stop_gradient(moving)
    t, gains = saddle = find_saddle(axes, square, upper, pole=True)
    spreads = [2 * t * axes.variances[j] * gain for j, gain in enumerate(gains)]
    shifts = [t * (axes.means[j] * gain) ** 2 for j, gain in enumerate(gains)]
    curvature = total([k * (k / 2 + 2 * b) for k, b in zip(spreads, shifts, strict=True)])
    width = 1 / jnp.sqrt(1 + curvature)
    # The contour is `t (1 + step)`.
    step = _scaled(jnp.asarray(contour.nodes), jnp.where(upper, width, -width))
    factors = [_one_plus(_scaled(step, -spread)) for spread in spreads]
    exponent = _scaled(step, total(shifts) - t * square)
    if axes.preloaded:
        triples = zip(spreads, shifts, factors, strict=True)
        exponent += step * (step * total([_scaled(_inverse(f), b * k) for k, b, f in triples]))
    terms = jnp.asarray(contour.weights) * _exp(exponent) * _inverse_root(factors)
    terms *= _growth(_log_change(axes, saddle, t * (1 + step), factors, moving - square))
    pulled = total([gain * axes.means[j] ** 2 for j, gain in enumerate(gains)])
    peak = total([jnp.log(gain) for gain in gains]) / 2 + t * (pulled - square) + jnp.log(width)
    tail, density = (sum_of(a.imag) for a in (terms * _inverse(_one_plus(step)), terms))
    return (
        peak + jnp.log(jnp.maximum(tail, smallest_float())),
        peak + jnp.log(jnp.maximum(density, smallest_float())) + jnp.log(jnp.abs(t)),
    )


def _log_change(axes: Axes, saddle: Saddle, t: Nodes, factors: list[Nodes], rise: Array) -> Nodes:
    """`log M(t) - t q` for a full covariance, but for a constant."""
    scales = jnp.sqrt(jnp.stack(saddle.gains))
    change = (scales[:, None] * axes.covariance_change * scales)[..., None]
    matrix = jnp.eye(AXES)[..., None] * jnp.stack(factors) - 2 * t * change
    if axes.preloaded:
        # Bordered by the means, a matrix's last pivot is `-means' matrix^-1 means`.
        border = jnp.append(scales * axes.moving_means, 0.0)[:, None] * jnp.ones_like(t)
        matrix = jnp.concatenate(
            [jnp.concatenate([matrix, border[None, :AXES]]), border[:, None]], 1
        )
    found = pivots(matrix)
    return -total([jnp.log(p) for p in found[:AXES]]) / 2 - t * total([rise, *found[AXES:]])


@jax.custom_jvp
def _growth(log: Nodes) -> Nodes:
    """`exp(log)` over its present value: 1, and free, until a derivative of any order is taken."""
    return filled_like(log, 1)


@_growth.defjvp
def _growth_derivative(primals: tuple, tangents: tuple) -> tuple[Nodes, Nodes]:
    growth = _growth(*primals)
    return growth, growth * tangents[0]


# XLA's complex functions guard against overflow one number at a time, and it makes a real operand
# complex first. These run on whole vectors.
def _scaled(z: Nodes, scale: Array) -> Nodes:
    return jax.lax.complex(z.real * scale, z.imag * scale)


def _one_plus(z: Nodes) -> Nodes:
    return jax.lax.complex(1 + z.real, z.imag)


def _inverse(z: Nodes) -> Nodes:
    return _scaled(z.conj(), 1 / (z.real**2 + z.imag**2))


def _inverse_root(factors: list[Nodes]) -> Nodes:
    """Of the product of factors that each turn it clockwise, by less than half a turn.

    The principal root is the wrong one after an odd count of passes over the negative axis.
    """
    z, flipped = factors[0], jnp.asarray(False)
    for factor in factors[1:]:
        below, z = z.imag <= 0, z * factor
        flipped ^= below & (z.imag > 0)
    size = jnp.sqrt(z.real**2 + z.imag**2)
    large = size + jnp.abs(z.real)
    real = jnp.where(z.real >= 0, large, jnp.abs(z.imag))
    imag = jnp.where(z.real >= 0, -z.imag, jnp.where(z.imag > 0, -large, large))
    scale = jnp.where(flipped, -1.0, 1.0) / (size * jnp.sqrt(2 * large))
    return jax.lax.complex(real * scale, imag * scale)


def _exp(z: Nodes) -> Nodes:
    half = z.imag / 2 - math.pi * jnp.round(z.imag * (1 / (2 * math.pi)))
    half = jnp.clip(half, -2.0, 2.0)
    sine, cosine = jnp.zeros_like(half), jnp.zeros_like(half)
    for n in range(20, -1, -2):
        sine = 1 / math.factorial(n + 1) - sine * half**2
        cosine = 1 / math.factorial(n) - cosine * half**2
    size = jnp.exp(jnp.minimum(z.real, 20.0))
    return jax.lax.complex(size * (2 * cosine**2 - 1), size * 2 * half * sine * cosine)
