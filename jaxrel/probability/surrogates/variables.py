"""A model's named variables, to and from points among independent standard normal ones."""

import inspect
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PyTree

from jaxrel.core.arrays import as_floats, full_precision
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, located
from jaxrel.core.foreign import native
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.types import ArrayLike
from jaxrel.probability.dependence import Correlation, from_correlation
from jaxrel.probability.derived import Variables, as_distribution
from jaxrel.probability.distribution import score_of
from jaxrel.probability.joint import Joint
from jaxrel.probability.surrogates.run_designs import Points

# Runs made at once. A model may hold a history for each.
_CHUNK = 512


def joint_and_constants(
    variables: Variables, correlation: Correlation | None
) -> tuple[Joint, dict[str, PyTree]]:
    if not isinstance(variables, Mapping) or not all(isinstance(name, str) for name in variables):
        raise InputError(
            f"variables must map names to distributions or constants; got {variables!r:.60}."
        )
    refuse_tracers(
        "a design or a fit", variables, correlation, jnp.zeros(()), instead="Make it first."
    )
    laws = {}
    for name, value in variables.items():
        with located(f"variables: {name}"):
            if (law := as_distribution(value)) is not None:
                laws[name] = law
    if not laws:
        raise InputError("none of the variables has a distribution, such as Normal(10, 2).")
    constants = {name: value for name, value in variables.items() if name not in laws}
    constants = jax.tree.map(native, constants)
    joint = Joint(laws)
    dependence = None if correlation is None else from_correlation(correlation, joint.shapes)
    if dependence is None:
        return joint, constants
    factor = dependence.checked_factor(laws)
    if np.diagonal(np.asarray(factor)).min() <= 0:
        raise InputError(
            "correlation: one variable is fixed by the others. Leave it out, and work it out "
            "inside the model."
        )
    return dependence.joint(laws, factor), constants


def values_at(joint: Joint, points: Points) -> dict[str, Array]:
    return _values_at(joint, as_floats(points, "points"))


@jax.jit
def _values_at(joint: Joint, points: Array) -> dict[str, Array]:
    return jax.vmap(lambda u: joint.values(joint.scores(u)))(points)


@jax.jit
def points_of(joint: Joint, values: dict[str, Array]) -> Float[Array, "run variable"]:
    """The inverse of `values_at`. It is not finite for a value outside its variable's range."""
    scores = [score_of(joint.marginals[name], values[name]) for name in joint.shapes]
    points = jnp.concatenate([score.reshape(len(score), -1) for score in scores], axis=1)
    if joint.factor is None:
        return points
    rows = joint.correlated_rows
    return points.at[:, rows].set(solve_triangular(joint.factor, points[:, rows].T, lower=True).T)


def as_rows(
    values: Mapping[str, ArrayLike], shapes: Mapping[str, tuple[int, ...]]
) -> tuple[dict[str, Array], tuple[int, ...]]:
    """A surrogate's arguments with one leading axis, and the shape that it stands for."""
    if values.keys() != shapes.keys():
        raise InputError(
            f"it was fitted to {', '.join(shapes)}; got {', '.join(values) or 'nothing'}."
        )
    arrays = {name: as_floats(values[name], name) for name in shapes}
    splits = {name: max(arrays[name].ndim - len(shapes[name]), 0) for name in shapes}
    for name, split in splits.items():
        if arrays[name].shape[split:] != shapes[name]:
            raise InputError(f"{name} must end in shape {shapes[name]}; got {arrays[name].shape}.")
    try:
        batch = np.broadcast_shapes(*(arrays[name].shape[:n] for name, n in splits.items()))
    except ValueError:
        raise InputError(f"the shapes of {', '.join(shapes)} do not broadcast together.") from None
    return {
        name: jnp.broadcast_to(arrays[name], batch + shape).reshape(-1, *shape)
        for name, shape in shapes.items()
    }, batch


def model_outputs(
    model: Callable[..., ArrayLike], joint: Joint, constants: dict[str, PyTree], points: Points
) -> np.ndarray:
    """What a JAX model gives at each point. A run that fails is an error, never left out."""
    if not callable(model):
        raise InputError(f"the model must be a function, or Runs; got {model!r:.60}.")
    try:
        inspect.signature(model).bind(**joint.marginals, **constants)
    except TypeError as error:
        raise InputError(f"the model's arguments are not the variables: {error}.") from None

    def run(values: dict[str, Array]) -> Array:
        with full_precision():
            output = as_floats(model(**values, **constants), "the model's result")
        if output.ndim > 1 or not output.size:
            raise InputError(f"the model must return a number or a vector; got {output.shape}.")
        return output

    inputs = values_at(joint, points)
    try:
        outputs = np.asarray(jax.jit(lambda rows: map_chunks(run, rows, _CHUNK))(inputs), float)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            "the model is not plain JAX. Write it with jax.numpy, or run it yourself at the inputs "
            "of plan_runs, and fit Runs(plan.inputs, outputs)."
        ) from error
    if (failed := np.flatnonzero(~np.isfinite(outputs.reshape(len(points), -1)).all(1))).size:
        place = ", ".join(f"{name} = {np.asarray(x)[failed[0]]}" for name, x in inputs.items())
        raise InputError(
            f"the model gave NaN or infinity in {failed.size} of {len(points):,} runs, first at "
            f"{place}. Mend it there: a fit without those runs would hide the worst cases."
        )
    return outputs
