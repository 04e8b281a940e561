"""`cornell_index`: the mean-value first-order second-moment index."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import HIGHEST
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import Note, warn
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.probability.dependence import Correlation, DataFrame, NamedMatrix
from jaxrel.probability.derived import Variables
from jaxrel.reliability.inputs import LimitState, Problems, gather, require_derivatives


def cornell_index(
    limit_state: LimitState,
    variables: Variables,
    *,
    correlation: Correlation | None = None,
    covariance: NamedMatrix | None = None,
    batch: Variables | DataFrame | None = None,
) -> Array:
    """The margin at the means over its standard deviation, with the margin linearised there.

    It uses only means and covariances, and changes with the way that a limit state is written;
    `form`, whose arguments it takes, does not. Works under `jit`, `vmap` and `grad`.
    """
    problems = gather(limit_state, variables, correlation, covariance, batch)
    require_derivatives(problems)
    index = _indices(problems)
    _warn_unless_finite(jax.lax.stop_gradient(index))
    return index


@host_check
def _warn_unless_finite(index: Array) -> None:
    if not np.isfinite(np.asarray(index)).all():
        message = "The Cornell index is not finite: the margin has no finite slope and scatter"
        warn([Note("not-converged", f"{message} at the means. Use form.")])


@jax.jit
def _indices(problems: Problems) -> Array:
    if problems.count is None:
        return _index(problems, {})
    return map_chunks(
        lambda lane: _index(problems, lane), problems.lanes, problems.outline().chunk()
    )


def _index(problems: Problems, lane: dict[str, PyTree]) -> Array:
    model = problems.model(lane)
    laws = model.joint.marginals
    means = {name: jnp.broadcast_to(law.mean, law.array_shape) for name, law in laws.items()}
    margin, slopes = jax.value_and_grad(model.margin)(means)
    terms, _ = ravel_pytree({name: slopes[name] * law.std for name, law in laws.items()})
    coupled = terms
    if problems.dependence is not None:
        rows, pearson = model.joint.correlated_rows, problems.dependence.pearson
        coupled = terms.at[rows].set(jnp.matmul(pearson, terms[rows], precision=HIGHEST))
    return margin / jnp.sqrt(jnp.sum(terms * coupled))
