"""The shock response spectrum of a record."""

import math
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import AnyArray, as_floats, finite, one_each, positive, single
from jaxrel.core.boundary import host_check, refuse_tracers
from jaxrel.core.charts import Chart, Plot, Plotted, Series, with_unit
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.foreign import native
from jaxrel.core.names import known_name
from jaxrel.core.printing import columns_table, spread_rows
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.tangents import larger
from jaxrel.core.text import Block
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import SI
from jaxrel.signals.damping import damping_at
from jaxrel.signals.faults import SAMPLES_PER_CYCLE, record_notes, too_coarse
from jaxrel.signals.oscillator import Oscillators, peaks
from jaxrel.signals.record import Record, seconds
from jaxrel.signals.srs_table import quality_factor

# For each response: the derivative that the scan follows, the power of omega that it is divided
# by, and what follows the unit of length in its own unit.
RESPONSES = {
    "absolute-acceleration": (2, 0, "/s^2"),
    "pseudo-acceleration": (0, 0, "/s^2"),
    "pseudo-velocity": (0, 1, "/s"),
    "relative-velocity": (1, 1, "/s"),
    "relative-displacement": (0, 2, ""),
    "energy": (0, 1, "^2/s^2"),
}
PEAKS = ("maximax", "positive", "negative")
WINDOWS = ("total", "primary", "residual")

# A fixed count, so that no value depends on the other frequencies or on being under `jit`.
REFINED_SUBSTEPS = 16
_CHUNK_OSCILLATORS = 24_000
_CHUNK_SAMPLES = 32_000_000


class Spectrum(Plotted, eqx.Module):
    """Peak responses as magnitudes, with frequency on the last axis of `values`."""

    frequencies: Float[Array, " frequency"]
    values: Float[Array, "*record frequency"]
    damping: Float[Array, " frequency"]
    response: str = eqx.field(static=True)
    peak: str = eqx.field(static=True)
    window: str = eqx.field(static=True)
    unit: str | None = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True)

    def charts(self) -> Plot:
        """The spectrum of each record, on log-log axes."""
        records = np.asarray(self.values).reshape(-1, self.values.shape[-1])
        series = [Series(self.frequencies, each, colour=None, marker=".") for each in records]
        damping = ", ".join(f"{ratio:.3g}" for ratio in np.unique(self.damping)[:4])
        title = f"Shock response spectrum: {self.peak}, {self.window}, damping {damping}"
        label = with_unit(self.response.replace("-", " "), self.unit)
        return Plot([[Chart(title, series, ylabel=label)]], (7, 4.5))

    def _blocks(self) -> list[Block]:
        count = self.frequencies.shape[-1]
        values = np.asarray(self.values).reshape(-1, count)
        unit = f" ({self.unit})" * bool(self.unit)
        title = f"Shock response spectrum: {self.response}, {self.peak}, {self.window}"
        levels = {f"level{unit}": values[0]}
        if len(values) > 1:
            least = f"least of {len(values):,}{unit}"
            levels = {least: values.min(0), "mean": values.mean(0), "greatest": values.max(0)}
        first = {"frequency (Hz)": self.frequencies, "damping": self.damping}
        figures = {name: np.asarray(x).ravel()[:count] for name, x in first.items()} | levels
        columns = {name: (x, ".5g") for name, x in figures.items()}
        table = columns_table(columns, spread_rows(count), "frequencies between")
        return [title, table, *self.warnings]


def srs(
    acceleration: ArrayLike | Record,
    *,
    dt: Amount | None = None,
    frequencies: Amount | None = None,
    q: ArrayLike | None = None,
    damping: Amount | None = None,
    response: str = "absolute-acceleration",
    peak: str = "maximax",
    window: str = "total",
    refine: bool = False,
) -> Spectrum:
    """The shock response spectrum, exact for an input that is linear between its samples.

    Works under `jit`, `vmap` and `grad`.

    Args:
        acceleration: a `Record`, or an array with time on its last axis and a step of `dt` seconds.
        frequencies: Hz. By default six to the octave, up to a tenth of the sample rate.
        q: the quality factor, 10 by default. Or give `damping`, which is `1 / (2 q)` and may be 0,
            or rows of [Hz, ratio].
        response: "absolute-acceleration", "pseudo-acceleration", "pseudo-velocity",
            "relative-velocity", "relative-displacement", or "energy": the peak strain energy
            for a unit mass, which is half the squared pseudo-velocity.
        peak: "maximax", "positive" or "negative".
        window: "primary" is during the record, "residual" after it, and "total" both.
        refine: look for the peak at 16 points a step, and not only at the samples.
    """
    response = known_name("response", response, RESPONSES)
    peak, window = known_name("peak", peak, PEAKS), known_name("window", window, WINDOWS)
    samples, step, unit = _samples(acceleration, dt, response)
    hertz = _frequencies(frequencies, step, samples.shape[-1])
    ratios = _damping(q, damping, hertz)
    # The warnings are about the inputs, so they are given for traced samples too.
    notes = record_notes(acceleration) if isinstance(acceleration, Record) else []
    notes += _sampling_notes(hertz, step)
    hertz = jnp.atleast_1d(hertz)
    values = peak_responses(samples, step, hertz, ratios, response, peak, window, refine)
    warn(notes)
    return Spectrum(hertz, values, ratios, response, peak, window, unit, tuple(notes))


