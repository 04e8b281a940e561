"""Where to run a model: designs of points among independent standard normal variables."""

from itertools import combinations, product

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri, roots_hermitenorm

from jaxrel.core.errors import InputError

Points = Float[np.ndarray, "run variable"]

_MOST_GRID_POINTS = 2_000_000
_MOST_LEVELS = 250


def latin_hypercube(runs: int, size: int, random: np.random.Generator) -> Points:
    """Each variable has one point in each of `runs` equally probable slices."""
    slices = random.permuted(np.tile(np.arange(runs), (size, 1)), axis=1).T
    return ndtri((slices + random.uniform(1e-9, 1 - 1e-9, slices.shape)) / runs)


def even_points(power: int, size: int) -> Points:
    """A fixed set of `2^power` points of Sobol's sequence, over which to take averages."""
    from scipy.stats import qmc  # slow to load, and seldom needed

    return ndtri(qmc.Sobol(size, seed=0).random_base2(power) + 2.0**-31)


def grid(levels: np.ndarray, size: int) -> Points:
    """Every combination of the levels, with the last variable changing fastest."""
    if len(levels) ** size > _MOST_GRID_POINTS:
        raise InputError(
            f"{len(levels)} levels of {size} variables make over {_MOST_GRID_POINTS:,} runs. Use "
            "fewer levels, or a Latin hypercube."
        )
    return np.stack(np.meshgrid(*[levels] * size, indexing="ij"), axis=-1).reshape(-1, size)


def gauss_rule(levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and weights that sum to 1, for an expectation over one standard normal variable."""
    if levels > _MOST_LEVELS:
        raise InputError(f"a quadrature has at most {_MOST_LEVELS} levels; got {levels:,}.")
    nodes, weights = roots_hermitenorm(levels)
    return nodes, weights / weights.sum()


def box_behnken(size: int) -> Points:
    """Two-level factorials in small blocks of variables with the rest at 0, and the centre."""
    if size < 3:
        raise InputError(
            f"a Box-Behnken design needs at least 3 variables; got {size}. Use the factorial one, "
            f"which takes {3**size} runs."
        )
    blocks: list[tuple[int, ...]] = list(combinations(range(size), 2))
    if size in (6, 7):  # these triples meet every pair in fewer runs
        blocks = [(first, (first + 1) % size, (first + 3) % size) for first in range(size)]
    signs = np.array(list(product((-1.0, 1.0), repeat=len(blocks[0]))))
    edges = [signs @ np.eye(size)[list(block)] for block in blocks]
    return np.vstack([*edges, np.zeros(size)])
