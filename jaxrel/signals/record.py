"""A base acceleration at evenly spaced times."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from jaxrel.core.arrays import finite, is_traced, positive, single
from jaxrel.core.errors import InputError
from jaxrel.core.units import SI, known_unit


class Record(eqx.Module):
    """Acceleration samples, `dt` seconds apart, joined by straight lines.

    Args:
        values: the samples.
        dt: seconds, or text such as "10 us".
        unit: such as "g" or "m/s^2". `None` says that the values are in the model's own units.
        measured: whether to look for a sensor's faults in it. A pulse made by formula has none.
    """

    values: Float[Array, " sample"]
    dt: Any
    unit: str | None = eqx.field(static=True)
    measured: bool = eqx.field(static=True)

    def __init__(self, values: ArrayLike, dt: Any, unit: str | None, measured: bool = True) -> None:
        self.values = finite(values, "the record's values")
        if self.values.ndim != 1 or self.values.size < 2:
            raise InputError(
                f"a record is one channel of at least two samples; got shape {self.values.shape}."
            )
        self.dt = seconds(dt, "dt")
        self.unit = None if unit is None else known_unit(unit, "acceleration")
        self.measured = measured


def seconds(value: Any, name: str) -> Any:
    """One positive time: a float, unless it is being traced."""
    value = SI.convert(value, "time")
    checked = single(positive(value, name), name)
    return checked if is_traced(checked) else float(value)
