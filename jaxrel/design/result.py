"""What `optimize` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxrel.core.errors import Note
from jaxrel.core.printing import Printed
from jaxrel.core.text import GAP, Block, Table
from jaxrel.design.problem import History
from jaxrel.design.space import flatten, variable_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 20


@dataclass(frozen=True, repr=False)
class OptimizeResult(Printed):
    """The best design of all starts. It prints as a table.

    Attributes:
        beta: the true minimum of its indices; `parts` has each part's.
        result: what the function returns for it in a plain call, with that call's own warnings.
        converged: it is a local optimum, and it meets any targets. `message` says why not.
        history: one for each start, the given one first.
        evaluations: the calls of the function, in all.
    """

    design: PyTree
    beta: Float[Array, ""]
    parts: dict[str, Float[Array, ""]]
    cost: Float[Array, ""] | None
    result: Any
    converged: bool
    message: str
    history: tuple[History, ...]
    evaluations: int
    warnings: tuple[Note, ...]
    _targets: dict[str, float]  # of the parts that have one finite target
    _best_start: int

    def plot(self) -> "Figure":
        """Each start's path, and the index of each part along the best one."""
        from jaxrel.app.plots.design import plot_design

        return plot_design(self)

    def _blocks(self) -> list[Block]:
        cost = "" if self.cost is None else f"cost {float(self.cost):.6g}, "
        headline = (
            f"{'Design' if self.converged else 'NOT CONVERGED'}: {cost}index "
            f"{float(self.beta):.4f} after {self.evaluations} evaluations ({self.message})"
        )
        tables = self._variable_table(), GAP, self._part_table(), GAP, self._start_table()
        return [headline, GAP, *tables, GAP, *self.warnings]

    def _variable_table(self) -> Table:
        start = flatten(jax.tree.map(lambda leaf: np.asarray(leaf)[0], self.history[0].design))
        columns = zip(variable_names(self.design), start, flatten(self.design), strict=True)
        rows = [[name, f"{first:.6g}", f"{best:.6g}"] for name, first, best in columns]
        return _table(["variable", "start", "design"], rows)

    def _part_table(self) -> Table:
        rows = [
            [
                name,
                f"{float(beta):.4f}",
                f"{self._targets[name]:g}" if name in self._targets else "",
            ]
            for name, beta in sorted(self.parts.items(), key=lambda item: float(item[1]))
        ]
        return _table(["part", "index", "target" * bool(self._targets)], rows)

    def _start_table(self) -> Table:
        rows = [
            [
                f"{number + 1}{' (best)' * (number == self._best_start)}",
                path.message,
                str(len(path.beta)),
                f"{np.asarray(path.beta)[path.best]:.4f}",
                "" if path.cost is None else f"{np.asarray(path.cost)[path.best]:.6g}",
            ]
            for number, path in enumerate(self.history)
        ]
        cost = "cost" * (self.cost is not None)
        return _table(["start", "ending", "designs", "index", cost], rows, left=2)


def _table(heading: list[str], rows: list[list[str]], left: int = 1) -> Table:
    return Table([heading, *rows[:_MOST_ROWS]], left, hidden=len(rows) - _MOST_ROWS)
