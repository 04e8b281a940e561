"""A few straight lines on log-log axes that lie nowhere below a spectrum, and little above it."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.optimize import linprog

from jaxrel.core.arrays import whole_number

Rows = Float[np.ndarray, "row 2"]

_MOST_CANDIDATES = 150
_MOST_SWEEPS = 8
_DIGITS = 3


def enveloping_breakpoints(rows: Rows, most: int) -> Rows:
    """Rows of (frequency, level) with three digits, for the least mean excess in decibels."""
    most = whole_number(most, "breakpoints", 2)
    x, y = np.log(rows).T
    spaced = np.unique(np.linspace(0, len(x) - 1, _MOST_CANDIDATES).round().astype(int))
    candidates = _rounded(rows[spaced, 0], np.round)
    candidates[[0, -1]] = _rounded(rows[:1, 0], np.floor)[0], _rounded(rows[-1:, 0], np.ceil)[0]
    candidates = np.unique(candidates)
    places = np.log(candidates)
    knots = _first_choice(places, np.interp(places, x, y), min(most, len(places)))
    knots = _improved(knots, places, x, y)
    # The allowance is more than the rounding of single precision.
    levels = np.exp(_lowest_cover(places[knots], x, y)[0] + 1e-5)
    return np.column_stack([candidates[knots], _rounded(levels, np.ceil)])


def _rounded(values: np.ndarray, direction: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    powers = np.floor(np.log10(values)).astype(int) - _DIGITS + 1
    digits = direction(np.round(values / 10.0**powers, 4))
    return np.array([float(f"{d:.0f}e{p}") for d, p in zip(digits, powers, strict=True)])


def _first_choice(x: np.ndarray, y: np.ndarray, count: int) -> list[int]:
    """The best knots if each chord could be lifted on its own, by dynamic programming."""
    cost = np.full((len(x), len(x)), np.inf)
    for start in range(len(x) - 1):
        run, rise = x[start:] - x[start], y[start:] - y[start]
        above = rise - (rise[1:] / run[1:])[:, None] * run
        above = np.tril(above, 1)
        cost[start, start + 1 :] = above.max(1) * run[1:] - np.trapezoid(above, run)
    best, before = cost[0], []
    for _ in range(count - 2):
        totals = best[:, None] + cost
        best = totals.min(0)
        before.append(totals.argmin(0))
    knots = [len(x) - 1]
    for step in reversed(before):
        knots.append(int(step[knots[-1]]))
    return [0, *reversed(knots)]


def _improved(knots: list[int], places: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[int]:
    """Move each inner knot to a neighbour for as long as the joined lines gain by it."""
    least = _lowest_cover(places[knots], x, y)[1]
    for _ in range(_MOST_SWEEPS):
        before = knots
        for inner in range(1, len(knots) - 1):
            for step in (-1, 1):
                moved = [*knots[:inner], knots[inner] + step, *knots[inner + 1 :]]
                if len(set(moved)) < len(moved):
                    continue
                if (area := _lowest_cover(places[moved], x, y)[1]) < least - 1e-9:
                    knots, least = moved, area
        if knots == before:
            break
    return knots


def _lowest_cover(knots: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The heights at the knots, and the area under them. Both lines are straight between the
    points at which they are compared, so the cover holds at every frequency."""
    points = np.union1d(x, np.clip(knots, x[0], x[-1]))
    hats = np.array([np.interp(points, knots, unit) for unit in np.eye(len(knots))]).T
    floor, areas = np.interp(points, x, y), np.trapezoid(hats, points, axis=0)
    # Without the bounds, a knot beside a close neighbour could fly off to save a sliver.
    bounds = np.interp(knots, x, y)[:, None] + [-1.0, np.inf]
    heights = linprog(areas, -hats, -floor, bounds=bounds).x
    heights = heights + max((floor - hats @ heights).max(), 0)
    return heights, float(areas @ heights)
