"""A sine test: a sweep through a table of levels, or a dwell at each of its rows."""

import math
import re

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import (
    array_module,
    as_floats,
    on_host,
    one_each,
    positive,
    require,
    whole_number,
)
from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.printing import Printed, columns_table, spread_rows
from jaxrel.core.text import Block
from jaxrel.core.types import Amount
from jaxrel.core.units import SI, find_unit, known_unit, split_quantity, unit_size
from jaxrel.signals.record import seconds

_ROWS = "rows of [Hz, amplitude], such as [[20, 5], [2000, 5]]"
_RATE = re.compile(r"(oct|dec|hz)(?:aves?|ades?|s)?\s*(?:/|per\b)\s*(.+)", re.IGNORECASE)
_STRIDES = {"oct": math.log(2), "dec": math.log(10), "hz": 1.0}


class Sine(Printed, eqx.Module):
    """A sinusoidal acceleration of the base. Only fatigue needs its time.

    Args:
        levels: rows of (frequency in Hz, amplitude from zero to peak). A sweep is straight between
            them on log-log axes, and steps where a frequency is repeated. An amplitude may be text:
            an acceleration, or a displacement from zero to peak, such as "6.35 mm".
        unit: of the amplitudes, such as "g". `None` says that they are in the model's own units.
        rate: of the sweep, such as "2 oct/min"; a linear one is such as "10 Hz/s".
        sweeps: how many times it passes at that rate. Up and down again is two.
        duration: in place of `rate`, the whole time of a logarithmic sweep, or of one row's dwell.
        dwell: makes each row a dwell of this time, or of one time for each row.
    """

    frequencies: Float[Array, " row"]
    levels: Float[Array, " row"]
    times: Float[Array, " row_or_1"] | None  # of each dwell, or of all the sweeping
    unit: str | None = eqx.field(static=True)
    form: str = eqx.field(static=True)  # "dwell", "logarithmic" or "linear"

    def __init__(
        self,
        levels: Amount,
        unit: str | None,
        *,
        rate: str | None = None,
        sweeps: int | None = None,
        duration: Amount | None = None,
        dwell: Amount | None = None,
    ) -> None:
        self.unit = None if unit is None else known_unit(unit, "acceleration")
        hertz, amplitudes = on_host(_table(levels, self.unit)).T
        self.frequencies, self.levels = as_floats(hertz, "levels"), as_floats(amplitudes, "levels")
        if sum(each is not None for each in (rate, duration, dwell)) > 1:
            raise InputError("give only one of rate, duration and dwell.")
        if sweeps is not None and rate is None:
            raise InputError("sweeps goes with rate. Add one, or give the whole duration.")
        self.form = "logarithmic"
        time: float | Array | None = None
        if duration is not None:
            time = seconds(duration, "duration")
        if dwell is not None:
            time = positive(SI.convert(dwell, "time"), "dwell")
        if dwell is not None or (len(hertz) == 1 and rate is None):
            self.form = "dwell"
        else:
            _check_sweep(hertz)
        if rate is not None:
            self.form, speed = _rate(rate)
            passes = whole_number(1 if sweeps is None else sweeps, "sweeps", 1)
            time = passes * _span(hertz, self.form) / speed
        count = len(hertz) if self.form == "dwell" else 1
        self.times = (
            None if time is None else one_each(as_floats(time, "dwell"), count, "dwell", "row")
        )

    @property
    def is_sweep(self) -> bool:
        return self.form != "dwell"

    def between(self, row: Int[Array, "..."], share: Array) -> tuple[Array, Array]:
        """The frequency and the level at this `share` of the way from a row to the next."""
        following = jnp.minimum(row + 1, self.levels.size - 1)
        hertz, level = (
            column[row] * jnp.exp(share * jnp.log(column[following] / column[row]))
            for column in (self.frequencies, self.levels)
        )
        return hertz, level

    def cycles(self, row: Int[Array, "..."], share: Array, width: Array) -> Array:
        """In a narrow `width` of that way; of a dwell, all its own."""
        assert self.times is not None
        hertz = self.between(row, share)[0]
        if not self.is_sweep:
            return width * hertz * self.times[row]
        passed = width * jnp.log(self.frequencies[row + 1] / self.frequencies[row])
        passed *= hertz if self.form == "linear" else 1
        return hertz * self.times[0] * passed / _span(self.frequencies, self.form)

    def _blocks(self) -> list[Block]:
        columns = {"Hz": (self.frequencies, "g"), self.unit or "level": (self.levels, ".5g")}
        return [self.title, columns_table(columns, spread_rows(self.levels.size), "rows between")]

    @property
    def title(self) -> str:
        """What it is, in words."""
        hertz, peak = np.asarray(self.frequencies), np.asarray(self.levels)
        band = " to ".join(dict.fromkeys(f"{end:.5g}" for end in (hertz.min(), hertz.max())))
        what = f"{self.form.capitalize()} sweep from"
        if not self.is_sweep:
            what = "Dwell at" if hertz.size == 1 else f"{hertz.size} dwells from"
        level = f"{'up to ' * bool(np.ptp(peak))}{peak.max():.4g} {self.unit or 'in model units'}"
        lasting = "" if self.times is None else f", for {np.asarray(self.times).sum():.4g} s"
        return f"{what} {band} Hz at {level}{lasting}"


