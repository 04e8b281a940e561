"""The S-N curve of each part of a model."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import array_module, as_floats, common_shape, on_host
from jaxrel.core.errors import InputError
from jaxrel.core.types import ArrayLike
from jaxrel.probability.parameters import checked
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import for_each_part


class SNCurve(eqx.Module):
    """Basquin's line, `N S^exponent = constant`, through one point: `cycles` to failure at a fully
    reversed stress `amplitude`, or at a `range`, which is twice the amplitude.

    It has no endurance limit. `ultimate`, the tensile strength, is for a mean stress.
    """

    exponent: Array
    amplitude: Array
    cycles: Array
    ultimate: Array | None

    def __init__(
        self,
        *,
        exponent: ArrayLike,
        cycles: ArrayLike,
        amplitude: ArrayLike | None = None,
        range: ArrayLike | None = None,
        ultimate: ArrayLike | None = None,
    ) -> None:
        if (amplitude is None) == (range is None):
            raise InputError(
                "SNCurve: give the stress as amplitude (zero to peak) or as range (peak to peak), "
                "and not both."
            )
        name, rule = "SNCurve: exponent", "at least 1: the m of N S^m, or -1 / b for S = a N^b"
        self.exponent = checked(
            as_floats(exponent, name), lambda m: (m >= 1) & (m < np.inf), name, rule
        )
        self.amplitude = (
            checked_positive(amplitude, "SNCurve: amplitude")
            if range is None
            else checked_positive(range, "SNCurve: range") / 2
        )
        self.cycles = checked_positive(cycles, "SNCurve: cycles")
        self.ultimate = (
            None if ultimate is None else checked_positive(ultimate, "SNCurve: ultimate")
        )
        common_shape(**self.shapes())

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: value.shape for name, value in vars(self).items() if value is not None}

    def check_for_mean(self, has_mean: bool) -> None:
        if has_mean and self.ultimate is None:
            raise InputError(
                "a mean stress shortens fatigue life by Goodman's line, which needs the tensile "
                "strength: give the S-N curve an ultimate."
            )

    def is_broken_by(self, mean: Array) -> Array:
        """Whether a mean stress leaves no life at all."""
        return self._left(mean) <= 0

    def per_cycle(self, amplitude: Array, mean: Array) -> Array:
        """The damage of one cycle, where the `mean` leaves some life."""
        endured = self.amplitude * jnp.where(self.is_broken_by(mean), 1.0, self._left(mean))
        ratio = jnp.where(amplitude == 0, 1.0, amplitude / endured)
        each = jnp.exp(self.exponent * jnp.log(ratio) - jnp.log(self.cycles))
        return jnp.where(amplitude == 0, 0.0, each)

    def _left(self, mean: Array) -> Array:
        """Goodman's line. A compressive mean earns no credit."""
        return 1 - jnp.maximum(mean, 0) / (jnp.inf if self.ultimate is None else self.ultimate)

    def __repr__(self) -> str:
        given = (f"{name}={on_host(getattr(self, name))}" for name in self.shapes())
        return f"SNCurve({', '.join(given)})"


def location_curves(
    model: ModalModel, fatigue: SNCurve | Mapping[str, SNCurve] | None, preloaded: bool
) -> SNCurve | None:
    """One curve with an entry for each location, from one for all or one for each part."""
    if fatigue is None:
        return None
    owners = np.asarray(model.part_index)

    def suited(entry: object) -> SNCurve:
        if not isinstance(entry, SNCurve):
            raise InputError(f"it must be an SNCurve; got {type(entry).__name__}.")
        if not {*entry.shapes().values()} <= {(), (1,), owners.shape}:
            raise InputError("an S-N curve has one of each parameter, or one for each location.")
        entry.check_for_mean(preloaded)
        return entry

    curves = list(for_each_part(model, fatigue, "S-N curve", suited).values())
    xp, spread = array_module(curves), {}
    for key in ("exponent", "amplitude", "cycles", *["ultimate"] * preloaded):
        values = xp.ones(owners.shape)
        for curve in {id(curve): curve for curve in curves}.values():
            has = np.array([each is curve for each in curves])
            values = xp.where(has[owners], on_host(getattr(curve, key)), values)
        spread[key] = values
    return SNCurve(**spread)


def checked_positive(value: ArrayLike | None, name: str) -> Array:
    """NaN where a traced value is not."""
    array = as_floats(value, name)
    return checked(array, lambda x: (x > 0) & (x < np.inf), name, "positive and finite")
