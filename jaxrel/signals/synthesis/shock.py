"""A time history that meets an SRS table, and that leaves the base where it was, at rest."""

import math
from collections.abc import Iterator

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import as_floats, host_generator, positive, require, single
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.charts import Chart, Plot, Plotted, Series, in_tolerance, with_unit
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.foreign import native
from jaxrel.core.text import Block, Table
from jaxrel.core.types import Amount, KeyLike
from jaxrel.core.units import SI
from jaxrel.signals.faults import SAMPLES_PER_CYCLE, too_coarse
from jaxrel.signals.record import Record, seconds
from jaxrel.signals.srs_table import SrsTable
from jaxrel.signals.synthesis.check import Check, Specification, check_record, fineness, subdivided
from jaxrel.signals.synthesis.fit import Fit, fit_wavelets, total_miss
from jaxrel.signals.synthesis.wavelets import draw_wavelets

_MOST_Q = 100
_PATIENCE, _MOST_WORK = 2, 5e8
_TOLERANCE_DB = 1.5
_FEWEST_PHASINGS, _MOST_PHASINGS, _PHASINGS_WORK = 8, 32, 3e8

_MOST_SAMPLES = 1_000_000
# The shortest wavelet has three half-sines, and one must reach the table's first frequency.
_FEWEST_CYCLES = 1.6
_FEWEST_STEPS = 16
_USUAL_SAMPLES_PER_CYCLE = 16
_ROUND_RATES = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8, 10)
_GROWTH = 1.6
_TRIES_AT_ONE_LENGTH = 4


class SynthesizedShock(Plotted, eqx.Module):
    """A record made for `table`. `error_db` is its spectrum over the table's, at `frequencies`.

    The peak acceleration is in the record's unit. The peak displacement is in `length_unit`, and
    the peak velocity in that a second; `None` stands for the model's own unit.
    """

    record: Record
    table: SrsTable
    frequencies: Float[Array, " frequency"]
    error_db: Float[Array, " frequency"]
    peak_acceleration: Float[Array, ""]
    peak_velocity: Float[Array, ""]
    peak_displacement: Float[Array, ""]
    length_unit: str | None = eqx.field(static=True)
    tolerance_db: float = eqx.field(static=True)
    converged: bool = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True)

    def charts(self) -> Plot:
        """The record, and its spectrum in the table's band."""
        values, label = self.record.values, with_unit("acceleration", self.record.unit)
        record = Series(1e3 * self.record.dt * np.arange(len(values)), values, size=0.7)
        history = Chart("The synthesized record", [record], "time (ms)", label, log="")
        x, error = np.asarray(self.frequencies), np.asarray(self.error_db)
        table, edge = np.asarray(self.table.level_at(x)), 10 ** (self.tolerance_db / 20)
        series = in_tolerance(
            Series(x, table, "table"),
            Series(x, table * 10 ** (error / 20), "record"),
            Series(x, np.outer([1 / edge, edge], table), f"\u00b1{self.tolerance_db:g} dB"),
            np.abs(error) > self.tolerance_db,
        )
        verdict = "meets" if self.converged else "does not meet"
        title = f"Its spectrum at Q = {float(self.table.q):g} {verdict} the table"
        return Plot([[history, Chart(title, series, ylabel=f"maximax absolute {label}")]])

    def _blocks(self) -> list[Block]:
        count, dt, length = self.record.values.size, self.record.dt, self.length_unit
        frequencies, error = np.asarray(self.frequencies), np.asarray(self.error_db)
        peaks = (
            ("acceleration", self.peak_acceleration, self.record.unit),
            ("velocity", self.peak_velocity, length and f"{length}/s"),
            ("displacement", self.peak_displacement, length),
        )
        rows = [
            [f"Peak {name}", f"{float(x):.5g} {unit or ''}".rstrip()] for name, x, unit in peaks
        ]
        return [
            f"Synthesized shock of {(count - 1) * dt:.4g} s: {count:,} samples, {dt:g} s apart",
            f"{'Meets' if self.converged else 'Does not meet'} the table within "
            f"{self.tolerance_db:g} dB: {error.min():+.2f} to {error.max():+.2f} dB from "
            f"{frequencies[0]:g} to {frequencies[-1]:g} Hz, at Q = {float(self.table.q):g}",
            Table(rows, left=2, headed=False),
            *self.warnings,
        ]


