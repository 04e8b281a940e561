"""Monte Carlo and Latin hypercube sampling."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxrel.core.arrays import epsilon
from jaxrel.core.runtime.chunks import lanes_at_once, map_chunks, map_each
from jaxrel.core.runtime.devices import split_jit
from jaxrel.probability.draws import standard_normal
from jaxrel.reliability.model import Model
from jaxrel.reliability.sampling.estimate import Average
from jaxrel.reliability.sampling.sampler import Blocks, Sampler, Tally, Units

Points = Float[Array, "sample variable"]

REPLICATES = 20
# A compiled call counts in 32 bits, and cannot be interrupted.
_LONGEST_CALL = 2**22


def block_size(model: Model, most: int) -> int:
    """How many points to hold at once."""
    return int(np.clip(2**21 // model.joint.size, 4, most))


def evaluate(model: Model, points: Points) -> Array:
    return map_chunks(model, points, model.chunk())


def outcomes(values: Array) -> Array:
    """On a new last axis, failure with NaN taken as safe and failure with NaN taken as failed."""
    return jnp.stack([values <= 0, ~(values > 0)], axis=-1)


def failed_distance(points: Points, values: Array) -> Array:
    return jnp.where(values <= 0, jnp.linalg.norm(points, axis=-1), jnp.inf)


def one_unit(
    points: Points, values: Array, log_scale: Array, nans: Array, evaluations: Array | int
) -> Units:
    """A whole block as one unit, whose estimate is its share of failures."""
    failed, width = outcomes(values), len(values)
    counts = failed[:, 1].sum(), nans, evaluations, width
    columns = failed.sum(axis=0) / width, log_scale, *counts, failed_distance(points, values).min()
    return Units(*(jnp.asarray(column)[None] for column in columns))


def monte_carlo(model: Model) -> Sampler:
    def draw(key: Array, count: int) -> Tally:
        sure, possible = 0, 0
        for start in range(0, count, _LONGEST_CALL):
            call, size = start // _LONGEST_CALL, min(count - start, _LONGEST_CALL)
            counts = np.asarray(_count_failures(model, key, call, size, lanes_at_once()))
            sure, possible = sure + int(counts[0]), possible + int(counts[1])
        low, high = Average.of_count(sure, count), Average.of_count(possible, count)
        return Tally(low, high, possible, possible - sure, count, count)

    return Sampler("monte-carlo", draw, cost=1, least=2000, counting=True)


@partial(split_jit, static_argnums=4)
def _count_failures(model: Model, key: Array, call: int, count: int, streams: int) -> Array:
    """A block's draws follow from its number alone, and the streams take the blocks in turn."""
    width, key = model.chunk(), jax.random.fold_in(key, call)

    # A block is drawn in one turn, evaluated in the next and counted in the third. In one turn,
    # XLA would work out each stage again for each of its uses, and take twice as long.
    def turn(stream: Array, number: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        points, values, counts = state
        block = number * streams + stream
        wanted = (number >= 0) & (block * width + jnp.arange(width) < count)
        both = values <= 0, ~(values > 0)
        counts += jnp.stack([jnp.sum(failed & wanted, dtype=jnp.int32) for failed in both])
        fresh = standard_normal(jax.random.fold_in(key, block + 2 * streams), points.shape)
        return fresh, jax.vmap(model, in_axes=1)(points), counts

    def of_stream(stream: Array) -> Array:
        first = jnp.zeros((model.joint.size, width)), jnp.zeros(width), jnp.zeros(2, jnp.int32)
        turns = -(-count // (streams * width))
        return jax.lax.fori_loop(-2, turns, partial(turn, stream), first)[2]

    return map_each(of_stream, jnp.arange(streams)).sum(0)


def latin_hypercube(model: Model, samples: int) -> Sampler:
    """Independent hypercubes, whose scatter gives the error. At least 20 fit in `samples`."""
    width = block_size(model, min(1000, samples // REPLICATES))
    draw = Blocks(_hypercube, (model,), width, units=1).draw
    return Sampler("latin-hypercube", draw, width, REPLICATES, True, resolution=1 / width)


def _hypercube(model: Model, width: int, key: Array) -> tuple[Units, None]:
    shuffling, placing = jax.random.split(key)
    rows = jnp.broadcast_to(jnp.arange(width), (model.joint.size, width))
    cells = jax.random.permutation(shuffling, rows, axis=1, independent=True).T
    within = jax.random.uniform(placing, cells.shape, minval=epsilon())
    # Each half is measured from its own end, so that both tails keep their digits.
    upper = 2 * cells >= width
    scores = ndtri((jnp.where(upper, width - 1 - cells, cells) + within) / width)
    points = jnp.where(upper, -scores, scores)
    values = evaluate(model, points)
    return one_unit(points, values, jnp.zeros(()), jnp.isnan(values).sum(), width), None
