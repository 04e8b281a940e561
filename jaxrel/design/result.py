"""What `optimize` returns."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxrel.core.charts import COLOURS, Chart, Colour, Plot, Plotted, Series
from jaxrel.core.errors import Note
from jaxrel.core.text import GAP, Block, Table
from jaxrel.design.problem import History
from jaxrel.design.space import flatten, variable_names

_MOST_ROWS = 20
_COLOURS: tuple[Colour, ...] = (*COLOURS, "black")  # as many parts are drawn


@dataclass(frozen=True, repr=False)
class OptimizeResult(Plotted):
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

    def charts(self) -> Plot:
        """Each start's path, and the index of each part along the best one."""
        return Plot([[self._path_chart(), self._part_chart()]])

    def _path_chart(self) -> Chart:
        """The index against the variable where there is only one, or else the aim by trial."""
        names, best = variable_names(self.design), self.history[self._best_start]
        by_index = self.cost is None or len(names) == 1

        def curve(path: History) -> tuple[np.ndarray, np.ndarray]:
            y = np.asarray(path.beta if by_index else path.cost)
            return flatten(path.design) if len(names) == 1 else np.arange(1, len(y) + 1), y

        others = [curve(path) for path in self.history if path is not best]
        series = [
            Series(x, y, "" if number else "other starts", "line", "grey", ".", 0.6)
            for number, (x, y) in enumerate(others)
        ]
        x, y = curve(best)
        series.append(Series(x, y, "best start", marker=".", size=1.2))
        reported = x[best.best], y[best.best]
        series.append(Series(*reported, "reported design", "dots", "red", "*", 170))
        title = "The search" if self.converged else f"Not converged ({self.message})"
        xlabel = names[0] if len(names) == 1 else "design tried"
        return Chart(title, series, xlabel, "lowest index" if by_index else "cost", log="")

    def _part_chart(self) -> Chart:
        path = self.history[self._best_start]
        parts, tried = jax.device_get(path.parts), np.arange(1, len(path.beta) + 1)
        weakest = sorted(parts, key=lambda name: parts[name][path.best])
        series = []
        for name, colour in zip(weakest, _COLOURS, strict=False):
            series.append(Series(tried, parts[name], name, colour=colour, marker="."))
            if name in self._targets:
                target = [self._targets[name]]
                series.append(Series((), target, "", "horizontals", colour, dashes="--"))
        title = "Each part, along the best start" + " (targets dashed)" * bool(self._targets)
        return Chart(title, series, "design tried", "index", log="")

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
