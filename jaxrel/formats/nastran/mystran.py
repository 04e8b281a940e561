"""Where MYSTRAN's output differs from that of MSC and NX Nastran."""

import re
from pathlib import Path

import numpy as np

from jaxrel.formats.nastran import results
from jaxrel.formats.solutions.printed import mapped

# Of every table. Other solvers put the table's sizes there.
TRAILER = [102, 0, 0, 0, 512, 0, 0]
REQUESTS = results.REQUESTS | {
    "participation": "Add MPFACTOR=ALL and MEFFMASS=ALL to the case control, restrain the base, "
    "and keep the .F06 beside the result.",
}
NO_FREQUENCIES = (
    "one subcase has several sets of stresses, as MYSTRAN writes those of modes, and only the "
    "displacements give their frequencies. Add DISPLACEMENT(PLOT)=ALL to the case control."
)

_BUSH = re.compile(rb"^(?:ECHO: \w+ )?(CBUSH[ ,*\t].*)", re.IGNORECASE | re.MULTILINE)
_BUSH_FAULT = "MYSTRAN's participation factors leave out the force in a CBUSH with one grid"


def by_element(ids: np.ndarray, stress: np.ndarray) -> tuple[slice, np.ndarray]:
    """MYSTRAN gives a solid one row for its centre and one for each corner, and fills each row with
    that one stress. These are each element's first row, and its stresses in the usual layout."""
    places = stress.shape[1]
    if len(ids) % places or np.ptp(ids.reshape(-1, places), axis=1).any():
        return slice(None), stress
    return slice(None, None, places), stress[:, 0].reshape(-1, places, 6)


def grounded_bushes(printed: Path | None, has_bushes: bool) -> list[str]:
    """Why the printed factors cannot serve, if so. They are sums of the SPC forces alone."""
    if printed is None:
        return []
    with mapped(printed) as text:
        cards = [_fields(card.decode("latin-1")) for card in _BUSH.findall(text)]
    if has_bushes and not cards:
        return [f"{_BUSH_FAULT}, and {printed.name} does not list the bushes. Remove ECHO=NONE."]
    remedy = "Give it a second grid, and restrain that with an SPC."
    alone = [fields[1].strip() for fields in cards if not fields[4].strip(" 0\r")]
    return [f"{_BUSH_FAULT}, such as {number}. {remedy}" for number in alone[:1]]


def _fields(card: str) -> list[str]:
    """The first five, from free, small or large fields."""
    if "," in card:
        return (card + ",,,,").split(",")[:5]
    card, width = card.expandtabs(8), 16 if "*" in card[:8] else 8
    return [card[:8], *(card[8 + n * width : 8 + (n + 1) * width] for n in range(4))]