def _table(levels: Amount, unit: str | None) -> Float[Array, "row 2"]:
    rows = native(levels)
    if isinstance(rows, list | tuple):
        rows = [_row(number, row, unit) for number, row in enumerate(rows, 1)]
    table = positive(rows, "the sine's frequencies and levels")
    if table.shape[1:] != (2,) or not table.size:
        raise InputError(f"a sine's levels are {_ROWS}; got the shape {table.shape}.")
    return table


def _row(number: int, given: Amount, unit: str | None) -> list[Amount]:
    row = native(given)
    if not (isinstance(row, list | tuple) or getattr(row, "ndim", 0) == 1) or len(row) != 2:
        raise InputError(f"a sine's levels are {_ROWS}; row {number} is {row!r:.60}.")
    hertz, (amplitude, own) = SI.convert(row[0], "frequency"), split_quantity(row[1])
    if own is None:
        return [hertz, amplitude]
    if unit is None:
        raise InputError(f'row {number} has a unit of its own, so give the table one, such as "g".')
    if find_unit(own, "length"):
        amplitude *= unit_size(own, "length") * (2 * math.pi * hertz) ** 2
    else:
        amplitude *= unit_size(own, "acceleration")
    return [hertz, amplitude / unit_size(unit, "acceleration")]


def _check_sweep(hertz: Array) -> None:
    rule = "in rising order (for up and down again, give sweeps = 2)"
    require(hertz, lambda f: np.diff(f, prepend=0) >= 0, "a sweep's frequencies", rule)
    rule = "above its first (or give dwell, to stay at one frequency)"
    require(hertz[-1] - hertz[0], lambda span: span > 0, "the span of a sweep's frequencies", rule)


def _rate(text: str) -> tuple[str, float]:
    """The sweep's form, and how far it goes in a second: in Hz, or in the frequency's logarithm."""
    number, unit = split_quantity(text)
    if not (found := _RATE.fullmatch(unit or "")):
        raise InputError(
            f'give the rate with its unit, such as "2 oct/min" or "10 Hz/s"; got {text!r:.60}.'
        )
    stride = found[1].lower()
    speed = float(positive(number, "rate")) * _STRIDES[stride] / unit_size(found[2], "time")
    return "linear" if stride == "hz" else "logarithmic", speed


def _span(hertz: Array, form: str) -> Array:
    return (
        hertz[-1] - hertz[0] if form == "linear" else array_module(hertz).log(hertz[-1] / hertz[0])
    )
