"""Picking one of a file's channels, columns or sheets, by its name or its number."""

from collections.abc import Sequence

from jaxrel.core.errors import InputError, unknown
from jaxrel.core.names import matching_names
from jaxrel.formats.tables.headings import NAME_END, without_brackets

_MOST_LISTED = 20


def choose(names: Sequence[str], wanted: str | int, what: str) -> int:
    """The index of the `what` that is wanted: by its name, or by its number from 1."""
    found = named(names, wanted) if isinstance(wanted, str) else []
    if len(found) > 1:
        raise InputError(f"several {what}s are named {wanted!r} ({listed(names)}). Give a number.")
    if found:
        return found[0]
    if not str(wanted).isdecimal():
        raise unknown(what, wanted, names[:100])
    if not 1 <= int(wanted) <= len(names):
        raise InputError(
            f"it has no {what} {wanted}. {what.capitalize()}s count from 1: {listed(names)}."
        )
    return int(wanted) - 1


def named(names: Sequence[str], wanted: str) -> list[int]:
    """The closest matches. `wanted` may leave out a name's brackets, but may not contradict them:
    "Accel (2)" is not "Accel (1)"."""
    for fold in (str, str.casefold):
        for matches in (str.__eq__, _adds_only_brackets):
            if found := [n for n, name in enumerate(names) if matches(fold(name), fold(wanted))]:
                return found
    first_lines, second_lines = ([name.partition(NAME_END)[n] for name in names] for n in (0, 2))
    for spelt in (names, list(map(without_brackets, first_lines)), second_lines):
        if alike := matching_names(wanted, filter(None, spelt)):
            return [n for n, name in enumerate(spelt) if name in alike]
    return []


def listed(names: Sequence[str]) -> str:
    shown = [f"{number} {name!r}" for number, name in enumerate(names[:_MOST_LISTED], 1)]
    return ", ".join(shown + ["..."] * (len(names) > len(shown)))


def _adds_only_brackets(name: str, wanted: str) -> bool:
    wanted = wanted.strip()
    ends_in_them = name.startswith(wanted) and not without_brackets(name[len(wanted) :])
    return ends_in_them or without_brackets(name) == wanted