def synthesize_shock(
    table: SrsTable,
    *,
    key: KeyLike = 0,
    duration: Amount | None = None,
    dt: Amount | None = None,
    tolerance_db: float = _TOLERANCE_DB,
) -> SynthesizedShock:
    """A sum of wavelets whose maximax spectrum, at the table's Q, follows the table.

    It starts and ends at zero, with no net velocity or displacement. Where the table cannot be
    met, the result is the best fit found, with `converged=False` and a warning. It does not work
    under `jit`, `vmap` or `grad`.

    Args:
        key: a JAX random key or an integer seed. Each gives another record for the same table.
        duration: of the record, in seconds or as text such as "20 ms". By default 1.6 cycles of
            the table's first frequency, or longer where the table needs it.
        dt: the time between samples: at most a tenth of a cycle of the table's last frequency.
            By default a round sample rate with at least 16 samples in that cycle.
        tolerance_db: how far the spectrum may be from the table, at any frequency in its span.
    """
    instead = "Call it outside, and pass its record in: the table sets the record's length."
    refuse_tracers("synthesize_shock", table, key, duration, dt, tolerance_db, instead=instead)
    wanted = _specification(table, dt, native(tolerance_db))
    lengths = _lengths_to_try(duration, wanted.dt, wanted.frequencies[0], wanted.q)
    # A plain table may be closed over by a jitted function, and the search needs its numbers now.
    with jax.core.eval_context():
        samples, check = _search(wanted, lengths, host_generator(key))
    notes = check.notes(_advice(wanted, len(samples) - 1))
    warn(notes)
    return _result(Record(samples, wanted.dt, table.unit, measured=False), table, check, notes)


def phasings(table: SrsTable, key: KeyLike, duration: Amount | None) -> list[Record]:
    """Records of one length that follow the table, each with wavelets of its own.

    They are for a caller that corrects what they miss, so each is fitted once and is not checked.
    There are as many as a fixed amount of work allows.
    """
    wanted = _specification(table, None, _TOLERANCE_DB)
    steps = _lengths_to_try(duration, wanted.dt, wanted.frequencies[0], wanted.q)[0]
    random = host_generator(key)
    records: list[Record] = []
    work = 0.0
    while len(records) < (_MOST_PHASINGS if work < _PHASINGS_WORK else _FEWEST_PHASINGS):
        fit = _fit_once(wanted, steps, 1, random)
        records.append(Record(fit.samples, wanted.dt, table.unit, measured=False))
        work += fit.work
    return records


def _specification(table: SrsTable, dt: Amount | None, tolerance_db: float) -> Specification:
    if not isinstance(table, SrsTable):
        raise InputError(
            "table must be an SrsTable, such as rel.SrsTable([[100, 30], [1000, 1000]], "
            f'unit="g"), or one from rel.read_srs; got {type(table).__name__}.'
        )
    rule = f"at most {_MOST_Q} for a synthesis (redraw the table with more damping)"
    require(table.q, lambda q: q <= _MOST_Q, "the table's q", rule)
    tolerance = single(positive(tolerance_db, "tolerance_db"), "tolerance_db")
    rule = "at most 20 (1.5 and 3 are usual)"
    require(tolerance, lambda db: db <= 20, "tolerance_db", rule)
    frequencies, levels = np.asarray(table.frequencies, float), np.asarray(table.levels, float)
    step = _time_step(dt, frequencies[-1], fineness(float(tolerance_db)))
    return Specification(frequencies, levels, float(table.q), float(tolerance_db), step)


def _search(
    wanted: Specification, lengths: list[int], random: np.random.Generator
) -> tuple[np.ndarray, Check]:
    """The first record that meets the table, or the best once more tries have stopped helping."""
    least_miss, fruitless, work = np.inf, 0, 0.0
    for number, (fit, check) in enumerate(_tries(wanted, lengths, random)):
        fruitless, work = fruitless + 1, work + fit.work
        # A later record, which may be longer, must be clearly better.
        if (miss := total_miss(check.excess_db)) < 0.8 * least_miss:
            best, least_miss, fruitless = (fit.samples, check), miss, 0
        if check.met or fruitless == _PATIENCE or (number and work > _MOST_WORK):
            break
    return best


def _tries(
    wanted: Specification, lengths: list[int], random: np.random.Generator
) -> Iterator[tuple[Fit, Check]]:
    """A fit that holds on its lines but fails between them needs more lines, not more time."""
    for steps in lengths:
        for density in (1, 2):
            fit = _fit_once(wanted, steps, density, random)
            yield fit, check_record(fit.samples, wanted)
            if not fit.lines_met:
                break


def _fit_once(wanted: Specification, steps: int, density: int, random: np.random.Generator) -> Fit:
    low, high = wanted.frequencies[[0, -1]] * wanted.dt
    wavelets = draw_wavelets(random, low, high, wanted.q, steps)
    return fit_wavelets(wavelets, wanted.target(density), random)


