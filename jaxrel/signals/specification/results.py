"""A specification, and how often it is exceeded."""

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import as_floats
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.printing import Printed, spread_rows
from jaxrel.core.text import GAP, Block, Table
from jaxrel.signals.specification.axis import USUAL_KIND, Axis
from jaxrel.signals.specification.breakpoints import enveloping_breakpoints
from jaxrel.signals.specification.spectra import Spectra
from jaxrel.signals.srs_table import SrsTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PerLine = Float[Array, " frequency"]

_ROWS_SHOWN = 16


class Exceedance(Printed, eqx.Module):
    """`pf` is the probability that a spectrum is over the specification anywhere (Field, Red-Horse
    and Paez, Eq. 5), and `marginal_reliability` that it is not at each frequency (Eq. 3).

    Intervals are at 95 %. `margin` is each spectrum's least distance below the specification
    (Eq. 4). `basis` says what the figures rest on.
    """

    pf: Float[Array, ""]
    interval: Float[Array, " 2"]
    marginal_reliability: PerLine
    marginal_interval: Float[Array, "frequency 2"]
    margin: Float[Array, " sample"]
    basis: str = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def samples(self) -> int:
        return len(self.margin)

    def _blocks(self) -> list[Block]:
        low, high = np.asarray(self.interval)
        marginal = np.asarray(self.marginal_reliability)
        rows = [
            ["exceeded anywhere", f"{float(self.pf):.3g} (95 % interval {low:.3g} to {high:.3g})"],
            ["marginal reliability", f"{marginal.min():.6f} to {marginal.max():.6f}"],
            ["judged by", self.basis],
        ]
        return [Table(rows, 2, headed=False), *self.warnings]


class Specification(Printed, eqx.Module):
    """A level at each frequency, in the spectra's own unit.

    `marginal_reliability` is what the derivation gives each frequency, and `exceedance` what the
    check found. `compared` holds other levels to set beside it, by name, and `spectra` up to 2,000
    of those that it came from.
    """

    values: PerLine
    marginal_reliability: PerLine
    exceedance: Exceedance
    compared: dict[str, PerLine]
    spectra: Float[Array, "sample frequency"]
    method: str = eqx.field(static=True)
    axis: Axis = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True)

    @property
    def frequencies(self) -> PerLine | None:
        hertz = self.axis.frequencies
        return None if hertz is None else as_floats(hertz, "frequencies")

    @property
    def unit(self) -> str | None:
        return self.axis.unit

    @property
    def q(self) -> float:
        """10, if the spectra did not say."""
        return self.axis.q or 10.0

    def to_table(self, breakpoints: int | None = 6) -> SrsTable:
        """At most this many breakpoints, nowhere below `values`. `None` keeps every frequency."""
        if self.axis.kind not in (None, USUAL_KIND, "maximax total pseudo-acceleration"):
            raise InputError(f"an SRS table holds {USUAL_KIND}, and this is {self.axis.kind}.")
        rows = np.column_stack([self.axis.hertz("a table"), np.asarray(self.values, float)])
        table = SrsTable(rows, self.unit, self.q)
        if breakpoints is None:
            return table
        return SrsTable(enveloping_breakpoints(rows, breakpoints), self.unit, self.q)

    def plot(self, table: SrsTable | None = None) -> "Figure":
        from jaxrel.app.plots.spec import plot_specification

        return plot_specification(self, table)

    def _blocks(self) -> list[Block]:
        count, unit = len(self.values), f" ({self.unit})" if self.unit else ""
        first = "line" if self.axis.frequencies is None else "frequency (Hz)"
        columns = {first: self.axis.frequencies or range(count), f"level{unit}": self.values}
        levels = np.array([*columns.values(), *self.compared.values()], float).T
        marginal = np.asarray(self.marginal_reliability)
        shown = spread_rows(count, _ROWS_SHOWN)
        rows = [[*(f"{x:.5g}" for x in levels[row]), f"{marginal[row]:.6f}"] for row in shown]
        table = Table([[*columns, *self.compared, "marginal reliability"], *rows], left=0)
        title = self.method + f" ({len(shown)} of {count} frequencies shown)" * (len(shown) < count)
        return [title, GAP, table, GAP, *self.exceedance._blocks(), *self.warnings]


def specification(
    method: str,
    values: np.ndarray,
    spectra: Spectra,
    exceedance: Exceedance,
    notes: list[Note],
    marginal: np.ndarray | None = None,
    compared: dict[str, np.ndarray] | None = None,
) -> Specification:
    """Gather the result, and warn of its notes and of those that came with the spectra."""
    notes = list(dict.fromkeys([*spectra.notes, *notes]))
    warn(notes)
    return Specification(
        as_floats(values, "the specification"),
        exceedance.marginal_reliability if marginal is None else as_floats(marginal, "marginal"),
        exceedance,
        {name: as_floats(levels, name) for name, levels in (compared or {}).items()},
        as_floats(spectra.some(), "spectra"),
        method,
        spectra.axis,
        tuple(notes),
    )
