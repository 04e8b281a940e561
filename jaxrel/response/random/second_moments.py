"""From the coordinates' integrals to the covariances at every location (Eqs. 9, 11, 13 and 14)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import HIGHEST, epsilon, safe_divide, safe_sqrt
from jaxrel.core.runtime.chunks import map_batches
from jaxrel.core.runtime.devices import split_jit
from jaxrel.response.basis import Response, joined
from jaxrel.response.random.integrals import Integrals

Matrices = Float[Array, "location component component"]

_CHUNK_NUMBERS = 50_000


class SecondMoments(NamedTuple):
    """The attributes of a `RandomResponse`, and each location's largest column."""

    covariance: Matrices
    rate_covariance: Matrices
    cross_covariance: Matrices
    spectral_moments: Float[Array, "location 4"]
    rms: Float[Array, " location"]
    dominant: Int[Array, " location"]


@split_jit
def second_moments(columns: Response, integrals: Integrals) -> SecondMoments:
    """The second kernel, a chunk of locations at a time."""
    size = max(_CHUNK_NUMBERS // (len(integrals.lag) * len(columns.form)), 16)
    return map_batches(
        lambda lanes: _of_chunk(joined(integrals.carried, lanes), columns.form, integrals),
        columns.lanes,
        size,
    )


def _of_chunk(
    fields: Float[Array, "location column component"], form: Array, integrals: Integrals
) -> SecondMoments:
    count, width, components = fields.shape
    across = fields.swapaxes(1, 2)
    # One wide product for all five matrices is several times quicker than five narrow ones.
    weighted = _times(across, jnp.hstack([*integrals.moments, integrals.lag]))
    squares = _times(weighted.reshape(count, -1, width), fields)
    squares = squares.reshape(count, components, -1, components).transpose(2, 0, 1, 3)
    moments = _of_one_spectrum(*jnp.sum(squares[:-1] * form, axis=(2, 3)))
    shares = jnp.sum(weighted[..., :width] * _times(fields, form).swapaxes(1, 2), axis=1)

    def covariance(order: int) -> Array:
        # Where modes cancel, round-off is all that is left, and it must not be indefinite.
        bound = _times(jnp.abs(across), safe_sqrt(jnp.diag(integrals.moments[order])))
        margin = jax.lax.stop_gradient(8 * epsilon() * bound**2)[..., None] * np.eye(components)
        return (squares[order] + squares[order].swapaxes(1, 2)) / 2 + margin

    return SecondMoments(
        covariance(0),
        4 * jnp.pi**2 * covariance(2),
        jnp.pi * (squares[-1] - squares[-1].swapaxes(1, 2)),
        moments,
        safe_sqrt(moments[:, 0]),
        shares.argmax(axis=1),
    )


def _of_one_spectrum(m0: Array, m1: Array, m2: Array, m4: Array) -> Float[Array, "location 4"]:
    """Hoelder's inequalities hold, except for round-off where modes cancel."""
    m1 = jnp.minimum(m1, safe_sqrt(m0) * safe_sqrt(m2))
    m4 = jnp.maximum(m4, m2 * safe_divide(m2, m1) ** 2)
    return jnp.where((m1 <= 0)[:, None], 0.0, jnp.stack([m0, m1, m2, m4], axis=1))


def _times(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=HIGHEST)
