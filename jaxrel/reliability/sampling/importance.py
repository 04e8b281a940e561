"""Importance sampling of a limit state, about every place where failure is likely."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.cluster.vq import kmeans2
from scipy.special import log_ndtr, softmax

from jaxrel.probability.draws import standard_normal
from jaxrel.reliability.model import Model
from jaxrel.reliability.sampling.mixture import Mixture
from jaxrel.reliability.sampling.plain import (
    Points,
    block_size,
    evaluate,
    failed_distance,
    outcomes,
)
from jaxrel.reliability.sampling.sampler import Blocks, Sampler, Tally, Units, tally_of
from jaxrel.reliability.sampling.surface_points import SurfacePoints

_MOST_CLUSTERS = 12
# Mixtures are padded to a multiple of this, so that they share their compiled code.
_PADDING = 64


class Failures(NamedTuple):
    """Failed samples, with the shares of the failure probability that they stand for."""

    points: np.ndarray
    shares: np.ndarray


def proposal(surface: SurfacePoints, failures: Failures | None, size: int) -> Mixture | None:
    """Unit normal laws at the design points, the crossings and the clusters of known failures.

    Wider laws at the same places and about the origin keep the weights bounded.
    """
    groups = [
        (0.5, surface.design_points, _by_distance(surface.design_points)),
        (0.12, surface.crossings, _by_distance(surface.crossings)),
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


def _by_distance(points: np.ndarray) -> np.ndarray:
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
