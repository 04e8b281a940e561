"""Whether the record of a test meets a specification, within its tolerance bands."""

from collections.abc import Iterable, Mapping

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrel.core.arrays import as_floats
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.charts import Chart, Plot, Plotted, Series, in_tolerance
from jaxrel.core.errors import InputError, Note
from jaxrel.core.names import known_name
from jaxrel.core.text import Block, Table
from jaxrel.core.types import Amount
from jaxrel.core.units import SI
from jaxrel.signals.record import Record
from jaxrel.signals.specification.axis import Band, frequencies_across, lines_by_band, one_number
from jaxrel.signals.specification.results import Specification, level_label
from jaxrel.signals.spectrum import srs
from jaxrel.signals.srs_table import SrsTable

# Each says that the record's spectrum may not be that of the test.
_DOUBTS = ("clipping", "zero-shift", "coarse-sampling")


class ShockTestCheck(Plotted, eqx.Module):
    """`values` is the record's spectrum in the table's unit, and `error_db` how far it is above.

    `unaccepted` has the codes of the warnings that keep the test from being `passed`.
    """

    frequencies: Float[Array, " frequency"]
    values: Float[Array, " frequency"]
    error_db: Float[Array, " frequency"]
    tolerance_db: Float[Array, "frequency 2"]
    within: Bool[Array, " frequency"]
    table: SrsTable
    passed: bool = eqx.field(static=True)
    share_above: float = eqx.field(static=True)
    least_above: float = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True)
    unaccepted: tuple[str, ...] = eqx.field(static=True)

    @property
    def verdict(self) -> str:
        if self.passed:
            return "The test meets the specification"
        if not np.all(self.within) or self.share_above < self.least_above:
            return "The test does not meet the specification"
        return (
            "The test is not shown to meet the specification: its record is within the bands, "
            f"but has warnings that were not accepted ({', '.join(self.unaccepted)})"
        )

    def charts(self) -> Plot:
        """The test's spectrum in its tolerance bands."""
        x = np.asarray(self.frequencies)
        wanted = np.asarray(self.table.level_at(x))
        edges = wanted * 10 ** (np.clip(np.asarray(self.tolerance_db).T, -60, 60) / 20)
        series = in_tolerance(
            Series(x, wanted, "specification"),
            Series(x, self.values, "test"),
            Series(x, edges, "tolerance"),
            ~np.asarray(self.within),
        )
        label = level_label(self.table.unit, float(self.table.q))
        return Plot([[Chart(self.verdict.partition(":")[0], series, ylabel=label)]], (7.5, 5))

    def _blocks(self) -> list[Block]:
        error, hertz = np.asarray(self.error_db), np.asarray(self.frequencies)
        low, high = np.asarray(self.tolerance_db).T
        asked = f" ({self.least_above:.0%} asked)" if self.least_above else ""
        rows = [
            ["under the band", f"{(error < low).sum()} of {len(error)} frequencies"],
            ["over the band", f"{(error > high).sum()} of {len(error)} frequencies"],
            ["lowest", f"{error.min():+.2f} dB at {hertz[error.argmin()]:.5g} Hz"],
            ["highest", f"{error.max():+.2f} dB at {hertz[error.argmax()]:.5g} Hz"],
            ["at or above the specification", f"{self.share_above:.0%}{asked}"],
        ]
        return [self.verdict, Table(rows, 2, headed=False), *self.warnings]


def check_shock_test(
    record: Record,
    spec: SrsTable | Specification,
    *,
    tolerance_db: Amount | Mapping[Band, Amount] = 3.0,
    least_above: float = 0.0,
    per_octave: float = 6,
    accept: str | Iterable[str] = (),
) -> ShockTestCheck:
    """Compare a record's spectrum with a specification, at its Q and over its frequencies.

    Args:
        tolerance_db: either side; or `(under, over)`, such as `(-3, 6)`; or either of those by
            band, as `{(10, 3000): 3, (3000, 10000): (-6, 9)}`.
        least_above: the share of frequencies that must be at or above the specification itself.
        per_octave: frequencies to compare at, beside the breakpoints.
        accept: the codes of warnings under which the test may still pass, such as "clipping".
    """
    codes = [accept] if isinstance(accept, str) else accept
    accepted = {known_name("warning to accept", code, _DOUBTS) for code in codes}
    table = spec.to_table(None) if isinstance(spec, Specification) else spec
    if not isinstance(record, Record) or not isinstance(table, SrsTable):
        raise InputError("give a Record, and an SrsTable or a Specification.")
    refuse_tracers("check_shock_test", record, table)
    if (record.unit is None) != (table.unit is None):
        raise InputError("only one of the record and the specification has a unit. Give both one.")
    if not 0 <= (least_above := one_number(least_above, "least_above")) <= 1:
        raise InputError(f"least_above must be a share from 0 to 1; got {least_above:g}.")
    frequencies = frequencies_across(table, per_octave)
    if frequencies[-1] * record.dt > 0.5:
        raise InputError(
            f"the specification reaches {frequencies[-1]:g} Hz, and the record holds nothing above "
            f"{0.5 / record.dt:g} Hz. Take a record with a higher sample rate."
        )
    bands = _bands(tolerance_db, frequencies)
    spectrum = srs(record, frequencies=frequencies, q=table.q)
    scale = SI.factor(record.unit, "acceleration") / SI.factor(table.unit, "acceleration")
    values = scale * np.asarray(spectrum.values, float)
    with np.errstate(divide="ignore"):
        error = 20 * np.log10(values / np.asarray(table.level_at(frequencies)))
    within, above = (bands[:, 0] <= error) & (error <= bands[:, 1]), float((error >= 0).mean())
    unaccepted = tuple(sorted({note.code for note in spectrum.warnings} - accepted))
    return ShockTestCheck(
        spectrum.frequencies,
        as_floats(values, "values"),
        as_floats(error, "error"),
        as_floats(bands, "tolerance_db"),
        as_floats(within, "within") > 0,
        table,
        bool(within.all() and above >= least_above and not unaccepted),
        above,
        least_above,
        spectrum.warnings,
        unaccepted,
    )


def _bands(tolerance_db: Amount | Mapping[Band, Amount], frequencies: np.ndarray) -> np.ndarray:
    """The lowest and highest error at each frequency. Where bands meet, the tighter holds."""
    if not isinstance(tolerance_db, Mapping):
        return np.tile(_edges(tolerance_db), (len(frequencies), 1))
    low, high = np.full((2, len(frequencies)), np.nan)
    for inside, given in lines_by_band(tolerance_db, frequencies):
        under, over = _edges(given)
        low[inside], high[inside] = np.fmax(low[inside], under), np.fmin(high[inside], over)
    if np.isnan(low).any():
        raise InputError(f"no band of tolerance_db holds {frequencies[np.isnan(low)][0]:g} Hz.")
    return np.column_stack([low, high])


def _edges(given: Amount) -> np.ndarray:
    edges = np.asarray(as_floats(given, "tolerance_db"), float)
    edges = edges * [-1, 1] if not edges.ndim else edges
    if edges.shape != (2,) or not edges[0] <= 0 < edges[1]:
        raise InputError(
            f"tolerance_db must be positive, or (under, over) such as (-3, 6); got {given!r:.60}."
        )
    return edges
