"""A stationary random input, given as its one-sided power spectral density."""

import math
import re
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import (
    AnyArray,
    as_floats,
    finite,
    on_host,
    plain_values,
    require,
    safe_divide,
    safe_sqrt,
)
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.names import known_name
from jaxrel.core.printing import Printed, columns_table, spread_rows
from jaxrel.core.text import Block
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import find_unit

INTERPOLATIONS = ("log-log", "linear")
# So many evenly spaced lines are an estimate's bins, and no specification's breakpoints.
_FEWEST_LINES = 16
_ROWS_SHOWN = 12

_SQUARE = r"(?:\^|\*\*)?[2\u00b2]"
_PER_HERTZ = r"(?:/|per|_per_|_)(?:hz|hertz)"
_SQUARED = re.compile(rf"(?i)\(?([^()]+?)\)?{_SQUARE}{_PER_HERTZ}")
_EXPANDED = re.compile(
    rf"(?i)\(?([a-z]+){_SQUARE}/s(?:ec)?(?:\^|\*\*)?(?:[4\u2074]\)?{_PER_HERTZ}|[3\u00b3])"
)
PER_OCTAVE = r"db\s*(?:/|per)\s*oct(?:ave|\.)?"
_SLOPE = re.compile(rf"(?i)\s*([-+]?\s*(?:\d+\.?\d*|\.\d+))\s*{PER_OCTAVE}\s*")


class Psd(Printed, eqx.Module):
    """A one-sided density per Hz. It is zero outside its table.

    Args:
        breakpoints: rows of (frequency in Hz, level), with the frequency rising. In place of a
            level, text such as "+6 dB/oct" gives the slope from the row before, or, for rows
            ahead of the first level, the slope to the row after.
        unit: such as "g^2/Hz", "(m/s^2)^2/Hz" or "N^2/Hz". `None` says that the levels are in the
            model's own units.
        interpolation: "log-log", as specifications are drawn, or "linear", which keeps the power
            of an estimate's lines. By default it is linear for 16 or more evenly spaced rows with
            no slope. A segment that starts at 0 Hz or touches a level of 0 is always linear.
    """

    frequencies: Float[Array, " breakpoint"]
    levels: Float[Array, " breakpoint"]
    unit: str | None = eqx.field(static=True)
    interpolation: str = eqx.field(static=True)
    _guessed: bool = eqx.field(static=True)  # a long table may be a specification or an estimate

    def __init__(
        self, breakpoints: Amount, unit: str | None, interpolation: str | None = None
    ) -> None:
        breakpoints = native(breakpoints)
        filled = fill_slopes(breakpoints)
        table = finite(filled, "the PSD's frequencies and levels")
        if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
            raise InputError(
                f"a PSD is at least two rows of (frequency, level); got shape {table.shape}."
            )
        frequencies, levels = on_host(table).T
        check_frequencies(frequencies, "the PSD's frequencies")
        rule = 'zero or more (write a slope as text, such as "-6 dB/oct")'
        require(levels, lambda level: level >= 0, "the PSD's levels", rule)
        if interpolation is not None:
            interpolation = known_name("interpolation", interpolation, INTERPOLATIONS)
        if filled is not breakpoints:
            if interpolation == "linear":
                raise InputError("a slope in dB/oct is a log-log line. Remove interpolation.")
            interpolation = "log-log"
        self._guessed = interpolation is None and len(table) >= _FEWEST_LINES
        self.frequencies = as_floats(frequencies, "frequencies")
        self.levels = as_floats(levels, "levels")
        self.unit = None if unit is None else squared_per_hertz(density_unit(unit)[0])
        self.interpolation = interpolation or _usual_interpolation(frequencies)

    @property
    def rms(self) -> Float[Array, ""]:
        """The root of the exact area. In g^2/Hz it is the Grms."""
        return _rms(self)

    def level_at(self, frequencies: ArrayLike) -> Array:
        """The density at these frequencies in Hz, and 0 outside the table."""
        return levels_at(self, finite(frequencies, "frequencies"))

    def _blocks(self) -> list[Block]:
        frequencies, levels = np.asarray(self.frequencies), np.asarray(self.levels)
        unit = "" if self.unit is None else f" {density_unit(self.unit)[0]}"
        title = (
            f"PSD of {float(self.rms):.4g}{unit} RMS: {len(levels):,} rows from "
            f"{frequencies[0]:g} to {frequencies[-1]:g} Hz, {self.interpolation}"
        )
        columns = {"Hz": (frequencies, "g"), self.unit or "level": (levels, ".4g")}
        return [
            title,
            columns_table(columns, spread_rows(len(levels), _ROWS_SHOWN), "rows between"),
        ]


