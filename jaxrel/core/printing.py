"""How a result shows itself: as text in a terminal, and as HTML in a notebook."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

from jaxrel.core.text import MOST_ROWS, Block, Table, number_text, to_html, to_text
from jaxrel.core.types import ArrayLike


class Printed:
    """A result whose `_blocks` say what it shows. This goes first among a class's bases."""

    def _blocks(self) -> Sequence[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return to_text(self._shown())

    def _repr_html_(self) -> str:
        return to_html(self._shown())

    def _shown(self) -> Sequence[Block]:
        abstract = jax.core.Tracer | jax.ShapeDtypeStruct
        if any(isinstance(leaf, abstract) for leaf in jax.tree.leaves(self)):
            return [f"{type(self).__name__}(traced)"]
        # Inside `jit`, even the arithmetic on a result that was made outside would be traced.
        with jax.core.eval_context():
            return self._blocks()


def lowest_rows(scores: ArrayLike, most: int = MOST_ROWS) -> np.ndarray:
    """The rows to show, in their own order: those that are NaN, and then the lowest."""
    flat = np.asarray(scores, float).ravel()
    return np.sort(np.lexsort((flat, ~np.isnan(flat)))[:most])


def spread_rows(count: int, most: int = MOST_ROWS) -> np.ndarray:
    """The rows to show, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(most, count)).round().astype(int))


def columns_table(
    columns: Mapping[str, tuple[object, str]],
    rows: np.ndarray | range,
    noun: str,
    label: str | None = None,
) -> Table:
    """Some `rows` of arrays of one size, each given under its heading with its format.

    `label` heads a first column that numbers the rows.
    """
    arrays = {name: np.ravel(np.asarray(values)) for name, (values, _) in columns.items()}
    cells = [
        [name, *(number_text(value, columns[name][1]) for value in values[list(rows)])]
        for name, values in arrays.items()
    ]
    numbers = [] if label is None else [[label, *map(str, rows)]]
    hidden = next(iter(arrays.values())).size - len(rows)
    return Table(list(zip(*numbers, *cells, strict=True)), len(numbers), hidden=hidden, noun=noun)


def batch_table(name: str, values: ArrayLike, form: str, lowest: bool = True) -> Table:
    """The worst of a result that `vmap` has stacked, by its main figure."""
    rows = lowest_rows(np.asarray(values) * (1 if lowest else -1))
    return columns_table({name: (values, form)}, rows, "cases, none worse", "case")
