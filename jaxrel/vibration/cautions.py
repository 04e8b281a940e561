"""The warnings of a random response, each with its code."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.core.errors import Note
from jaxrel.response.basis import in_lower_half
from jaxrel.response.cautions import low_effective_mass, mass_remedy, model_cautions, truncation
from jaxrel.response.random.excitation import Excitation
from jaxrel.response.random.forcing import input_place
from jaxrel.structures.modal import Location, ModalModel
from jaxrel.structures.quantity import DISPLACEMENT
from jaxrel.vibration.blame import Share, worst_rows
from jaxrel.vibration.psd_cautions import Resonance, band_of, psd_cautions

if TYPE_CHECKING:
    from jaxrel.vibration.response import RandomResponse

Blamed = dict[Location, list[Share]]

_UPPER_SHARE = 0.1  # of a mean square, which is 5 % of the RMS
_NOTABLE_SHARE = 0.02  # a mode that the PSD just misses has some tens of times less than it could
_ROUND_OFF = 1e-5  # result files keep six digits
_MOST_PARTS = 20


def response_cautions(response: "RandomResponse", *severity: np.ndarray) -> Iterator[Note]:
    """Judged at each part's highest location by the first `severity`, of equals by the next."""
    model = response.model
    rows = worst_rows(model, *severity)
    rows = rows[np.lexsort([measure[rows] for measure in severity[::-1]])][::-1]
    worst = map(model.location, rows[:_MOST_PARTS])
    blamed = {location: response.blame(location) for location in worst}
    inputs = list(response.inputs.values())
    with_static = any(inputs[row].kind == "base" for row in response._forcing.direct)
    yield from model_cautions(model, response._columns, with_static)
    for row, name in enumerate(response.inputs):
        if not _acts(response, row):
            yield Note(
                "no-response",
                f"No location responds to {input_place(name)}. Check its levels and its direction, "
                "and that the modes move that way where it acts.",
            )
        if not model.complete:
            yield from _modes_left_out(response, row, name)
    if not model.complete:
        yield from _truncation(model, blamed)
    yield from psd_cautions(response.inputs, _resonances(response, blamed))


def _acts(response: "RandomResponse", row: int) -> bool:
    model, forcing = response.model, response._forcing
    each = forcing.inputs[row]
    among = {"base": model.participation, "force": model.shapes}.get(each.kind)
    least = 0.0 if among is None else _ROUND_OFF * np.abs(np.asarray(among)).max()
    moves = np.abs(np.asarray(forcing.modal_forces[row])).max() > least or row in forcing.direct
    return bool(moves and np.asarray(each.psd.levels).any() and np.asarray(response.rms).any())


def _modes_left_out(response: "RandomResponse", row: int, name: str) -> Iterator[Note]:
    model, each, place = response.model, response._forcing.inputs[row], input_place(name)
    highest = np.asarray(model.frequencies).max()
    if (top := band_of(each.psd)[1]) > highest:
        yield Note(
            "psd-beyond-modes",
            f"The PSD of {place} reaches {top:g} Hz, and the highest mode is at {highest:.5g} Hz, "
            f"so resonances between them are missing. Extract the modes up to {1.5 * top:.4g} Hz.",
        )
    if row in response._forcing.direct and each.kind != "support":
        return
    if each.dimension == "force":
        if response.criterion != DISPLACEMENT:
            yield Note(
                "force-without-static",
                f"The modes alone carry the force of {place}, and they understate the stress near "
                "where it acts, however far past the PSD they reach. Give it as one of the "
                "model's loads, with its static stress.",
            )
    elif (direction := _direction(model, each)).any():
        remedy = mass_remedy(False) if each.kind == "base" else "Extract more modes."
        yield from low_effective_mass(model, direction, remedy, along=f"along {place}")


def _direction(model: ModalModel, each: Excitation) -> np.ndarray:
    """Zero where it is unknown. A support's is that of the place that it moves most."""
    moved = each.direction if each.support is None else model.supports[each.support].displacements
    rows = np.zeros((1, 3)) if moved is None else np.atleast_2d(moved)
    return rows[np.linalg.norm(rows, axis=1).argmax()]


def _truncation(model: ModalModel, blamed: Blamed) -> Iterator[Note]:
    kept = partial(in_lower_half, np.asarray(model.frequencies))
    upper = {
        location.part: sum(each.share for each in shares if not kept(each.frequency_hz or 0))
        for location, shares in blamed.items()
    }
    heavy = {part: f"{share:.0%}" for part, share in upper.items() if abs(share) > _UPPER_SHARE}
    return truncation("carries over 10 % of a part's worst mean square", heavy)


def _resonances(response: "RandomResponse", blamed: Blamed) -> list[Resonance]:
    damping = dict(zip(response.model.mode_numbers, np.asarray(response.damping), strict=True))
    found = (
        Resonance(each.name, each.frequency_hz, float(min(damping[n] for n in each.modes)))
        for shares in blamed.values()
        for each in shares
        if each.frequency_hz and each.share > _NOTABLE_SHARE
    )
    return list(dict.fromkeys(found))