def check_frequencies(frequencies: AnyArray, name: str) -> None:
    """A table's frequencies must rise from 0 Hz or above."""
    require(frequencies, lambda f: f >= 0, name, "zero or more")
    require(frequencies, lambda f: np.diff(f, prepend=-1) > 0, name, "in rising order")


def _usual_interpolation(frequencies: AnyArray) -> str:
    if len(frequencies) < _FEWEST_LINES:
        return "log-log"
    frequencies = plain_values(frequencies)
    instead = 'Give interpolation: "linear" for an estimate, or "log-log" for a specification.'
    refuse_tracers("choosing how to join so many traced rows", frequencies, instead=instead)
    steps = np.diff(np.asarray(frequencies))
    # A file's frequencies are often rounded to a few digits.
    return "linear" if steps.max() < 1.5 * steps.min() else "log-log"


def _segments(psd: Psd, inside: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The ends and levels of the segment that holds each frequency, and whether it is a power."""
    row = jnp.searchsorted(psd.frequencies, inside, side="right") - 1
    row = jnp.clip(row, 0, len(psd.levels) - 2)
    low, high = psd.frequencies[row], psd.frequencies[row + 1]
    first, last = psd.levels[row], psd.levels[row + 1]
    power = (low > 0) & (first > 0) & (last > 0) & (psd.interpolation == "log-log")
    return low, high, first, last, power


def _along(segments: tuple[Array, ...], frequencies: Array) -> Array:
    low, high, first, last, power = segments
    straight = first + (last - first) * ((frequencies - low) / (high - low))
    low, first, last = (jnp.where(power, value, 1.0) for value in (low, first, last))
    high, at = jnp.where(power, high, 2.0), jnp.where(power, frequencies, 1.0)
    share = jnp.log1p((at - low) / low) / jnp.log1p((high - low) / low)
    curved = jnp.exp(jnp.log(first) + share * (jnp.log(last) - jnp.log(first)))
    return jnp.where(power, curved, jnp.where(straight < 0, 0.0, straight))


def _within(psd: Psd, frequencies: Array) -> Array:
    low, high = psd.frequencies[0], psd.frequencies[-1]
    return jnp.where(frequencies < low, low, jnp.where(frequencies > high, high, frequencies))


@jax.jit
def levels_at(psd: Psd, frequencies: Array) -> Array:
    """The kernel of `Psd.level_at`."""
    inside = _within(psd, frequencies)
    outside = (frequencies < psd.frequencies[0]) | (frequencies > psd.frequencies[-1])
    return jnp.where(outside, 0.0, _along(_segments(psd, inside), inside))


def _areas(psd: Psd, start: Array, end: Array) -> Array:
    """Exact, for pieces that each lie in one segment."""
    segments = _segments(psd, (start + end) / 2)
    first, last, power = _along(segments, start), _along(segments, end), segments[-1]
    trapezoid = (first + last) / 2 * (end - start)
    start, end, first, last = (jnp.where(power, v, 1.0) for v in (start, end, first, last))
    span = jnp.log1p((end - start) / start)
    # The area is the logarithmic mean of f S, over a span of ln f. At -3 dB/oct f S is constant.
    growth = jnp.log(last) - jnp.log(first) + span
    level = jnp.abs(growth) < 1e-3
    series = 1 + growth / 2 + growth**2 / 6 + growth**3 / 24
    fall = jnp.where(level, 1.0, jnp.abs(growth))
    mean = jnp.maximum(first * start, last * end) * safe_divide(-jnp.expm1(-fall), fall)
    return jnp.where(power, span * jnp.where(level, first * start * series, mean), trapezoid)


@jax.jit
def _rms(psd: Psd) -> Array:
    return safe_sqrt(_areas(psd, psd.frequencies[:-1], psd.frequencies[1:]).sum())


@jax.jit
def band_powers(psd: Psd, edges: Float[Array, " edge"]) -> Float[Array, " band"]:
    """The exact area between each pair of rising edges."""
    cuts = jnp.sort(jnp.concatenate([_within(psd, edges), psd.frequencies]))
    band = jnp.searchsorted(edges, cuts[:-1], side="right")
    return jax.ops.segment_sum(_areas(psd, cuts[:-1], cuts[1:]), band, len(edges) + 1)[1:-1]


def find_density_unit(text: str) -> tuple[str, str] | None:
    """The unit of the quantity and its dimension: ("g", "acceleration") for "G2/Hz"."""
    text = re.sub(r"\s+", "", text)
    if expanded := _EXPANDED.fullmatch(text):
        root = f"{expanded[1]}/s^2"
    elif squared := _SQUARED.fullmatch(text):
        root = re.sub(r"(?i)[_-]?rms$", "", squared[1])
    else:
        return None
    found = ((find_unit(root, dimension), dimension) for dimension in ("acceleration", "force"))
    return next(((unit, dimension) for unit, dimension in found if unit), None)


def density_unit(text: object) -> tuple[str, str]:
    """As `find_density_unit`, for text that must be one."""
    if (found := find_density_unit(str(text))) is None:
        raise InputError(
            f"unknown unit of a PSD {text!r}. Give an acceleration or a force, squared, per Hz: "
            '"g^2/Hz", "(m/s^2)^2/Hz", "N^2/Hz" or "lbf^2/Hz".'
        )
    return found


def squared_per_hertz(unit: str) -> str:
    """ "g^2/Hz" for "g"."""
    return f"({unit})^2/Hz" if "/" in unit else f"{unit}^2/Hz"


def fill_slopes(breakpoints: Any) -> Any:
    """Rows with a level in place of each slope. Any other input is returned as it is."""
    rows = breakpoints if isinstance(breakpoints, list | tuple) else []
    if not all(isinstance(row, list | tuple) and len(row) == 2 for row in rows):
        return breakpoints
    known = [row for row, (_, level) in enumerate(rows) if not isinstance(level, str)]
    if len(known) == len(rows):
        return breakpoints
    if not known:
        raise InputError("a PSD needs a level in at least one row, as a bare number.")
    frequencies, levels = (list(column) for column in zip(*rows, strict=True))
    for row in [*reversed(range(known[0])), *range(known[0], len(rows))]:
        if row not in known:
            beside = row + 1 if row < known[0] else row - 1
            ratio = _ratio(frequencies[row], frequencies[beside])
            levels[row] = levels[beside] * slope_gain(levels[row], ratio)
    return [list(row) for row in zip(frequencies, levels, strict=True)]


def _ratio(frequency: float, beside: float) -> float:
    try:
        if float(frequency) > 0 and float(beside) > 0:
            return float(frequency) / float(beside)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"a slope needs frequencies above 0 Hz at both ends; got {frequency!r} and {beside!r}."
    )


def slope_gain(slope: str, ratio: float) -> float:
    """The factor on a level over a `ratio` of frequencies."""
    if (match := _SLOPE.fullmatch(re.sub("[\u2212\u2013]", "-", slope))) is None:
        raise InputError(
            f'cannot read {slope!r} as a slope. Write one as "+6 dB/oct", and a level as a bare '
            "number without quotes."
        )
    decibels = float(re.sub(r"\s", "", match[1])) * math.log2(ratio)
    return 10 ** (decibels / 10) if decibels < 3000 else math.inf
