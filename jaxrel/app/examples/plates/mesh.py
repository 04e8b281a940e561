"""Two round plates on four round legs, in bricks. Lengths are in mm, and z is the axis."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jaxrel.fem.model import Elements, Material, Structure

RADIUS, BASE_THICKNESS = 76.2, 6.35
LEG_RADIUS, LEG_LENGTH, LEG_OFFSET = 6.5, 50.8, 50.0
# Table 5 of the paper.
STEEL, ALUMINIUM = Material(200e3, 0.30, 7.861e-9), Material(68.9e3, 0.33, 2.7e-9)
PARTS = {"base plate": STEEL, "legs": ALUMINIUM, "top plate": ALUMINIUM}

# Half the side of the square that holds a leg, and of the square at the leg's heart.
_BOX, _HEART = 11.0, 3.0


class Divisions(NamedTuple):
    """Counts of elements."""

    across_box: int
    between_boxes: int
    rings_round_leg: int
    rings_to_rim: int
    through_plate: int
    along_leg: int


COARSE, FULL = Divisions(2, 3, 1, 2, 2, 5), Divisions(8, 18, 2, 8, 4, 27)


@dataclass(frozen=True)
class Plates:
    """One mesh for every thickness of the top plate, whose nodes move with it."""

    points: np.ndarray  # with a top plate of no thickness
    rise: np.ndarray  # for each unit of thickness
    blocks: tuple[Elements, ...]
    fixed: np.ndarray

    def structure(self, thickness: float | Array) -> Structure:
        points = self.points + thickness * self.rise
        return Structure(points, self.blocks, units="mm-t-s", fixed=self.fixed)


def mesh_plates(divisions: Divisions) -> Plates:
    """The rim of the base plate's lower face is fixed, as in the paper."""
    plan, quads, in_leg = _plan(divisions)
    plate, leg = divisions.through_plate, divisions.along_leg
    levels, starts = np.arange(2 * plate + leg + 1), np.cumsum([0, plate, leg, plate])
    height = np.interp(levels, starts[:3], np.cumsum([0, BASE_THICKNESS, LEG_LENGTH]))
    points = np.column_stack([np.tile(plan, (len(levels), 1)), np.repeat(height, len(plan))])
    rise = np.outer(np.repeat(np.interp(levels, starts[2:], [0, 1]), len(plan)), [0, 0, 1])
    blocks = []
    for row, (part, material) in enumerate(PARTS.items()):
        own = quads[in_leg] if part == "legs" else quads
        layers = np.arange(starts[row], starts[row + 1])[:, None, None] * len(plan)
        bricks = (np.hstack([own, own + len(plan)]) + layers).reshape(-1, 8)
        blocks.append(Elements("hex8", bricks, material, part=part))
    on_rim = (points[:, 2] == 0) & np.isclose(np.hypot(*points[:, :2].T), RADIUS)
    return Plates(points, rise, tuple(blocks), on_rim)


def _plan(divisions: Divisions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The disc's points and quadrilaterals, and which of those lie in a leg."""
    centre, across = LEG_OFFSET / np.sqrt(2), divisions.across_box
    box = np.linspace(-_BOX, _BOX, across + 1)
    gap = np.linspace(-1, 1, divisions.between_boxes + 1) * (centre - _BOX)
    spans = [box - centre, gap, box + centre]
    square = _outline(np.concatenate([spans[0], gap[1:-1], spans[2]]))
    cells = [_cells(_grid(spans[i], spans[j])) for i in range(3) for j in range(3) if 1 in (i, j)]
    cells.append(_ring(square, RADIUS * _round(square), divisions.rings_to_rim))

    # A polygon this much wider than the leg has its area.
    turn = np.pi / (2 * across)
    edge = _outline(box)
    circle = (
        LEG_RADIUS * np.sqrt(turn / np.sin(turn)) * _round(_outline(np.tan(box / _BOX * np.pi / 4)))
    )
    heart, rings = box * _HEART / _BOX, divisions.rings_round_leg
    leg = np.vstack([_cells(_grid(heart, heart)), _ring(_outline(heart), circle, rings)])
    places = centre * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    cells += [_ring(circle, edge, rings) + place for place in places]
    corners = np.vstack([*cells, *(leg + place for place in places)])

    flat = corners.reshape(-1, 2)
    _, first, index = np.unique(flat.round(6) + 0, axis=0, return_index=True, return_inverse=True)
    in_leg = np.arange(len(corners)) >= len(corners) - 4 * len(leg)
    return flat[first], index.reshape(-1, 4), in_leg


def _grid(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)


def _cells(grid: np.ndarray) -> np.ndarray:
    """(cells, corners, 2), anticlockwise."""
    corners = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.stack(corners, axis=2).reshape(-1, 4, 2)


def _outline(ticks: np.ndarray) -> np.ndarray:
    """Once round a square, anticlockwise, with these points along each side."""
    side = ticks[-1] + 1j * ticks[:-1]
    loop = np.append(np.outer([1, 1j, -1, -1j], side), side[0])
    return np.column_stack([loop.real, loop.imag])


def _round(outline: np.ndarray) -> np.ndarray:
    return outline / np.linalg.norm(outline, axis=1, keepdims=True)


def _ring(inner: np.ndarray, outer: np.ndarray, count: int) -> np.ndarray:
    return _cells(np.linspace(inner, outer, count + 1))
