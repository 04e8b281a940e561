"""The indices in whatever a user's function returns, their parts, and their targets."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.analyses.brittle.result import WeakestLinkResult
from jaxrel.analyses.shock.index import EnergyIndex
from jaxrel.analyses.shock.result import ShockResult
from jaxrel.core.arrays import AnyArray, as_floats, require
from jaxrel.core.errors import InputError
from jaxrel.core.names import by_known_name
from jaxrel.core.types import ArrayLike
from jaxrel.reliability.results import FormResult

PerIndex = Float[np.ndarray, " index"]
Target = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Parts:
    """The names of the parts, and for each index the row of its part."""

    names: tuple[str, ...]
    owner: Int[np.ndarray, " index"]

    def lowest(self, values: PerIndex) -> Float[np.ndarray, " part"]:
        """Each part's minimum. A NaN is never skipped."""
        return np.array([values[self.owner == row].min() for row in range(len(self.names))])


def read_indices(returned: object) -> tuple[Array, AnyArray, Parts]:
    """Every index, the ceiling of each, and the part of each."""
    if isinstance(returned, ShockResult):
        model = returned.model
        return *_indices(returned), Parts(model.parts, np.asarray(model.part_index))
    named = returned if isinstance(returned, Mapping) else {"system": returned}
    if not named:
        raise InputError("the function returned an empty dict. Return at least one index.")
    names = sorted(named, key=str)
    betas, ceilings = zip(*(_indices(named[name]) for name in names), strict=True)
    owner = np.repeat(np.arange(len(names)), [beta.size for beta in betas])
    return jnp.concatenate(betas), jnp.concatenate(ceilings), Parts(tuple(map(str, names)), owner)


def _indices(value: object) -> tuple[Array, AnyArray]:
    if isinstance(value, ShockResult):
        value = value.locations
    if isinstance(value, EnergyIndex):
        return value.beta, value.ceiling
    if isinstance(value, FormResult | WeakestLinkResult):
        value = value.beta
    name = (
        "what the function returns, unless it is a ShockResult, a FormResult, a WeakestLinkResult"
    )
    beta = as_floats(value, f"{name} or a dict,").ravel()
    if not beta.size:
        raise InputError("the function returned an empty array. Return at least one index.")
    return beta, np.full(beta.size, np.inf)


def read_targets(target: Target, parts: Parts, ceiling: PerIndex) -> PerIndex:
    """The target of each index. One of minus infinity leaves it free."""
    given = target if isinstance(target, Mapping) else {"*": target}
    typed = {str(name): value for name, value in given.items()}
    by_name = by_known_name("part in target", typed, [*parts.names, "*"])
    targets = np.empty(parts.owner.size)
    for row, name in enumerate(parts.names):
        if name not in by_name and "*" not in by_name:
            raise InputError(f'target has no entry for {name!r}. Add one, or "*" for all others.')
        own = parts.owner == row
        targets[own] = _part_target(by_name.get(name, by_name.get("*")), name, ceiling[own])
    if np.isinf(targets).all():
        raise InputError("every target is minus infinity. Give at least one part a finite one.")
    return targets


def _part_target(value: object, part: str, ceiling: PerIndex) -> np.ndarray:
    name = f"the target of {part!r}"
    target = np.asarray(as_floats(value, name))
    require(target, lambda x: x < np.inf, name, "a finite index")
    if target.shape not in ((), ceiling.shape):
        raise InputError(
            f"{name} must be one number, or one for each of its {ceiling.size} indices; got shape "
            f"{target.shape}."
        )
    target = np.broadcast_to(target, ceiling.shape)
    # A ceiling is a quotient, so that of a scatter of 0.2 may lie a rounding above 5.
    if (beyond := target >= ceiling * (1 - 1e-6)).any():
        raise InputError(
            f"{name} is {target[beyond][0]:g}, but its index cannot reach "
            f"{ceiling[beyond][0]:.4g} even with no stress: that ceiling is set by the strength's "
            "scatter. Lower the target or the scatter."
        )
    return target
