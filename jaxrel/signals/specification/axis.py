"""What spectra must share to be compared: their frequencies, unit, Q and kind."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from jaxrel.core.arrays import as_floats, positive, single
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import SI, known_unit
from jaxrel.signals.psd import check_frequencies
from jaxrel.signals.spectrum import Spectrum, octave_frequencies
from jaxrel.signals.srs_table import SrsTable, quality_factor

Band: TypeAlias = tuple[float, float]
Profile: TypeAlias = Mapping[Band, float] | ArrayLike
Value = TypeVar("Value")

USUAL_KIND = "maximax total absolute-acceleration"
# Frequencies written with four digits still count as the same.
SAME_FREQUENCY = 1e-3


@dataclass(frozen=True)
class Axis:
    """`None` is not stated, and agrees with anything."""

    frequencies: tuple[float, ...] | None = None
    unit: str | None = None
    q: float | None = None
    kind: str | None = None

    @staticmethod
    def given(frequencies: Amount | None, unit: str | None, q: ArrayLike | None) -> "Axis":
        return Axis(
            None if frequencies is None else _rising(SI.convert(frequencies, "frequency")),
            None if unit is None else known_unit(unit, "acceleration"),
            None if q is None else float(single(quality_factor(q), "q")),
        )

    @staticmethod
    def of(item: Spectrum | SrsTable) -> "Axis":
        if isinstance(item, SrsTable):
            return Axis(_rising(item.frequencies), item.unit, float(item.q), USUAL_KIND)
        damping = np.asarray(item.damping, float)
        if np.ptp(damping) > 0:
            raise InputError("its Q changes with frequency, and a specification has one Q.")
        q = float(f"{0.5 / damping[0]:.6g}") if damping[0] else np.inf
        kind = f"{item.peak} {item.window} {item.response}"
        return Axis(_rising(item.frequencies), item.unit, q, kind)

    def agreed(self, other: "Axis", mine: str, theirs: str) -> "Axis":
        """What both state, or an error that calls the two `mine` and `theirs`."""

        def differ(what: str, first: str, second: str, fix: str) -> InputError:
            return InputError(
                f"spectra with different {what} cannot be combined: {first} for {mine}, and "
                f"{second} for {theirs}. {fix}"
            )

        if self.q and other.q and not np.isclose(self.q, other.q, rtol=0.01):
            fix = "Compute them again from the records, at one Q."
            raise differ("Q", f"Q = {self.q:g}", f"Q = {other.q:g}", fix)
        if self.unit and other.unit and self.unit != other.unit:
            raise differ("units", self.unit, other.unit, "Convert them to one unit.")
        if self.kind and other.kind and self.kind != other.kind:
            raise differ("responses", self.kind, other.kind, "Compute them all alike.")
        if self.frequencies and other.frequencies and not _same(self, other):
            fix = "Compute them all at one list of frequencies."
            raise differ("frequencies", self._span(), other._span(), fix)
        return Axis(
            *(a or b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def hertz(self, purpose: str) -> np.ndarray:
        if self.frequencies is None:
            raise InputError(f"{purpose} needs the spectra's frequencies. Give frequencies, in Hz.")
        return np.array(self.frequencies)

    def _span(self) -> str:
        assert self.frequencies is not None
        return (
            f"{len(self.frequencies)} from {self.frequencies[0]:g} to {self.frequencies[-1]:g} Hz"
        )


def _same(first: Axis, second: Axis) -> bool:
    ours, theirs = np.array(first.frequencies), np.array(second.frequencies)
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=SAME_FREQUENCY, atol=0)


def _rising(frequencies: object) -> tuple[float, ...]:
    values = np.asarray(positive(frequencies, "frequencies"), float)
    if values.ndim != 1 or not values.size:
        raise InputError(f"frequencies must be a list; got shape {values.shape}.")
    check_frequencies(values, "frequencies")
    return tuple(values.tolist())


def frequencies_across(table: SrsTable, per_octave: float = 6) -> np.ndarray:
    """Its breakpoints, where a table is at its lowest and highest, and evenly between them."""
    breakpoints = np.asarray(table.frequencies, float)
    spaced = np.asarray(octave_frequencies(breakpoints[0], breakpoints[-1], per_octave), float)
    apart = np.abs(np.log(spaced[:, None] / breakpoints)).min(1) > SAME_FREQUENCY
    return np.union1d(spaced[apart], breakpoints)


def one_number(value: object, name: str) -> float:
    """At full precision, whatever the working one."""
    refuse_tracers("a specification", value, instead=f"Give {name} as a plain number.")
    single(as_floats(value, name), name)
    return float(native(value))


def probability(value: object, name: str) -> float:
    if not 0 < (number := one_number(value, name)) < 1:
        raise InputError(
            f"{name} must be a probability between 0 and 1, such as 0.01 for 1 %; got {number:g}."
        )
    return number


def lines_by_band(
    bands: Mapping[Band, Value], frequencies: np.ndarray
) -> list[tuple[np.ndarray, Value]]:
    """For each `(low, high)` in Hz, which frequencies lie in it, ends included, and its value."""
    found = []
    spans: list[np.ndarray] = []
    for band, value in bands.items():
        edges = np.asarray(as_floats(SI.convert(band, "frequency"), "a band"), float)
        if edges.shape != (2,) or not edges[0] < edges[1]:
            raise InputError(f"a band is (low, high) in Hz, such as (20, 80); got {band!r}.")
        inside = (frequencies >= edges[0] * (1 - 1e-6)) & (frequencies <= edges[1] * (1 + 1e-6))
        if not inside.any():
            raise InputError(f"no frequency lies in the band {band}. Widen it, or leave it out.")
        if any(edges[0] < high and low < edges[1] for low, high in spans):
            raise InputError(f"the band {band} overlaps another. Give each frequency one value.")
        found.append((inside, value))
        spans.append(edges)
    return found


def profile_weights(profile: Profile | None, axis: Axis, lines: int) -> np.ndarray:
    """How often each line may be exceeded, beside the most lenient one."""
    if profile is None:
        return np.ones(lines)
    if isinstance(profile, Mapping):
        weights = np.full(lines, np.inf)
        for inside, weight in lines_by_band(profile, axis.hertz("a profile by band")):
            weight = float(single(positive(weight, "a band's weight"), "a band's weight"))
            weights[inside] = np.minimum(weights[inside], weight)
        weights[np.isinf(weights)] = 1.0
    elif (weights := np.asarray(positive(profile, "profile"), float)).shape != (lines,):
        raise InputError(
            f"profile must be bands, such as {{(20, 80): 0.1}}, or a weight for each of the "
            f"{lines} frequencies; got shape {weights.shape}."
        )
    return weights / weights.max()
