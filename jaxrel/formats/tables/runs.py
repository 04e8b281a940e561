"""Tables of a model's runs in delimited text: those to make, and those that were made."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.types import FilePath
from jaxrel.formats.files import as_path, reading, staged
from jaxrel.formats.tables.choice import named
from jaxrel.formats.tables.headings import without_brackets
from jaxrel.formats.tables.table import read_table
from jaxrel.formats.tables.writer import write_csv
from jaxrel.probability.derived import as_distribution
from jaxrel.probability.surrogates.runs import Runs, entry_labels

_COUNTER = re.compile(r"run|case|index|id|no\.?|nr|row|sample|run[ _]id|")


def write_runs(path: FilePath, runs: Runs) -> None:
    """A CSV file with a row for each run: its number, its inputs, and any outputs."""
    path = as_path(path)
    if not isinstance(runs, Runs):
        raise InputError(f"give Runs, such as plan_runs makes; got {runs!r:.60}.")
    with staged(path.parent) as scratch:
        write_csv(scratch / path.name, runs.columns())


def read_runs(
    path: FilePath,
    variables: Mapping[str, object] | Iterable[str],
    *,
    sheet: str | int | None = None,
) -> Runs:
    """Runs from delimited text or .xlsx, with a heading on each column.

    Args:
        variables: the model's variables, or their names. Columns with those names are the inputs,
            one that numbers the runs is left out, and all other columns of numbers are the outputs.
    """
    path = as_path(path)
    with reading(path):
        table = read_table(path, sheet)
        # The CSV writer guards a heading that starts like a formula with an apostrophe.
        headings = [heading.removeprefix("'") for heading in table.names]
        inputs, taken = {}, set()
        for name, shape in _shapes(variables, headings).items():
            columns = [_column(headings, label) for label in entry_labels(name, shape)]
            inputs[name] = table.values[:, columns].reshape(-1, *shape)
            taken |= set(columns)
        rest = [
            column
            for column, heading in enumerate(headings)
            if column not in taken and not _counts_runs(heading, table.values[:, column])
        ]
        outputs = table.values[:, rest if len(rest) > 1 else rest[0]] if rest else None
        return Runs(inputs, outputs, [headings[column] for column in rest])


def _shapes(variables: Iterable[str], headings: list[str]) -> dict[str, tuple[int, ...]]:
    """A constant needs no column, but one that has a column is no output."""
    if not isinstance(variables, Mapping):
        return dict.fromkeys([variables] if isinstance(variables, str) else variables, ())
    laws = {name: as_distribution(value) for name, value in variables.items()}
    return {
        name: () if law is None else law.array_shape
        for name, law in laws.items()
        if law is not None or named(headings, name)
    }


def _column(headings: list[str], label: str) -> int:
    if len(found := named(headings, label)) != 1:
        listed = ", ".join(map(repr, headings[:12])) if any(headings) else "missing"
        raise InputError(
            f"{len(found) or 'no'} columns are headed {label!r}, where one must be. Its headings "
            f"are {listed}."
        )
    return found[0]


def _counts_runs(heading: str, values: np.ndarray) -> bool:
    counter = _COUNTER.fullmatch(without_brackets(heading).casefold().strip(" #_"))
    return bool(counter and (values == np.round(values)).all())
