"""Lines, tables and warnings, set out as plain text or as HTML."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import SupportsFloat

from jaxrel.core.errors import Note

MOST_ROWS = 40
GAP = ""  # a blank line

# A notebook may strip a style sheet, and its theme is unknown: so styles are inline, text takes
# the page's colour, and rules and tints are translucent.
_CELL = "padding:0.2em 0.7em;white-space:nowrap"
_HEADING = "border-bottom:1px solid rgba(128,128,128,0.7)"
_TABLE = "border-collapse:collapse;table-layout:auto;width:auto;margin:0.3em 0;color:inherit"
_WARNING = (
    "max-width:60em;margin:0.3em 0;padding:0.3em 0.7em;border-left:3px solid #d98e04;"
    "background:rgba(217,142,4,0.13)"
)


@dataclass(frozen=True)
class Table:
    """Rows of cells, the first `left` of them flush left and the rest flush right.

    The first row is the headings, if it is `headed`. `hidden` counts the `noun` left out.
    """

    rows: Sequence[Sequence[str]]
    left: int = 1
    headed: bool = True
    hidden: int = 0
    noun: str = ""

    @property
    def footer(self) -> str:
        return f"and {self.hidden:,} more {self.noun}".rstrip() if self.hidden > 0 else ""


Block = str | Table | Note


def number_text(value: SupportsFloat, form: str) -> str:
    """With "none" for NaN."""
    number = float(value) + 0.0  # which turns -0 into 0
    return "none" if math.isnan(number) else format(number, form).rstrip(".")


def printable(text: str) -> str:
    """A line break in a name would split a table's row, or a message of one line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def wrapped(line: str) -> str:
    return textwrap.fill(
        line, 100, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def text_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Rows in aligned columns, the first `left` of them flush left and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def to_text(blocks: Iterable[Block]) -> str:
    """The blocks for a terminal."""
    return "\n\n".join("\n".join(map(_text, group)) for group in _groups(blocks))


def to_html(blocks: Iterable[Block]) -> str:
    """The blocks for a notebook or a report. All text is escaped."""
    groups = (
        f'<div style="margin:0.6em 0">{"".join(map(_html, group))}</div>'
        for group in _groups(blocks)
    )
    # The classes keep MathJax from taking two dollar signs in users' names for a formula.
    return f'<div class="jaxrel tex2jax_ignore mathjax_ignore">{"".join(groups)}</div>'


def _groups(blocks: Iterable[Block]) -> list[list[Block]]:
    groups: list[list[Block]] = [[]]
    for block in blocks:
        if block == GAP:
            groups.append([])
        else:
            groups[-1].append(block)
    return [group for group in groups if group]


def _text(block: Block) -> str:
    if isinstance(block, Note):
        return wrapped(f"Warning {block}")
    if isinstance(block, Table):
        return f"{text_table(block.rows, block.left)}\n{block.footer}".rstrip("\n")
    return block


def _html(block: Block) -> str:
    if isinstance(block, Note):
        code, message = html.escape(block.code), html.escape(block.message)
        return f'<div style="{_WARNING}"><b>Warning</b> [{code}] {message}</div>'
    if isinstance(block, Table):
        return _html_table(block) + (_html(block.footer) if block.footer else "")
    return f'<div style="max-width:60em">{html.escape(block)}</div>'


def _html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, style: str) -> str:
        sides = ("left" if index < table.left else "right" for index in range(len(cells)))
        marked = (
            f'<{tag} style="{style};text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    head = f"<thead>{row(table.rows[0], 'th', f'{_CELL};{_HEADING}')}</thead>" * table.headed
    body = "".join(row(cells, "td", _CELL) for cells in table.rows[table.headed :])
    return (
        f'<div style="overflow-x:auto"><table style="{_TABLE}">{head}'
        f"<tbody>{body}</tbody></table></div>"
    )
