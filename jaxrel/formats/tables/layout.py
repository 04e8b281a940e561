"""Where a text table's rows begin, which columns hold numbers, and what they are called."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import dropwhile, takewhile, zip_longest

from jaxrel.core.errors import InputError
from jaxrel.core.units import dimension_of
from jaxrel.formats.files import too_large
from jaxrel.formats.tables.cells import is_number, is_spoilt_number, stands_for_number
from jaxrel.formats.tables.headings import NAME_END, without_brackets
from jaxrel.formats.tables.lines import (
    LINES_SAMPLED,
    Line,
    commas_are_decimal,
    splitter,
    without_comments,
)
from jaxrel.formats.tables.stamps import is_stamp

MOST_COLUMNS = 100_000
_LONGEST_HEADING = 300
_NUMBER_AND_UNIT = re.compile(r"[-+]?[\d.,]++ ?\S*")
_IDENTITY = "id|name|label|specimen|part|run|test|record|shot|event"
# Under such a heading, numbers may be mixed with words and empty cells.
_LABEL = re.compile(
    rf"(?i)({_IDENTITY}|batch|lot|comment|remark|note|status|flag|flaw|origin|censor(ed|ing)?"
    r"|run-?out|suspended)s?([ _]?(id|name|no|number|type|flag|label))?[.?]?"
)
_SPACED_HEADING = re.compile(r'(?:"[^"]*"|[^\s(\[]+)(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]')


@dataclass(frozen=True)
class Layout:
    """Columns count from 0 among all of a row's cells."""

    separator: str | None
    first_line: int
    width: int
    numeric: list[int]
    worded: list[int]
    headings: dict[int, str]
    preamble: str
    captions: list[dict[int, str]]  # every line above the rows that lines up with them


def find_layout(lines: list[Line], separator: str | None) -> Layout:
    content = without_comments(lines)
    rows = list(map(splitter(separator), (line for _, line in content)))
    if (width := max(map(len, rows), default=0)) > MOST_COLUMNS:
        raise too_large(f"{width:,} columns", MOST_COLUMNS)
    labels = _label_columns(rows)
    first = _first_row(content, rows, labels)
    above = [line.strip(" ").lstrip("#%/! ") for n, line in lines if n < content[first][0]]
    if separator == "," and commas_are_decimal(content[first:], above, bool(labels)):
        return find_layout(lines, ";")

    cells: dict[int, set[str]] = {}
    for row in rows[first:]:
        for column, cell in enumerate(row):
            cells.setdefault(column, set()).add(cell)
    filled = [column for column, found in cells.items() if any(found)]
    valued = [column for column in filled if any(map(stands_for_number, cells[column]))]
    measured = [column for column in valued if column not in labels] or valued
    captions = _captions(above, separator, filled, measured)
    headings = _headings(captions, measured)
    shortest = min(map(len, rows[first:]))
    numeric = [
        column
        for column in valued
        if not _LABEL.fullmatch(headings.get(column, ""))
        or (column < shortest and all(map(is_number, cells[column])))
    ] or valued
    worded = sorted(set(filled) - set(numeric))
    preamble = "\n".join(above)
    return Layout(
        separator, content[first][0], len(cells), numeric, worded, headings, preamble, captions
    )


def _label_columns(rows: list[list[str]]) -> set[int]:
    """The columns that hold more words than numbers, in the last run of rows that have numbers."""

    def has_number(row: list[str]) -> bool:
        return any(map(is_number, row))

    upwards = dropwhile(lambda row: not has_number(row), reversed(rows[-LINES_SAMPLED:]))
    words: Counter[int] = Counter()
    for row in takewhile(has_number, upwards):
        words.update({c: -1 if stands_for_number(x) else 1 for c, x in enumerate(row) if x})
    return set(+words)


def _first_row(content: list[Line], rows: list[list[str]], labels: set[int]) -> int:
    """The first line that starts with a number, labels aside, unless it is a title that does."""

    def cells_at(index: int) -> list[str]:
        row = rows[min(index, len(rows) - 1)]
        return [cell for column, cell in enumerate(row) if cell and column not in labels]

    for index in range(_under_details(rows), len(rows)):
        cells, below = cells_at(index), cells_at(index + 1)
        if not cells or (0 in labels and _is_above_labelled_rows(content, rows, index)):
            continue
        starts, row_below = is_number(cells[0]), bool(below) and is_number(below[0])
        # A first row whose first cell is spoilt must not pass for headings. "1, 2, 3" are headings.
        numbered = cells[1:] == [str(number) for number in range(1, len(cells))]
        with_units = all(_NUMBER_AND_UNIT.fullmatch(c) or is_spoilt_number(c) for c in cells)
        rest_numeric = all(map(is_number, cells[1:])) and not numbered
        spoilt = len(cells) == len(below) and (with_units or rest_numeric)
        remarked = row_below and _is_remarked_row(rows[index : index + 2])
        if all(map(is_number, cells)) or remarked or (row_below and (starts or spoilt)):
            missed = index > 1 and _lacks_its_numbers(rows[index - 2], rows[index - 1], labels)
            return _first_stamped(rows, index - missed)
    example = f" Its last line is {content[-1][1].strip()[:60]!r}." if content else ""
    raise InputError(
        f"it holds no rows of plain numbers.{example} Keep units in the headings, and leave out "
        "thousands separators."
    )


