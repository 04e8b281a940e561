"""Nastran's grids and displacements, brought from their coordinate systems to the basic one."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxrel.formats.nastran.bulk import Grids, System
from jaxrel.formats.solutions.solution import find

# Each call gives, mode by mode, the numbers of some grids and their six components.
Vectors = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]


class Frame(NamedTuple):
    form: str
    origin: np.ndarray
    axes: np.ndarray  # by row

    def place(self, positions: np.ndarray) -> np.ndarray:
        radius, first, last = positions.T
        cos, sin = np.cos(np.radians(first)), np.sin(np.radians(first))
        if self.form == "C":
            positions = np.column_stack([radius * cos, radius * sin, last])
        elif self.form == "S":
            around = np.radians(last)
            unit = np.column_stack([sin * np.cos(around), sin * np.sin(around), cos])
            positions = radius[:, None] * unit
        return self.origin + positions @ self.axes

    def directions(self, points: np.ndarray) -> np.ndarray:
        """(point, component, 3): the way in which each component of a displacement points."""
        x, y, z = ((points - self.origin) @ self.axes.T).T
        around, zero = np.arctan2(y, x) * (self.form != "R"), np.zeros(len(points))
        outward = np.column_stack([np.cos(around), np.sin(around), zero])
        along = np.column_stack([-np.sin(around), np.cos(around), zero])
        up = np.column_stack([zero, zero, zero + 1])
        if self.form != "S":
            return np.stack([outward, along, up], axis=1) @ self.axes
        polar = np.arctan2(np.hypot(x, y), z)[:, None]
        cos, sin = np.cos(polar), np.sin(polar)
        return np.stack([sin * outward + cos * up, cos * outward - sin * up, along], 1) @ self.axes


def placed(grids: Grids, systems: dict[int, System]) -> tuple[np.ndarray, dict[int, Frame]]:
    """The grids' positions, which are NaN in a system that is not known, and each system."""
    points, frames = np.full((len(grids.ids), 3), np.nan), dict[int, Frame]()
    order = np.argsort(grids.placed_in, kind="stable")
    used, starts = np.unique(grids.placed_in[order], return_index=True)
    members = dict(zip(used.tolist(), np.split(order, starts[1:]), strict=False))
    fresh = {0: Frame("R", np.zeros(3), np.eye(3))}
    while fresh:
        frames |= fresh
        for number in fresh.keys() & members.keys():
            points[members[number]] = frames[number].place(grids.positions[members[number]])
        fresh = {}
        for number in systems.keys() - frames.keys():
            form, within, given = systems[number]
            if within is None and (rows := find(given, grids.ids)).min() >= 0:
                defining = points[rows]
            elif within in frames:
                defining = frames[within].place(given)  # type: ignore[index]
            else:
                continue
            if np.isfinite(defining).all():
                fresh[number] = _frame(form, *defining)
    return points, frames


def in_basic_axes(
    shapes: np.ndarray, grids: Grids, points: np.ndarray, frames: dict[int, Frame]
) -> np.ndarray | None:
    for number in np.unique(grids.moving_in[grids.moving_in != 0]).tolist():
        if number not in frames:
            return None
        rows = grids.moving_in == number
        shapes[rows] = shapes[rows] @ frames[number].directions(points[rows])
    return shapes


def _frame(form: str, origin: np.ndarray, on_z: np.ndarray, in_plane: np.ndarray) -> Frame:
    y = np.cross(on_z - origin, in_plane - origin)
    axes = np.stack([np.cross(y, on_z - origin), y, on_z - origin])
    return Frame(form, origin, axes / np.linalg.norm(axes, axis=1, keepdims=True))
