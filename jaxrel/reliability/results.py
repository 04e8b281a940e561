"""What the design-point methods return."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, Note
from jaxrel.core.printing import Printed, columns_table, lowest_rows
from jaxrel.core.text import Block, Table
from jaxrel.reliability.status import Status, has_index

_MOST_ROWS = 20


class Outcome(Printed, eqx.Module):
    """What every result of a search or a sampler can say of its status."""

    status: eqx.AbstractVar[Array]
    warnings: tuple[Note, ...] = eqx.field(static=True, default=(), kw_only=True)

    @property
    def converged(self) -> Array:
        return has_index(self.status)

    @property
    def message(self) -> str:
        if not self.status.ndim:
            return Status(int(self.status)).message
        return "; ".join(
            f"{count:,} of {self.status.size:,}: {Status(code).message}"
            for code, count in zip(*np.unique(self.status, return_counts=True), strict=True)
        )


class FormResult(Outcome):
    """With a batch, every array has its leading axis. A problem that failed has NaN.

    Attributes:
        beta: the index, which is negative where the point of medians fails.
        pf: the failure probability that goes with it, `Phi(-beta)`.
        design_point: each random variable's value at the most probable point of failure.
        importance: each one's share of the linearised margin's variance. The shares sum to 1.
        status: a `rel.Status`, as an integer; `.message` puts it in words.
    """

    beta: Array
    pf: Array
    design_point: dict[str, Array]
    importance: dict[str, Array]
    status: Array
    _others: "FormResult | None" = eqx.field(default=None, kw_only=True)

    @property
    def design_points(self) -> "tuple[FormResult, ...]":
        """Every design point that was found, nearest first, each as a result of its own."""
        refuse_tracers("design_points", self)
        if self.beta.ndim:
            raise InputError("design_points needs one problem, and this is a batch.")
        if self._others is None:
            return (self,) if self.converged else ()
        others = jax.device_get(self._others)
        rows = np.flatnonzero(has_index(others.status))
        return tuple(jax.device_put(jax.tree.map(lambda a, n=n: a[n], others)) for n in rows)

    def _headline(self) -> str:
        return f"FORM: index {float(self.beta):.4f}, failure probability {float(self.pf):.4g}"

    def _blocks(self) -> list[Block]:
        if self.beta.ndim:
            beta = np.asarray(self.beta)
            table = columns_table(
                self._columns(), lowest_rows(beta, _MOST_ROWS), "problems, none worse", "problem"
            )
            span = "No design point"
            if not np.isnan(beta).all():
                span = f"Indices from {np.nanmin(beta):.4f} to {np.nanmax(beta):.4f}"
            return [f"{span}. {self.message}.", table, *self.warnings]
        if not self.converged:
            return [f"No design point: {self.message}."]
        return [self._headline(), self._variable_table(), *self.warnings]

    def _columns(self) -> dict[str, tuple[Array, str]]:
        return {"index": (self.beta, ".4f"), "pf": (self.pf, ".4g")}

    def _variable_table(self) -> Table:
        rows = [
            (name + (str(list(index)) if index else ""), np.asarray(values)[index], share)
            for name, values in self.design_point.items()
            for index, share in np.ndenumerate(np.asarray(self.importance[name]))
        ]
        rows.sort(key=lambda row: -row[2])
        cells = [[name, f"{value:.6g}", f"{share:.1%}"] for name, value, share in rows[:_MOST_ROWS]]
        headings = ["variable", "design point", "importance"]
        return Table([headings, *cells], hidden=len(rows) - len(cells))


class SormResult(FormResult):
    """`pf` is Breitung's, and `beta` the first-order index. A formula that does not hold is NaN.

    Attributes:
        curvatures: the surface's principal curvatures, positive where it bends into failure.
    """

    pf_form: Array
    pf_hohenbichler: Array
    pf_tvedt: Array
    curvatures: Array

    @property
    def pf_breitung(self) -> Array:
        return self.pf

    def _headline(self) -> str:
        return (
            f"SORM: index {float(self.beta):.4f}, failure probability {float(self.pf):.4g} by "
            f"Breitung, {float(self.pf_hohenbichler):.4g} by Hohenbichler, "
            f"{float(self.pf_tvedt):.4g} by Tvedt, {float(self.pf_form):.4g} by FORM"
        )


class InverseFormResult(FormResult):
    """`value` is that of the constant that was solved for; the rest is FORM's result there."""

    value: Array

    def _headline(self) -> str:
        return f"Inverse FORM: the value {float(self.value):.6g} gives the index {self.beta:.4f}"

    def _columns(self) -> dict[str, tuple[Array, str]]:
        return {"value": (self.value, ".6g"), **super()._columns()}
