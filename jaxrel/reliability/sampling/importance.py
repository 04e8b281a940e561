"""Importance sampling of a limit state, and the likeliest points of failure that it is about."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.cluster.vq import kmeans2
from scipy.special import log_ndtr, softmax

from jaxrel.probability.draws import standard_normal
from jaxrel.reliability.inputs import Problems, derivative_fault
from jaxrel.reliability.model import Model
from jaxrel.reliability.multistart import STARTS
from jaxrel.reliability.rays import FARTHEST, Crossings, scan_rays, spread_out
from jaxrel.reliability.sampling.mixture import Mixture
from jaxrel.reliability.sampling.plain import (
    Points,
    block_size,
    evaluate,
    failed_distance,
    outcomes,
)
from jaxrel.reliability.sampling.sampler import Blocks, Sampler, Tally, Units, tally_of
from jaxrel.reliability.solve import solve

_CROSSINGS = 24
_MOST_CLUSTERS = 12
# Mixtures are padded to a multiple of this, so that they share their compiled code.
_PADDING = 64


class SurfacePoints(NamedTuple):
    """Points in standard normal space, a row each, nearest first."""

    design_points: np.ndarray
    crossings: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return self.design_points if len(self.design_points) else self.crossings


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
    return model(jnp.zeros(model.joint.size))


@jax.jit
def _scan(model: Model) -> Crossings:
    return scan_rays(model, model.joint.size, model.chunk())


def _nearest(crossings: Crossings) -> np.ndarray:
    rows, exists = jax.device_get(_spread_out(crossings, _CROSSINGS))
    direction, distance, _ = jax.device_get(crossings)
    return direction[rows[exists]] * distance[rows[exists], None]


_spread_out = jax.jit(spread_out, static_argnums=1)


class Failures(NamedTuple):
    """Failed samples, with the shares of the failure probability that they stand for."""

    points: np.ndarray
    shares: np.ndarray


def proposal(surface: SurfacePoints, failures: Failures | None, size: int) -> Mixture | None:
    """Unit normal laws at the design points, the crossings and the clusters of known failures.

    Wider laws at the same places and about the origin keep the weights bounded.
    """
    groups = [
        (0.5, surface.design_points, shares_by_distance(surface.design_points)),
        (0.12, surface.crossings, shares_by_distance(surface.crossings)),
        (0.38, *_clusters(failures, size)),
    ]
    centres = np.concatenate([points for _, points, _ in groups])
    if not len(centres):
        return None
    shares = np.concatenate([weight * own for weight, _, own in groups])
    shares, count = shares / shares.sum(), len(centres)
    nearest = np.linalg.norm(centres, axis=1).min()
    spare = -(2 * count + 1) % _PADDING
    variances = [1.0] * count + [1 + 2 / size**0.5] * count + [1 + nearest**2 / size] * (1 + spare)
    return Mixture(
        np.concatenate([centres, centres, np.zeros((1 + spare, size))]),
        np.array(variances)[:, None],
        np.concatenate([0.7 * shares, 0.2 * shares, [0.1], np.zeros(spare)]),
    )


def shares_by_distance(points: np.ndarray) -> np.ndarray:
    """Mostly as their planes' probabilities, which curvature can put far out."""
    if not len(points):
        return np.zeros(0)
    return 0.8 * softmax(log_ndtr(-np.linalg.norm(points, axis=1))) + 0.2 / len(points)


def _clusters(failures: Failures | None, size: int) -> tuple[np.ndarray, np.ndarray]:
    if failures is None or not len(failures.points):
        return np.zeros((0, size)), np.zeros(0)
    # A centre's noise grows with the count of variables, so each needs more samples.
    count = int(np.clip(1 / np.sum(failures.shares**2) / (20 + 4 * size), 1, _MOST_CLUSTERS))
    chooser = np.random.RandomState(0)
    points = failures.points[chooser.choice(len(failures.points), 2000, p=failures.shares)]
    with warnings.catch_warnings(action="ignore"):  # of an empty cluster, which gets no share
        centres, labels = kmeans2(points, points[:count], iter=8, minit="matrix")
    return centres, np.bincount(labels, minlength=count) / len(labels)


def importance_sampling(model: Model, mixture: Mixture) -> Sampler:
    draw = _blocks(model, mixture, 2000).draw
    return Sampler("importance-sampling", draw, cost=1, least=4000)


def pilot_run(model: Model, mixture: Mixture, key: Array, most: int) -> tuple[Failures, Tally]:
    """One block, to learn where the failures' weight lies."""
    [(units, points)] = _blocks(model, mixture, min(2000, most)).run([key])
    failed = units.shares[:, 1] > 0
    shares = softmax(units.log_scale[failed].astype(float)) if failed.any() else np.zeros(0)
    return Failures(points[failed], shares), tally_of(units, len(points))


def unseen_share(mixture: Mixture, failures: Failures, pf: float, samples: int) -> float:
    """The share of the failure probability that `samples` draws are too few to measure: where
    one sample alone would weigh over a twentieth of the whole."""
    weights = mixture.log_weights(failures.points.astype(float))
    return float(failures.shares[weights > np.log(pf * samples / 20)].sum())


def _blocks(model: Model, mixture: Mixture, most: int) -> Blocks:
    width = block_size(model, most)
    return Blocks(_block, (model, jax.device_put(mixture)), width, units=width)


def _block(model: Model, mixture: Mixture, width: int, key: Array) -> tuple[Units, Points]:
    choosing, scattering = jax.random.split(key)
    rows = jax.random.choice(choosing, len(mixture.shares), (width,), p=mixture.shares)
    noise = standard_normal(scattering, (width, model.joint.size))
    points, weights = mixture.place(noise, rows)
    values, once = evaluate(model, points), jnp.ones(width, int)
    failed = outcomes(values)
    counts = failed[:, 1], jnp.isnan(values), once, 0 * once
    return Units(failed.astype(float), weights, *counts, failed_distance(points, values)), points
