"""The likeliest points of the failure surface, about which samplers draw."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxrel.reliability.inputs import Problems, derivative_fault
from jaxrel.reliability.model import Model
from jaxrel.reliability.multistart import STARTS
from jaxrel.reliability.rays import FARTHEST, Crossings, scan_rays, spread_out
from jaxrel.reliability.solve import solve

_CROSSINGS = 24


class SurfacePoints(NamedTuple):
    """Points in standard normal space, a row each, nearest first."""

    design_points: np.ndarray
    crossings: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return self.design_points if len(self.design_points) else self.crossings

    def including(self, design_points: np.ndarray | None) -> "SurfacePoints":
        if design_points is None:
            return self
        points = np.concatenate([self.design_points, design_points])
        return SurfacePoints(points[np.argsort(np.linalg.norm(points, axis=1))], self.crossings)


def find_surface_points(problems: Problems, model: Model, starts: int | None) -> SurfacePoints:
    """There are none where the origin fails. Without derivatives there are only crossings."""
    none = np.zeros((0, model.joint.size))
    if not _at_origin(model) > 0:
        return SurfacePoints(none, none)
    if derivative_fault(problems) is not None:
        return SurfacePoints(none, _nearest(_scan(model)))
    solution = solve(problems, starts or STARTS)
    found = jax.device_get(solution.found if solution.survey is None else solution.survey.points)
    points = np.atleast_2d(-found.beta[..., None] * found.direction)
    crossings = none if solution.survey is None else _nearest(solution.survey.crossings)
    return SurfacePoints(points[np.atleast_1d(found.beta < FARTHEST - 1)], crossings)


@jax.jit
def _at_origin(model: Model) -> Array:
    return model(jax.numpy.zeros(model.joint.size))


@jax.jit
def _scan(model: Model) -> Crossings:
    return scan_rays(model, model.joint.size, model.chunk())


def _nearest(crossings: Crossings) -> np.ndarray:
    rows, exists = jax.device_get(_spread_out(crossings, _CROSSINGS))
    direction, distance, _ = jax.device_get(crossings)
    return direction[rows[exists]] * distance[rows[exists], None]


_spread_out = jax.jit(spread_out, static_argnums=1)