@partial(split_jit, static_argnames=("response", "peak", "window", "refine"))
def peak_responses(
    samples: Float[Array, "*record sample"],
    dt: float | Array,
    frequencies: Float[Array, " frequency"],
    damping: Float[Array, " frequency"],
    response: str,
    peak: str = "maximax",
    window: str = "total",
    refine: bool = False,
) -> Float[Array, "*record frequency"]:
    """The kernel of `srs`, for inputs that have been checked."""
    derivative, power, _ = RESPONSES[response]
    substeps, omega = REFINED_SUBSTEPS if refine else 1, 2 * jnp.pi * frequencies
    oscillators = Oscillators.tuned(omega, damping, dt / substeps, derivative)

    def spectrum(record: Array) -> Array:
        signed = -record if peak == "negative" else record
        primary, residual = peaks(signed, oscillators, substeps, two_sided=peak == "maximax")
        return {"primary": primary, "residual": residual}.get(window, larger(primary, residual))

    records = samples.reshape(-1, samples.shape[-1])
    size = min(_CHUNK_OSCILLATORS // omega.size, _CHUNK_SAMPLES // (substeps * records.shape[1]))
    found = (
        map_chunks(spectrum, records, max(size, 1)) if len(records) > 1 else spectrum(records[0])
    )
    values = found.reshape(*samples.shape[:-1], -1) / omega**power
    return values**2 / 2 if response == "energy" else values


def octave_frequencies(low: float, high: float, per_octave: float = 6) -> Array:
    """Frequencies from `low`, `per_octave` to each doubling, as far as `high`."""
    low, high, per_octave = native((low, high, per_octave))
    for name, value in (("low", low), ("high", high), ("per_octave", per_octave)):
        single(positive(value, name), name)
    if high < low:
        raise InputError(f"the highest frequency, {high:g} Hz, is below the lowest, {low:g} Hz.")
    count = math.floor(per_octave * math.log2(high / low) + 1e-9) + 1
    if count > 100_000:
        raise InputError(f"that makes {count:,} frequencies. Ask for fewer to the octave.")
    return as_floats(low * 2 ** (np.arange(count) / per_octave), "frequencies")


def default_band(dt: float, samples: int) -> tuple[float, float]:
    """From a round frequency at or below one cycle a record, to a tenth of the sample rate."""
    high = 1 / (SAMPLES_PER_CYCLE * dt)
    return 10.0 ** math.floor(math.log10(min(1 / (dt * samples), high / 10))), high


def _frequencies(given: Amount | None, dt: float, samples: int) -> Array:
    if given is None:
        refuse_tracers("choosing frequencies from dt", dt, instead="Give the frequencies.")
        return octave_frequencies(*default_band(dt, samples))
    frequencies = positive(SI.convert(given, "frequency"), "frequencies")
    if frequencies.ndim > 1 or not frequencies.size:
        raise InputError(f"frequencies must be a list of one or more; got {frequencies.shape}.")
    return frequencies


def _samples(
    acceleration: ArrayLike | Record, dt: Amount | None, response: str
) -> tuple[Array, float, str | None]:
    """The samples, their step, and the unit of the response."""
    if not isinstance(acceleration, Record):
        if dt is None:
            raise InputError("give dt, the time between samples in seconds.")
        samples = finite(acceleration, "acceleration")
        if not samples.ndim or not samples.size:
            raise InputError(f"acceleration needs samples on its last axis; got {samples.shape}.")
        return samples, seconds(dt, "dt"), None
    if dt is not None:
        raise InputError("a Record has its own dt; leave that argument out.")
    samples, unit, suffix = acceleration.values, acceleration.unit, RESPONSES[response][2]
    if unit is not None and suffix != "/s^2":
        # Nobody wants a velocity in g times seconds.
        if not unit.endswith("/s^2"):
            samples, unit = samples * SI.factor(unit, "acceleration"), "m/s^2"
        unit = unit.replace("/s^2", suffix)
    return samples, acceleration.dt, unit


def _damping(q: ArrayLike | None, damping: Amount | None, frequencies: Array) -> Array:
    if damping is None:
        with jax.ensure_compile_time_eval():
            ratio = 0.5 / quality_factor(10.0 if q is None else q)
        return one_each(ratio, frequencies.size, "q", "frequency")
    if q is not None:
        raise InputError("give q or damping, but not both: damping is 1 / (2 q).")
    return damping_at(damping, frequencies, "frequency")


@host_check
def _sampling_notes(frequencies: AnyArray, dt: float) -> list[Note]:
    if not (coarse := too_coarse(np.asarray(frequencies), dt)).any():
        return []
    message = (
        f"{coarse.sum()} of the frequencies are above {0.1 / dt:.4g} Hz, with under ten samples a "
        "cycle, so their values may be too low. Sample faster, or stop the spectrum there."
    )
    return [Note("coarse-sampling", message)]