def _advice(wanted: Specification, steps: int) -> str:
    needed = _FEWEST_CYCLES / wanted.frequencies[0]
    if steps * wanted.dt < 0.9 * needed:
        return f"The table's first frequency needs a duration of about {needed:.3g} s."
    return (
        "Ease the table's notches and steepest slopes there, widen the tolerance, or try a "
        "longer duration."
    )


def _result(record: Record, table: SrsTable, check: Check, notes: list[Note]) -> SynthesizedShock:
    velocity, displacement, length_unit = _peak_motion(record)
    return SynthesizedShock(
        record=record,
        table=table,
        frequencies=as_floats(check.frequencies, "frequencies"),
        error_db=as_floats(check.error_db, "error_db"),
        peak_acceleration=as_floats(np.abs(np.asarray(record.values)).max(), "acceleration"),
        peak_velocity=as_floats(velocity, "velocity"),
        peak_displacement=as_floats(displacement, "displacement"),
        length_unit=length_unit,
        tolerance_db=check.tolerance_db,
        converged=check.met,
        warnings=tuple(notes),
    )


def _peak_motion(record: Record, substeps: int = 8) -> tuple[float, float, str | None]:
    """The peak velocity and displacement, in the record's own unit of length or else metres."""
    samples, unit, step = np.asarray(record.values, float), record.unit, record.dt / substeps
    if unit is not None and not unit.endswith("/s^2"):
        samples, unit = samples * SI.factor(unit, "acceleration"), "m/s^2"
    acceleration = subdivided(samples, substeps)
    velocity = step * (np.cumsum(acceleration) - acceleration / 2)
    displacement = step * (np.cumsum(velocity) - velocity / 2) - step**2 / 12 * acceleration
    return np.abs(velocity).max(), np.abs(displacement).max(), unit and unit.removesuffix("/s^2")


def _time_step(dt: Amount | None, high: float, fineness: float) -> float:
    """The given step, or that of the first round sample rate that resolves `high` Hz well."""
    if dt is None:
        least = _USUAL_SAMPLES_PER_CYCLE * fineness * high * (1 - 1e-6)
        decade = 10.0 ** math.floor(math.log10(least))
        return 1 / next(rate * decade for rate in _ROUND_RATES if rate * decade >= least)
    step = seconds(dt, "dt")
    if too_coarse(np.asarray(high), step):
        raise InputError(
            f"dt = {step:g} s gives under ten samples a cycle at the table's last frequency, "
            f"{high:g} Hz. Give a dt of at most {1 / (SAMPLES_PER_CYCLE * high):.6g} s, or none."
        )
    return step


def _lengths_to_try(duration: Amount | None, dt: float, low: float, q: float) -> list[int]:
    """Counts of steps: the given duration several times, or else ever longer ones."""
    if duration is not None:
        return [_given_steps(seconds(duration, "duration"), dt)] * _TRIES_AT_ONE_LENGTH
    shortest = _FEWEST_CYCLES / (low * dt)
    if shortest >= _MOST_SAMPLES:
        raise InputError(
            f"a table that starts at {low:g} Hz needs {shortest:,.0f} samples of {dt:g} s, and the "
            f"most is {_MOST_SAMPLES:,}. Narrow the table's band, or give a larger dt."
        )
    # After 3 Q cycles an oscillator has forgotten the record's start, so more would not help.
    rungs = max(math.ceil(math.log(3 * q / _FEWEST_CYCLES, _GROWTH)), 3) + 1
    counts = (round(shortest * _GROWTH**rung) for rung in range(rungs))
    return [_whole_steps(count, dt, 1) for count in counts if count <= _MOST_SAMPLES]


def _given_steps(duration: float, dt: float) -> int:
    count = duration / dt + 1e-6
    if count > _MOST_SAMPLES + 1:
        raise InputError(
            f"a duration of {duration:g} s is {count:,.0f} samples of {dt:g} s, and the most is "
            f"{_MOST_SAMPLES:,}. Give a shorter duration in seconds, or a larger dt."
        )
    if count < _FEWEST_STEPS:
        raise InputError(
            f"a duration of {duration:g} s is under {_FEWEST_STEPS} samples of {dt:g} s. Give a "
            "longer duration, or none."
        )
    return _whole_steps(math.floor(count), dt, -1)


def _whole_steps(count: int, dt: float, direction: int) -> int:
    """The nearest count for which a file's time column gives `dt` back to the last bit."""
    while count * dt / count != dt:
        count += direction
    return count
