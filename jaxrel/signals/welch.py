"""A record's power spectral density, by Welch's method."""

import numpy as np

from jaxrel.core.arrays import positive, single
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.types import Amount
from jaxrel.core.units import SI
from jaxrel.signals.faults import clipping_notes
from jaxrel.signals.psd import Psd, squared_per_hertz
from jaxrel.signals.record import Record

_SHORTEST_SEGMENT, _USUAL_AVERAGES, _FEW_AVERAGES = 16, 32, 8
_HEAVY_TAILED = 4.0  # a kurtosis
# An eighth's RMS over the whole's: up to the first a record passes for steady, and never beyond the
# second. Between them it does if chance would give as much more often than this.
_STEADY, _UNSTEADY, _BY_CHANCE = 1.1, 2.0, 1e-5


def welch_psd(record: Record, *, resolution: Amount | None = None) -> Psd:
    """The mean of Hann-windowed periodograms that overlap by half, with the record's mean removed.

    Args:
        resolution: the spacing of the lines, in Hz or as text. By default it is the finest that
            gives at least 32 averages from segments whose length is a power of two.
    """
    psd, notes = estimate_psd(record, resolution, at_loudest=False)
    warn(notes)
    return psd


def estimate_psd(
    record: Record, resolution: Amount | None, at_loudest: bool = True
) -> tuple[Psd, list[Note]]:
    """The PSD to design for: Welch's, raised to the loudest eighth of a record that is unsteady."""
    from scipy.signal import welch

    if not isinstance(record, Record):
        raise InputError(f"record must be a Record, as from read_record; got {record!r:.60}.")
    refuse_tracers("estimating a PSD", record)
    values, dt = np.asarray(record.values, float), float(record.dt)
    if np.ptp(values) == 0:
        raise InputError("the record is constant, so it has no spectrum. Check its channel.")
    values, length = values - values.mean(), _segment_length(len(values), dt, resolution)
    frequencies, levels = welch(values, 1 / dt, nperseg=length, detrend=False)
    # The lines at 0 Hz and at half the rate stand for half a bin each, as a trapezoid has them.
    levels[[0, -1]] *= 2
    squares = (values / np.abs(values).max()) ** 2
    loudest = (max(part.mean() for part in np.array_split(squares, 8)) / squares.mean()) ** 0.5
    unsteady = bool(loudest > _steady_limit(levels, len(values) / 8 / length))
    notes = [*clipping_notes(record), *_averaging_notes(2 * len(values) // length - 1)]
    if unsteady and at_loudest:
        # Against the estimate's own power, since its windows give little weight to the ends.
        power = np.trapezoid(levels, frequencies)
        levels = levels * max(loudest**2 * np.mean(values**2) / power, 1) if power else levels
    if (kurtosis := np.mean(squares**2) / squares.mean() ** 2) > _HEAVY_TAILED or unsteady:
        notes.append(_peaks_note(kurtosis, loudest, raised=unsteady and at_loudest))
    unit = None if record.unit is None else squared_per_hertz(record.unit)
    return Psd(np.column_stack([frequencies, levels]), unit, interpolation="linear"), notes


def _steady_limit(levels: np.ndarray, segments: float) -> float:
    """The RMS, over its mean, that so many segments of a steady Gaussian process seldom pass.

    Their mean square has a gamma law, whose shape is duration times statistical bandwidth.
    """
    from scipy.special import gammainccinv

    shares = levels / (levels.sum() or 1.0)
    shape = segments / (np.sum(shares**2) or 1.0)
    return float(np.clip(np.sqrt(gammainccinv(shape, _BY_CHANCE) / shape), _STEADY, _UNSTEADY))


def _segment_length(samples: int, dt: float, resolution: Amount | None) -> int:
    if samples < 2 * _SHORTEST_SEGMENT:
        raise InputError(
            f"a record of {samples} samples is too short for a PSD. Give at least "
            f"{2 * _SHORTEST_SEGMENT}, and thousands for a useful one."
        )
    if resolution is None:
        return max(2 ** int(np.log2(2 * samples / (_USUAL_AVERAGES + 1))), _SHORTEST_SEGMENT)
    step = float(single(positive(SI.convert(resolution, "frequency"), "resolution"), "resolution"))
    length = 2 * round(min(0.5 / (step * dt), samples))
    if not _SHORTEST_SEGMENT <= length <= samples:
        raise InputError(
            f"resolution must be from {1 / (samples * dt):.4g} to "
            f"{1 / (_SHORTEST_SEGMENT * dt):.4g} Hz for this record; got {step:g}. For a finer "
            "one the record is too short."
        )
    return length


def _averaging_notes(averages: int) -> list[Note]:
    message = (
        f"The PSD is the mean of {averages} periodograms, so each line scatters by about "
        f"{100 / averages**0.5:.0f} %. Take a longer record, or a coarser resolution."
    )
    return [Note("few-averages", message)] if averages < _FEW_AVERAGES else []


def _peaks_note(kurtosis: float, loudest: float, raised: bool) -> Note:
    return Note(
        "psd-hides-peaks",
        f"The record has a kurtosis of {kurtosis:.3g}, where a Gaussian one has 3, and its loudest "
        f"eighth has {loudest:.2g} times its RMS{', to which the PSD was raised' * raised}. A PSD "
        "stands for a steady Gaussian input, whose peaks are lower. Take the PSD of the loudest "
        "part, and treat any transient as a shock.",
    )
