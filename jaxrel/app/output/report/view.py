"""A figure at every location: its colours, its worst places, and the data of its 3-D view."""

import base64
import math
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from jaxrel.analyses.charts import Field
from jaxrel.analyses.figures import PROBABILITY, Entry, typeset
from jaxrel.app.plots.mesh_view import COLOURS, score_of, shown_range, view_frame
from jaxrel.app.plots.surface import Pieces, Skin, pieces_of, rank_of, thinned

MOST_PIECES = 150_000  # more are slow to turn without a graphics card
_MOST_DOTS = 2000
_SHADES = 254  # and the next is for no result
_HOT = 0.15  # of the colour scale


@dataclass(frozen=True)
class Shading:
    """A field's colours and its order, with any index that is required of it."""

    field: Field
    required: float | None = None

    @cached_property
    def _score(self) -> np.ndarray:
        return score_of(self.field)

    @cached_property
    def _range(self) -> tuple[float, float]:
        low, high = shown_range(self._score)
        # Whatever misses the requirement stays in the warm half of the scale.
        return low, high if self.required is None else max(high, 2 * self.required - low)

    @cached_property
    def rank(self) -> np.ndarray:
        return rank_of(self._score, self.field.worst.row)

    def shades(self, rows: np.ndarray) -> np.ndarray:
        """From 0 at the critical end to 1; NaN for no result."""
        low, high = self._range
        return ((self._score[rows] - low) / (high - low)).clip(0, 1)

    def worst(self, count: int, among: np.ndarray | None = None) -> np.ndarray:
        rows = np.arange(len(self.rank)) if among is None else among
        if len(rows) > count:
            rows = np.sort(rows[np.argpartition(self.rank[rows], count)[:count]])
        return rows[np.argsort(self.rank[rows], kind="stable")]

    def colours(self, rows: np.ndarray) -> list[str]:
        return [to_hex(colour) for colour in COLOURS(self.shades(rows))]

    def legend(self) -> Entry:
        (low, high), steps = self._range, np.linspace(0, 1, 5)
        ends = low + steps * (high - low)
        ticks = [
            f"{math.erfc(end / 2**0.5) / 2:.1e}" if self.field.is_probability else f"{end:.2f}"
            for end in ends
        ]
        worse, better = "≥≤" if self.field.is_probability else "≤≥"
        ticks[0] = f"{worse} {ticks[0]}" if (self._score < low).any() else ticks[0]
        ticks[-1] = f"{better} {ticks[-1]}" if (self._score > high).any() else ticks[-1]
        required = None if self.required is None else (self.required - low) / (high - low)
        return {
            "label": self.field.label,
            "ticks": ticks,
            "required": required if required is not None and required >= 0 else None,
            "failed": bool(np.isnan(self._score).any()),
        }


class View(NamedTuple):
    legend: Entry
    data: Entry  # for view.js
    position: str  # of the governing place
    notes: list[str]


def colour_stops() -> list[tuple[float, str]]:
    return [(at, to_hex(COLOURS(at))) for at in np.linspace(0, 1, 21).round(2).tolist()]


def view_of(shading: Shading, skin: Skin, most_bytes: int) -> View:
    field = shading.field
    assert field.places.mesh is not None
    whole = pieces_of(skin, shading.rank)
    inside = np.flatnonzero(skin.inside)
    dots = shading.worst(_MOST_DOTS, inside[~(shading.shades(inside) > _HOT)])
    spots = np.asarray(field.places.mesh.points, float)[np.append(dots, field.worst.row)]
    low, high = whole.points.min(axis=0), whole.points.max(axis=0)
    centre, radius = (low + high) / 2, float(np.linalg.norm(high - low)) / 2 or 1.0
    most = MOST_PIECES
    while True:
        pieces = thinned(whole, shading.rank, most)
        arrays = _arrays(shading, _with_dots(pieces, spots[:-1], dots), centre, radius)
        if (size := sum(map(len, arrays.values()))) <= most_bytes or not most:
            break
        most = int(0.8 * min(most, len(pieces.rows)) * most_bytes / size)
    buried = bool(skin.inside[field.worst.row])
    form = PROBABILITY if field.is_probability else ".3f"
    data = {
        "arrays": arrays,
        "parts": field.places.parts,
        "kind": field.worst.kind,
        "label": field.label,
        "logarithm": field.is_probability,
        "governing": ((spots[-1] - centre) / radius).tolist(),
        "governingPart": field.places.parts.index(field.worst.part),
        "governingValue": typeset(field.values[field.worst.row], form),
        "buried": buried,
        "frame": view_frame(pieces.points[pieces.corners], spots[-1]).tolist(),
    }
    position = ", ".join(f"{n} = {v + 0:.5g}" for n, v in zip("xyz", spots[-1], strict=True))
    return View(shading.legend(), data, position, _notes(whole, pieces, len(dots), buried))


def _notes(whole: Pieces, shown: Pieces, dots: int, buried: bool) -> list[str]:
    notes = []
    if shown is not whole:
        notes.append(
            f"This view is thinned from {len(whole.rows):,} faces, bars and points to "
            f"{len(shown.rows):,}. Each shows the worst of those that it replaces, and the marker "
            "is exact. The VTU and the CSV hold every location."
        )
    if buried:
        notes.append("The governing place lies inside the material.")
    if dots:
        notes.append(f"Dots mark the {dots:,} worst places inside it: see through to find them.")
    return notes


def _with_dots(pieces: Pieces, spots: np.ndarray, rows: np.ndarray) -> Pieces:
    corners = np.repeat(len(pieces.points) + np.arange(len(rows))[:, None], 4, axis=1)
    return pieces._replace(
        points=np.vstack([pieces.points, spots]),
        corners=np.vstack([pieces.corners, corners]),
        rows=np.append(pieces.rows, rows),
    )


def _arrays(shading: Shading, pieces: Pieces, centre: np.ndarray, radius: float) -> dict[str, str]:
    """Little-endian and deflated. The points lie in the unit ball, where singles are enough."""
    field, rows, fibres = shading.field, pieces.rows, shading.field.places.fibres
    values = np.asarray(field.values[rows], float)
    with np.errstate(divide="ignore", over="ignore"):
        arrays = {
            "points": ((pieces.points - centre) / radius).astype("<f4"),
            "corners": pieces.corners.astype("<u4"),
            "shades": np.nan_to_num(_SHADES * shading.shades(rows), nan=_SHADES + 1).astype("u1"),
            "values": (np.log10(values) if field.is_probability else values).astype("<f4"),
            "parts": np.asarray(field.places.part_index)[rows].astype("<u4"),
            "ids": np.asarray(field.places.ids)[rows].astype("<f8"),
            "fibres": (0 * rows if fibres is None else np.asarray(fibres)[rows]).astype("i1"),
        }
    return {
        name: base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
        for name, array in arrays.items()
    }
