"""A limit state with its variables, constants and batch, as problems in standard normal space."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree, PyTreeDef

from jaxrel.core.errors import InputError
from jaxrel.core.runtime.chunks import take
from jaxrel.core.runtime.traced import Traced
from jaxrel.core.types import ArrayLike
from jaxrel.probability.dependence import (
    Correlation,
    DataFrame,
    Dependence,
    NamedMatrix,
    from_correlation,
    from_covariance,
)
from jaxrel.probability.derived import Variables
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.joint import Joint
from jaxrel.reliability.arguments import (
    entries_of,
    lanes_of,
    margins,
    names_taken,
    refuse_spare_names,
    trace,
)
from jaxrel.reliability.model import Model
from jaxrel.reliability.system import System

LimitState = Callable[..., ArrayLike] | System

# No argument can have this name.
_PLACE = "the component's place"


class Problems(eqx.Module):
    """What all problems share, and in `lanes` what each has of its own on a leading axis."""

    function: Traced
    shared: dict[str, PyTree]
    lanes: dict[str, PyTree]
    dependence: Dependence | None
    factor: Array | None
    combine: Traced | None = None

    @property
    def count(self) -> int | None:
        """None where there is no batch."""
        return len(jax.tree.leaves(self.lanes)[0]) if self.lanes else None

    def model(self, lane: dict[str, PyTree]) -> Model:
        laws, constants = _laws_and_constants(self.shared | lane)
        joint = Joint(laws) if self.dependence is None else self.dependence.joint(laws, self.factor)
        return Model(self.function, joint, constants, self.combine).balanced()

    def at(self, row: int) -> "Problems":
        """One problem of the batch, as though it had been given alone."""
        return replace(self, shared=self.shared | take(self.lanes, row), lanes={})

    def outline(self) -> Model:
        """One problem with shapes in place of numbers."""
        laws, constants = _laws_and_constants(self.shared | _one_lane(self.lanes))
        return jax.tree.map(_outline, Model(self.function, Joint(laws), constants))


def _laws_and_constants(entries: PyTree) -> tuple[dict[str, Distribution], dict[str, PyTree]]:
    laws = {name: law for name, law in entries.items() if isinstance(law, Distribution)}
    return laws, {name: value for name, value in entries.items() if name not in laws}


def gather(
    limit_state: LimitState,
    variables: Variables,
    correlation: Correlation | None = None,
    covariance: NamedMatrix | None = None,
    batch: Variables | DataFrame | None = None,
) -> Problems:
    """Check a call's inputs, and trace its limit state."""
    shared = entries_of(variables, "variables")
    lanes = {} if batch is None else lanes_of(batch, "batch")
    for name in shared.keys() & lanes.keys():
        raise InputError(f"{name} is in both variables and batch; give it once.")
    dependence = _dependence(shared, lanes, correlation, covariance)
    entries = shared | _one_lane(lanes)
    if not any(isinstance(entry, Distribution) for entry in entries.values()):
        raise InputError(
            "no variable is random. Give at least one a distribution, such as Normal(10, 2)."
        )
    factor = combine = None
    if dependence is not None and not lanes.keys() & dependence.names:
        factor = dependence.checked_factor(shared)
    if isinstance(limit_state, System):
        refuse_spare_names(entries, limit_state.names_taken(entries))
        function, combine = _trace_system(limit_state, entries)
    else:
        refuse_spare_names(entries, names_taken(limit_state, entries, "the limit state"))
        function = _trace(lambda values: margins(limit_state(**values), "the limit state"), entries)
    return Problems(function, eqx.filter(shared, eqx.is_array), lanes, dependence, factor, combine)


def _trace_system(system: System, entries: dict[str, PyTree]) -> tuple[Traced, Traced]:
    """All its innermost margins as one vector, and its own margin from those."""
    layouts = []

    def flat_margins(values: dict[str, PyTree]) -> Array:
        flat, unflatten = ravel_pytree(system.innermost(values))
        layouts.append((_outline(flat), unflatten))
        return flat

    function = _trace(flat_margins, entries)
    outline, unflatten = layouts[0]
    return function, trace(lambda flat: system.combine(unflatten(flat)), outline)


def by_component(system: System, whole: Problems, variables: Variables) -> Problems:
    """A batch of a system's components, from the problem of the whole system."""
    entries = entries_of(variables, "variables") | whole.outline().joint.marginals
    each = _trace(lambda values: system.margins(**values), entries)
    lanes = {_PLACE: jnp.arange(each.program.jaxpr.outvars[0].aval.size)}

    def margin(values: dict[str, PyTree]) -> Array:
        return system.margin_of(values.pop(_PLACE), values)

    function = _trace(margin, entries | _one_lane(lanes))
    return replace(whole, function=function, lanes=lanes, combine=None)


def _trace(function: Callable[[dict[str, PyTree]], Array], entries: dict[str, PyTree]) -> Traced:
    examples = {
        name: jax.ShapeDtypeStruct(entry.array_shape, jnp.result_type(float))
        if isinstance(entry, Distribution)
        else entry
        for name, entry in entries.items()
    }
    numbers, rest = eqx.partition(
        examples, lambda leaf: eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct)
    )
    outline = jax.tree.map(_outline, numbers)
    return trace(lambda values: function(eqx.combine(values, rest)), outline)


def _outline(leaf: Array | jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(np.shape(leaf), jnp.result_type(leaf))


def _one_lane(lanes: dict[str, PyTree]) -> dict[str, PyTree]:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), lanes)


def _dependence(
    shared: dict[str, PyTree],
    lanes: dict[str, PyTree],
    correlation: Correlation | None,
    covariance: NamedMatrix | None,
) -> Dependence | None:
    """A covariance turns the means that it names, in `shared`, into normal variables."""
    if covariance is None:
        laws, _ = _laws_and_constants(shared | _one_lane(lanes))
        shapes = {name: law.array_shape for name, law in laws.items()}
        return None if correlation is None else from_correlation(correlation, shapes)
    if correlation is not None:
        raise InputError("give correlation or covariance, but not both.")
    means = {name: v for name, v in shared.items() if eqx.is_array_like(v)}
    try:
        laws, dependence = from_covariance(covariance, means)
    except InputError as error:
        hint = " A covariance names plain numbers in variables, which are the means."
        raise InputError(f"{error}{hint * ('unknown variable' in str(error))}") from None
    shared |= laws
    return dependence


def derivative_fault(problems: Problems) -> str | None:
    """Why JAX cannot differentiate the limit state twice by its variables, if it cannot."""
    leaves, structure = jax.tree.flatten(problems.outline())
    return _derivative_fault(structure, tuple(leaves))


@lru_cache(maxsize=256)
def _derivative_fault(structure: PyTreeDef, leaves: tuple) -> str | None:
    model = jax.tree.unflatten(structure, leaves)
    shapes = model.joint.shapes

    def curvature(function: Traced, constants: dict[str, PyTree]) -> PyTree:
        values = {name: jnp.zeros(shape) for name, shape in shapes.items()}
        return jax.jvp(jax.grad(lambda v: function(v | constants).sum()), (values,), (values,))

    try:
        jax.eval_shape(curvature, model.function, model.constants)
    except (NotImplementedError, TypeError, ValueError) as error:
        return str(error).splitlines()[0].rstrip(".")
    return None


def require_derivatives(problems: Problems) -> None:
    fault = derivative_fault(problems)
    if fault is not None:
        raise InputError(
            f"JAX cannot give the limit state's first and second derivatives, which a design point "
            f"needs: {fault}. failure_probability works without them."
        )
