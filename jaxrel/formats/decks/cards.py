"""A CalculiX or Abaqus deck as cards: a keyword, its parameters and its data lines."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from jaxrel.core.errors import InputError, located
from jaxrel.formats.files import read_text, reading

# Parameters with no value, which may stand first on a keyword's second line.
_FLAGS = {"GENERATE", "INTERNAL", "UNSORTED", "PERTURBATION", "NLGEOM", "NONLINEAR", "COMPOSITE"}
_PIECE = re.compile(r'(?:"[^"]*"|[^,])+')
_STARRED = re.compile(r"\n[^\S\n]*(\*.*)")


class Line(NamedTuple):
    path: Path
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    @property
    def fields(self) -> list[str]:
        return [piece.strip() for piece in self.text.rstrip(", \t").split(",")]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def whole(self, text: str) -> int:
        if not (text.isascii() and text.removeprefix("+").isdigit()) or len(text) > 12:
            raise self.error(f"expected a whole number, between commas; got {text!r:.40}.")
        return int(text)

    def real(self, text: str) -> float:
        """An empty field is 0, and an exponent may be written with D, as in Fortran."""
        try:
            value = float(text.upper().replace("D", "E") or 0)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in text:
            raise self.error(f"expected a number, between commas; got {text!r:.40}.")
        return value

    def reals(self, least: int, most: int, what: str) -> list[float]:
        fields = self.fields
        if not least <= len(fields) <= most or not all(fields[:least]):
            raise self.error(f"expected {what}, between commas; got {self.text!r:.80}.")
        return [self.real(text) for text in fields]


@dataclass
class Card:
    """The keyword and the parameters are as `label` gives them. Each of `runs` holds many lines
    of data, which are split only if they are asked for: most of a deck is its mesh."""

    line: Line
    keyword: str
    parameters: dict[str, str]
    runs: list[Line] = field(default_factory=list)

    @cached_property
    def data(self) -> list[Line]:
        return [
            Line(run.path, number, text)
            for run in self.runs
            for number, text in enumerate(map(str.strip, run.text.split("\n")), run.number)
            if text.strip(", \t")
        ]

    @property
    def title(self) -> str:
        return self.line.text.split(",")[0].strip().upper()[:40]

    def error(self, message: str) -> InputError:
        return self.line.error(message)

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise self.error(f"{self.title} needs the parameter {parameter}=.")
        return self.parameters[parameter]

    def only_line(self, what: str) -> Line:
        if len(self.data) != 1:
            raise self.error(
                f"{self.title} must have one data line, with {what}; it has {len(self.data)}. "
                "Values that vary, as with temperature, are not supported."
            )
        return self.data[0]


def label(text: str) -> str:
    """A name as CalculiX keeps it: in capitals, with no blanks."""
    return "".join(text.replace('"', "").upper().split())


def read_cards(path: Path, *, strict: bool = True) -> list[Card]:
    """Unless `strict`, slips that CalculiX passes over are no error."""
    cards: list[Card] = []
    for line in _lines(path, path.parent, ()):
        if line.text.startswith("*"):
            cards.append(_card(line, strict))
        elif cards:
            cards[-1].runs.append(line)
        elif strict:
            raise line.error(
                "a deck begins with a keyword, such as *NODE. Start a comment with **."
            )
    return cards


def _card(line: Line, strict: bool = False) -> Card:
    keyword, *pieces = _PIECE.findall(line.text)
    pairs = [label(piece).partition("=") for piece in pieces if piece.strip()]
    parameters = {name: value for name, _, value in pairs}
    if strict and len(parameters) < len(pairs):
        raise line.error("a parameter is given twice. Keep one.")
    return Card(line, label(keyword)[1:], parameters)


def _lines(path: Path, folder: Path, within: tuple[Path, ...]) -> Iterator[Line]:
    """With each *INCLUDE replaced by its file, which may hold data lines alone."""
    with reading(path) if not within else located(path):
        text = read_text(path)
    within = (*within, path.resolve())
    for line in _joined(_keywords_and_runs(path, text)):
        if line.text[0] == "*" and _card(line).keyword == "INCLUDE":
            try:
                yield from _lines(_included(line, folder, within), folder, within)
            except OSError as error:
                raise line.error(f"the file cannot be read: {error.strerror}.") from None
        else:
            yield line


def _keywords_and_runs(path: Path, text: str) -> Iterator[Line]:
    """Each keyword line, and each run of data lines as one. Comments are left out."""
    number = 0
    for index, piece in enumerate(_STARRED.split(f"\n{text}")):
        number += index % 2
        if (body := piece.strip()) and not body.startswith("**"):
            yield Line(path, number + piece.count("\n", 0, piece.index(body[0])), body)
        number += piece.count("\n")


def _joined(lines: Iterator[Line]) -> Iterator[Line]:
    """A keyword line that ends in a comma goes on, unless what follows is plainly data."""
    last = None
    for line in lines:
        while last and last.text[0] == "*" and last.text[-1] == "," and _holds_parameters(line):
            first, rest = line.text.partition("\n")[0], line.text.partition("\n")[2].lstrip()
            last = last._replace(text=last.text + first.strip())
            passed = line.text.count("\n", 0, len(line.text) - len(rest))
            line = Line(line.path, line.number + passed, rest)
        if line.text:
            if last is not None:
                yield last
            last = line
    if last is not None:
        yield last


def _holds_parameters(line: Line) -> bool:
    first = line.text.partition("\n")[0]
    return first[:1] != "*" and ("=" in first or label(first.partition(",")[0]) in _FLAGS)


def _included(line: Line, folder: Path, within: tuple[Path, ...]) -> Path:
    """Solvers look beside the main deck, so that comes first."""
    if set(_card(line, strict=True).parameters) != {"INPUT"}:
        raise line.error("*INCLUDE takes one parameter, INPUT=, with the name of a file.")
    (given,) = (piece for piece in _PIECE.findall(line.text)[1:] if piece.strip())
    name = given.partition("=")[2].strip().strip('"').replace("\\", "/")
    path = next((p for p in (folder / name, line.path.parent / name) if p.is_file()), None)
    if path is None:
        raise line.error(f"there is no file {folder / name} to include. Check its name and case.")
    if path.resolve() in within:
        raise line.error(f"{path.name} includes itself. Remove this line.")
    return path
