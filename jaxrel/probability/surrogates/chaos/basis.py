"""Products of Hermite polynomials, orthonormal under independent standard normal variables."""

import math
from functools import reduce
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.errors import InputError
from jaxrel.probability.quadrature import hermite
from jaxrel.probability.surrogates.run_designs import Points

Powers = Int[np.ndarray, "term variable"]

_MOST_TERMS = 100_000
_MOST_BASIS_ENTRIES = 100_000_000


def total_degree(size: int, degree: int) -> Powers:
    """Each term's degree in each variable, from the constant up."""
    if (count := math.comb(size + degree, degree)) > _MOST_TERMS:
        raise InputError(
            f"degree {degree} in {size} variables makes {count:,} terms, and the most is "
            f"{_MOST_TERMS:,}. Lower the degree."
        )
    picks = np.array(list(combinations_with_replacement(range(size + 1), degree)))
    powers = np.stack([(picks == variable + 1).sum(1) for variable in range(size)], axis=1)
    return powers[np.argsort(powers.sum(1), kind="stable")]


def factor_rows(powers: Powers) -> Int[np.ndarray, "factor term"]:
    """Where each term's factors lie in a flattened table by degree and variable.

    A term of low degree in many variables has few factors that are not 1.
    """
    count = max(int((powers > 0).sum(1).max()), 1)
    variables = np.argsort(powers == 0, axis=1, kind="stable")[:, :count]
    return (np.take_along_axis(powers, variables, 1) * powers.shape[1] + variables).T


def basis_at(points: Points, powers: Powers) -> Float[np.ndarray, "run term"]:
    """On the host, where a fit is always made in double precision."""
    if len(points) * len(powers) > _MOST_BASIS_ENTRIES:
        raise InputError(
            f"{len(points):,} runs of {len(powers):,} terms are too many to fit. Lower the degree."
        )
    table = hermite(points.T, int(powers.max())).reshape(-1, len(points))
    return reduce(np.multiply, (table[rows] for rows in factor_rows(powers))).T


def traced_basis(
    points: Float[Array, "run variable"], factors: Int[Array, "factor term"], degree: int
) -> Float[Array, "term run"]:
    """The same in JAX, with the long axis last."""

    def raise_degree(pair: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        before, last = pair
        return (last, (points.T * last - jnp.sqrt(n) * before) * jax.lax.rsqrt(n + 1)), last

    start = jnp.zeros_like(points.T), jnp.ones_like(points.T)
    _, table = jax.lax.scan(raise_degree, start, jnp.arange(degree + 1, dtype=points.dtype))
    table = table.reshape(-1, len(points))
    return reduce(jnp.multiply, (table.at[rows].get(mode="promise_in_bounds") for rows in factors))