def _first_stamped(rows: list[list[str]], first: int) -> int:
    """A line that has a row's clock time is a row that has lost its number, and no heading."""
    stamped = [column for column, cell in enumerate(rows[first]) if is_stamp(cell)]

    def is_alike(row: list[str]) -> bool:
        return len(row) == len(rows[first]) and all(is_stamp(row[column]) for column in stamped)

    return first - len(list(takewhile(is_alike, reversed(rows[:first])))) if stamped else first


def _under_details(rows: list[list[str]]) -> int:
    """Where headed rows of clock times start. Above them, "Rate, 2000" would look like a row."""
    for index, row in enumerate(rows[:LINES_SAMPLED]):
        if any(map(is_number, row)) and is_stamp(row[0]):
            headed = index > 0 and not any(map(is_number, rows[index - 1]))
            return index if headed and not any(is_stamp(r[0]) for r in rows[:index]) else 0
    return 0


def _is_remarked_row(pair: list[list[str]]) -> bool:
    """Whether a row has numbers wherever the next does, and words only where that is empty."""
    cells = list(zip_longest(*pair, fillvalue="")) if len(pair) == 2 else []
    return bool(cells) and all(is_number(cell) for cell, below in cells if below)


def _is_above_labelled_rows(content: list[Line], rows: list[list[str]], index: int) -> bool:
    """ "Batch, 7" over the headings, and headings such as "name, 100, 200", look like rows."""
    if index + 1 == len(rows):
        return False
    row, below = rows[index : index + 2]
    if any(map(is_number, below)):
        return row[0] != below[0] and re.fullmatch(_IDENTITY, row[0].lower()) is not None
    if _LABEL.fullmatch(below[0]):
        return True
    # Under headings, a line with no number is a row that has lost it, and no second heading.
    if index and _LABEL.fullmatch(rows[index - 1][0]) and not any(map(is_number, rows[index - 1])):
        return False
    under_numbers = [cell for own, cell in zip(row, below, strict=False) if is_number(own)]
    if not all(under_numbers) or any(map(is_spoilt_number, under_numbers)):
        return False
    return content[index + 1][0] > content[index][0] + 1 or sum(map(bool, row)) < len(below)


def _lacks_its_numbers(upper: list[str], lower: list[str], labels: set[int]) -> bool:
    """Whether `lower` is a labelled row with no number in it, and `upper` the real headings."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    headed = any(
        _LABEL.fullmatch(name) and not _is_unit_cell(cell) and not _LABEL.fullmatch(cell)
        for column, (name, cell) in enumerate(pairs)
        if column in labels
    )
    return headed and not any(dimension_of(cell.strip("()[]")) for cell in lower)


def _is_unit_cell(cell: str) -> bool:
    return bool(dimension_of(cell)) or not without_brackets(cell) or cell == "-"


def _captions(
    above: list[str], separator: str | None, filled: list[int], valued: list[int]
) -> list[dict[int, str]]:
    return [
        {column: cell[:_LONGEST_HEADING] for column, cell in cells.items()}
        for line in above
        if re.search(r"\w", line) and (cells := _aligned(line, separator, filled, valued))
    ]


def _headings(aligned: list[dict[int, str]], valued: list[int]) -> dict[int, str]:
    """The lowest line that lines up with the columns, joined to the names above it if it holds
    units, or only says what is measured, as "shock - kg" does."""
    if not aligned:
        return {}
    last = aligned[-1]
    units = [last[column] for column in valued]
    if len(aligned) == 1:
        return last
    if not (all(map(_is_unit_cell, units)) or _leads_with_time(units)):
        names = aligned[-2]
        apart = len({names[column] for column in valued}) == len(valued)
        describes = len(set(units)) < len(units) or all(" - " in cell for cell in units)
        if apart and describes:
            return last | {c: f"{names[c]}{NAME_END}{last[c]}" for c in valued if names[c]}
        return last
    joined = dict(aligned[-2])
    for column, cell in last.items():
        if column in valued or dimension_of(cell):
            unit = f"({cell})" if without_brackets(cell) else cell
            joined[column] = f"{joined.get(column, '')} {unit}".strip()
    return joined


def _leads_with_time(units: list[str]) -> bool:
    return dimension_of(units[0]) in ("time", "frequency")


def _aligned(
    line: str, separator: str | None, filled: list[int], valued: list[int]
) -> dict[int, str] | None:
    if separator is None or len(filled) == 1:
        return _spaced(line, filled, valued)
    cells = splitter(separator)(line)
    named = {index for index, cell in enumerate(cells) if cell}
    # Only a row index goes without a heading; a title padded with separators names no column.
    if len(cells) <= valued[-1] or not set(valued) - {filled[0]} <= named:
        return None
    if empty := [cells[index] for index in sorted(named - set(filled)) if index < valued[-1]]:
        raise InputError(f"the column {empty[0][:60]!r} has no values. Fill it in or remove it.")
    return {index: cells[index] for index in filled if index < len(cells)}


def _spaced(line: str, filled: list[int], valued: list[int]) -> dict[int, str] | None:
    line = line[: _LONGEST_HEADING * len(filled)]
    options = [
        _SPACED_HEADING.findall(line),
        line.split(),
        re.split(r"\s{2,}|\t", line.strip()),
        [line.strip(" ,;\t")],
    ]
    # Remarks after the last number may have a heading or none, however many words they hold.
    least = filled.index(valued[-1]) + 1
    for count in (len(filled), least, min(least + 1, len(filled))):
        for cells in options:
            if len(cells) == count:
                return {c: cell.strip('"') for c, cell in zip(filled, cells, strict=False)}
    return None
