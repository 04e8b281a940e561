"""A design-point problem, its tangent plane at a point, and its answer."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import HIGHEST, safe_sqrt

Vector = Float[Array, " variable"]
Scalar = Float[Array, ""]


class Metric(eqx.Module):
    """Distance among variables `x` of zero mean, whose covariance `C` is the identity or given.

    A point is held as weights `w`, with `x = C w`. Its squared distance is then `w' C w`, which
    needs neither an inverse nor a factor, so `C` may be singular and still be differentiated.
    """

    covariance: Float[Array, "variable variable"] | None = None

    def point(self, weights: Vector) -> Vector:
        if self.covariance is None:
            return weights
        return jnp.matmul(self.covariance, weights, precision=HIGHEST)

    def inner(self, left: Vector, right: Vector) -> Scalar:
        return jnp.sum(left * self.point(right))

    def length(self, weights: Vector) -> Scalar:
        return safe_sqrt(self.inner(weights, weights))


class Problem(eqx.Module):
    """Find the point with `limit_state(x) = 0` nearest to the origin. Failure is `<= 0`.

    `limit_state` is a callable pytree, such as an `equinox.Module` or a `jax.tree_util.Partial`.
    Derivatives are taken by its leaves, so it must not close over anything that is traced.
    """

    limit_state: Callable[[Vector], Scalar]
    metric: Metric = eqx.field(default_factory=Metric)

    def tangent_plane(self, weights: Vector) -> "Plane":
        point = self.metric.point(weights)
        value, gradient = jax.value_and_grad(self.limit_state)(point)
        slope = self.metric.length(gradient)
        return Plane(value, gradient, slope, (value - jnp.sum(gradient * point)) / slope)


class Plane(eqx.Module):
    """The limit state linearised at a point. `beta` is its zero's signed distance from 0."""

    value: Scalar
    gradient: Vector
    slope: Scalar
    beta: Scalar

    @property
    def normal(self) -> Vector:
        return self.gradient * (1 / self.slope)

    @property
    def nearest(self) -> Vector:
        """The Hasofer-Lind step (Guthrie, Eq. 23): the plane's point nearest to the origin."""
        return self.gradient * (-self.beta / self.slope)


class DesignPoint(eqx.Module):
    """A signed index, and the limit state's unit gradient at the design point.

    `direction[i]` is also the index's derivative by the mean of variable `i`.
    """

    beta: Scalar
    direction: Vector
    status: Int[Array, ""]

    @property
    def weights(self) -> Vector:
        """The point itself; the mean, where the index is infinite."""
        return -jnp.where(jnp.isinf(self.beta), 0, self.beta)[..., None] * self.direction
