"""The options that several commands take, so that each is named and read alike in all."""

from contextlib import suppress
from typing import Annotated, Any, TypeAlias

import typer
from typer.models import OptionInfo

from jaxrel.core.errors import InputError

# Seconds, or text with its unit, or None. Typer takes no union of types.
Time: TypeAlias = Any


def quantity(text: str) -> float | str:
    """A bare number, or else text with its own unit."""
    with suppress(ValueError):
        return float(text)
    return text


def time_option(about: str) -> OptionInfo:
    """An option for a `Time`."""
    return typer.Option(parser=quantity, metavar="TIME", help=about)


def ratio_option(name: str, about: str) -> OptionInfo:
    """A share, which may be in per cent, or decibels, which may have their unit."""

    def parse(text: str) -> float:
        from jaxrel.core.units import bare_ratio

        try:
            return float(bare_ratio(quantity(text), name))
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(parser=parse, metavar="NUMBER", help=about)


AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
RequireBeta = Annotated[
    float | None, typer.Option(help="Exit with 3 unless every analysis reaches this index.")
]
Unit = Annotated[str | None, typer.Option(help="Such as g, if the file states none.")]
Channel = Annotated[str | None, typer.Option(help="Of a record: a name, or number from 1.")]
Dt = Annotated[Time, time_option("With no time column: seconds a sample, or such as 5us.")]
TimeUnit = Annotated[str | None, typer.Option(help="Of a time column, such as ms; s by default.")]
Sheet = Annotated[str | None, typer.Option(help="Of a workbook: a name, or number from 1.")]
Scale = Annotated[
    float | None, typer.Option(help="What a volt, a count or a .wav's full scale is in --unit.")
]
TableQ = Annotated[float | None, typer.Option(help="The file's own, or else 10, by default.")]
Low = Annotated[float | None, typer.Option(help="A record's lowest frequency, in Hz.")]
High = Annotated[float | None, typer.Option(help="A record's highest frequency, in Hz.")]
PerOctave = Annotated[float | None, typer.Option(help="For a record; 6 by default.")]


def flag(name: str) -> str:
    """An argument's name as it is typed: "--per-octave"."""
    return f"--{name.replace('_', '-')}"


def listed(*texts: str) -> list[str]:
    """The entries of options that may be repeated, or split by commas or spaces."""
    return " ".join(texts).replace(",", " ").split()


def listed_numbers(text: str, name: str, example: str) -> list[float]:
    try:
        return [float(entry) for entry in listed(text)]
    except ValueError:
        raise InputError(f"{flag(name)} must be numbers such as {example}; got {text!r}.") from None
