"""A model's runs: where to make them, making them, and the table that holds them."""

import inspect
from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PyTree

from jaxrel.core.arrays import (
    as_floats,
    common_shape,
    finite,
    full_precision,
    host_generator,
    positive,
    single,
    whole_number,
)
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, located
from jaxrel.core.foreign import native
from jaxrel.core.names import known_name
from jaxrel.core.printing import Printed, columns_table
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.text import Block
from jaxrel.core.types import ArrayLike, KeyLike
from jaxrel.probability.dependence import Correlation, from_correlation
from jaxrel.probability.derived import Variables, as_distribution
from jaxrel.probability.distribution import score_of
from jaxrel.probability.joint import Joint
from jaxrel.probability.surrogates import run_designs
from jaxrel.probability.surrogates.run_designs import Points

# The options that each design takes.
_DESIGNS = {
    "latin-hypercube": {"runs", "spread"},
    "random": {"runs"},
    "box-behnken": {"spread"},
    "factorial": {"levels", "spread"},
    "quadrature": {"levels"},
}
_ROWS_SHOWN = 30
# Runs made at once. A model may hold a history for each.
_CHUNK = 512


class Runs(Printed, eqx.Module):
    """A model's inputs and outputs, with a row for each run.

    Args:
        inputs: a column for each variable, by name, or a data frame.
        outputs: one number or one vector for each run. `None` for runs that are yet to be made.
        output_names: a heading for each output.
    """

    inputs: dict[str, Float[Array, " run *entry"]]
    outputs: Float[Array, " run *output"] | None
    output_names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        inputs: Mapping[str, ArrayLike],
        outputs: ArrayLike | None = None,
        output_names: Sequence[str] = (),
    ) -> None:
        if not hasattr(inputs, "keys") or not all(isinstance(name, str) for name in inputs):
            raise InputError(f"inputs must map names to columns; got {inputs!r:.60}.")
        self.inputs = {name: finite(inputs[name], f"the input {name}") for name in inputs}
        self.outputs = None if outputs is None else finite(outputs, "the runs' outputs")
        lengths = {name: column.shape[:1] for name, column in self.inputs.items()}
        lengths |= {} if self.outputs is None else {"the outputs": self.outputs.shape[:1]}
        if not self.inputs or len(set(lengths.values())) > 1 or {(), (0,)} & {*lengths.values()}:
            found = ", ".join(f"{name}: {n[0] if n else 'no'} rows" for name, n in lengths.items())
            raise InputError(f"every input and output needs one row for each run; got {found}.")
        if self.outputs is not None and (self.outputs.ndim > 2 or not self.outputs.size):
            raise InputError(
                f"each run gives one number or one vector; got shape {self.outputs.shape[1:]}."
            )
        width = 0 if self.outputs is None else self.outputs.size // self.count
        self.output_names = tuple(output_names) or tuple(f"output {n + 1}" for n in range(width))
        if len(self.output_names) != width:
            raise InputError(f"there are {len(self.output_names)} names for {width} outputs.")

    @property
    def count(self) -> int:
        return len(next(iter(self.inputs.values())))

    def columns(self) -> dict[str, np.ndarray]:
        """The table, with a column for each entry of a vector variable."""
        table = {
            label: column
            for name, values in self.inputs.items()
            for label, column in zip(
                entry_labels(name, values.shape[1:]), self._flat(values).T, strict=True
            )
        }
        outputs = [] if self.outputs is None else list(self._flat(self.outputs).T)
        if len({"run", *table, *self.output_names}) <= len(table) + len(outputs):
            raise InputError('two columns share a name, or one is named "run". Rename it.')
        return {
            "run": np.arange(1, self.count + 1),
            **table,
            **dict(zip(self.output_names, outputs, strict=True)),
        }

    def _flat(self, values: Array) -> np.ndarray:
        return np.asarray(values).reshape(self.count, -1)

    def results(self) -> np.ndarray:
        if self.outputs is None:
            raise InputError("the runs have no outputs yet. Give Runs(plan.inputs, outputs).")
        return np.asarray(self.outputs, float)

    def _blocks(self) -> list[Block]:
        columns = {name: (values, ".6g") for name, values in list(self.columns().items())[:10]}
        table = columns_table(columns, range(min(self.count, _ROWS_SHOWN)), "runs")
        return [f"{self.count:,} runs, {len(self.output_names)} outputs", table]


def entry_labels(name: str, shape: tuple[int, ...]) -> list[str]:
    return [".".join([name, *map(str, index)]) for index in np.ndindex(shape)]


def plan_runs(
    variables: Variables,
    design: str = "latin-hypercube",
    *,
    runs: int | None = None,
    levels: int | None = None,
    spread: float | None = None,
    correlation: Correlation | None = None,
    key: KeyLike = 0,
    model: Callable[..., ArrayLike] | None = None,
) -> Runs:
    """The runs to make, in the variables' own units.

    Args:
        design: "latin-hypercube" or "random", with `runs`; "box-behnken"; "factorial", with 3
            `levels` by default; or "quadrature", Gauss's grid, with `levels`.
        spread: the normal score of the outer levels of a Box-Behnken or factorial design, 2 by
            default. For a Latin hypercube, a factor on its scores, 1 by default.
        model: a JAX function of the variables by keyword, with which to make the runs at once.
    """
    joint, constants = joint_and_constants(variables, correlation)
    points = design_points(design, joint.size, host_generator(key), runs, levels, spread)
    outputs = None if model is None else model_outputs(model, joint, constants, points)
    return Runs(values_at(joint, as_floats(points, "points")), outputs)


def design_points(
    design: str,
    size: int,
    random: np.random.Generator,
    runs: int | None = None,
    levels: int | None = None,
    spread: float | None = None,
) -> run_designs.Points:
    design = known_name("design", design, _DESIGNS)
    for name, value in (("runs", runs), ("levels", levels), ("spread", spread)):
        if value is not None and name not in _DESIGNS[design]:
            raise InputError(f"{name} has no meaning for a {design} design. Leave it out.")
    usual = 1.0 if design == "latin-hypercube" else 2.0
    spread = usual if spread is None else float(single(positive(spread, "spread"), "spread"))
    if design == "latin-hypercube":
        return spread * run_designs.latin_hypercube(whole_number(runs, "runs", 1), size, random)
    if design == "random":
        return random.standard_normal((whole_number(runs, "runs", 1), size))
    if design == "box-behnken":
        return spread * run_designs.box_behnken(size)
    if design == "factorial":
        count = whole_number(3 if levels is None else levels, "levels", 2)
        return run_designs.grid(np.linspace(-spread, spread, count), size)
    return run_designs.grid(run_designs.gauss_rule(whole_number(levels, "levels", 2))[0], size)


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


@jax.jit
def values_at(joint: Joint, points: Array) -> dict[str, Array]:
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
    batch = common_shape(**{name: arrays[name].shape[:n] for name, n in splits.items()})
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

    inputs = values_at(joint, as_floats(points, "points"))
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
