"""A base acceleration at evenly spaced times."""

from typing import cast

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import finite, is_traced, positive, single
from jaxrel.core.errors import InputError
from jaxrel.core.printing import Printed
from jaxrel.core.text import Block, Table
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import SI, known_unit


class Record(Printed, eqx.Module):
    """Acceleration samples, `dt` seconds apart, joined by straight lines.

    Args:
        values: the samples.
        dt: seconds, or text such as "10 us".
        unit: such as "g" or "m/s^2". `None` says that the values are in the model's own units.
        measured: whether to look for a sensor's faults in it. A pulse made by formula has none.
    """

    values: Float[Array, " sample"]
    dt: float
    unit: str | None = eqx.field(static=True)
    measured: bool = eqx.field(static=True)

    def __init__(
        self, values: ArrayLike, dt: Amount, unit: str | None, measured: bool = True
    ) -> None:
        self.values = finite(values, "the record's values")
        if self.values.ndim != 1 or self.values.size < 2:
            raise InputError(
                f"a record is one channel of at least two samples; got shape {self.values.shape}."
            )
        self.dt = seconds(dt, "dt")
        self.unit = None if unit is None else known_unit(unit, "acceleration")
        self.measured = measured

    def _blocks(self) -> list[Block]:
        values, unit = np.asarray(self.values), f" {self.unit}" * bool(self.unit)
        count, dt = values.shape[-1], np.max(self.dt)
        rows = [
            ["samples", " x ".join(f"{size:,}" for size in values.shape)],
            ["time step", f"{dt:.6g} s"],
            ["duration", f"{(count - 1) * dt:.6g} s"],
            ["values", f"{values.min():.5g} to {values.max():.5g}{unit}"],
        ]
        return ["Record", Table(rows, left=2, headed=False)]


def seconds(value: Amount, name: str) -> float:
    """One positive time. A traced one stays traced, and stands in for the float."""
    number = SI.convert(value, "time")
    checked = single(positive(number, name), name)
    return cast(float, checked) if is_traced(checked) else float(number)
