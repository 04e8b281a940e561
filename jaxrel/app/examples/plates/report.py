"""The plates example's table, CSV and picture."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app.examples.plates.mesh import COARSE, FULL, PARTS, Plates, mesh_plates
from jaxrel.app.examples.plates.sweep import (
    SEED,
    THICKNESSES,
    Sweep,
    by_gradient,
    shared_basis,
    simulated,
    sweep,
)
from jaxrel.app.output.folder import OutputFolder
from jaxrel.app.plots.figure import BLUE, RED, drawing, finish
from jaxrel.app.study.run import StudyResult
from jaxrel.core.progress import Progress
from jaxrel.core.text import text_table
from jaxrel.design.result import OptimizeResult
from jaxrel.formats.tables.writer import write_csv

_NAMES = (*PARTS, "whole")
# For each figure: its name, and the thickness in mm at which the paper found it highest.
_FIGURES = {
    "beta": ("reliability index", 8.2),
    "safety_factor": ("safety factor", 3.7),
    "reliability": ("Monte Carlo reliability", 7.9),
}


def run_example(folder: Path, progress: Progress, full: bool = False) -> str:
    plates = mesh_plates(FULL if full else COARSE)
    with OutputFolder(folder).staged() as scratch:
        swept = _sweep_and_report(plates, progress, scratch)
        best = by_gradient(plates, progress)
        write_sweep(swept, best, scratch)
    return summary(swept, best, sum(len(block.nodes) for block in plates.blocks))


def _sweep_and_report(plates: Plates, progress: Progress, folder: Path) -> Sweep:
    """A run's own files are written for the thickness with the highest index."""
    family = shared_basis(plates, progress)
    swept = sweep(family, THICKNESSES, progress)
    found = simulated(family, swept.thickness[np.argmax(swept.beta[:, -1])])
    StudyResult(found.units, found.nominal, replace(found, _seed=SEED)).write(folder)
    return swept


def write_sweep(swept: Sweep, best: OptimizeResult, folder: Path) -> None:
    columns = {
        f"{key} of {name}": getattr(swept, key)[:, column]
        for key in _FIGURES
        for column, name in enumerate(_NAMES)
    }
    write_csv(folder / "sweep.csv", {"thickness (mm)": swept.thickness} | columns)
    with drawing((14, 8), folder / "plates.png") as figure:
        _draw(figure, swept, best)


def summary(swept: Sweep, best: OptimizeResult, elements: int) -> str:
    rows = [["highest", "value", "at (mm)", "weakest part there", "the paper's (mm)"]]
    for key, (name, printed) in _FIGURES.items():
        values = getattr(swept, key)
        row = int(np.argmax(values[:, -1]))
        weakest = _NAMES[int(np.argmin(values[row, :-1]))]
        cells = f"{values[row, -1]:.3f}", f"{swept.thickness[row]:.2f}", weakest, f"{printed:g}"
        rows.append([name, *cells])
    warned = ", ".join(f"{code} at {count}" for code, count in sorted(swept.warnings.items()))
    return (
        f"Two plates on four legs, in {elements:,} bricks, over {len(swept.thickness)} thicknesses "
        f"of the top plate\n\n{text_table(rows)}\n\nBy the gradient of the index\n\n{best}\n\n"
        f"Warnings, by count of thicknesses: {warned or 'none'}\n"
        "report.html and results.json are of the sweep's thickness with the highest index.\n"
        "The materials and the scatter are those of Guthrie (2013), Section 5. The geometry, the\n"
        "pulse and the damping are ours, so only the trends compare."
    )


def _draw(figure: Figure, swept: Sweep, best: OptimizeResult) -> None:
    upper, lower = figure.subplots(2, 3)
    for axes, (key, (name, _)) in zip(upper, _FIGURES.items(), strict=True):
        values = getattr(swept, key)
        axes.plot(swept.thickness, values[:, -1], color="black", lw=5, alpha=0.25, label="whole")
        axes.plot(swept.thickness, values[:, :-1], label=list(PARTS))
        axes.set(ylabel=name, title=f"The {name}, by part")
    for axes, key in zip(lower, ("beta", "safety_factor"), strict=False):
        _beside_the_reliability(axes, swept, key)
    _draw_paths(lower[2], swept, best)
    for axes in (*upper, *lower):
        finish(axes, xlabel="thickness of the top plate (mm)")


def _beside_the_reliability(axes: Axes, swept: Sweep, key: str) -> None:
    for own, figure, colour in ((axes, key, BLUE), (axes.twinx(), "reliability", RED)):
        values = getattr(swept, figure)[:, -1]
        own.plot(swept.thickness, values, color=colour, marker="o", markevery=[values.argmax()])
        own.set_ylabel(_FIGURES[figure][0], color=colour)
    axes.set_title(f"The {_FIGURES[key][0]} beside the reliability")


def _draw_paths(axes: Axes, swept: Sweep, best: OptimizeResult) -> None:
    axes.plot(swept.thickness, swept.beta[:, -1], color="black", alpha=0.4, label="the sweep")
    for number, path in enumerate(best.history, 1):
        axes.plot(path.design["thickness"], path.beta, ".--", lw=0.8, label=f"start {number}")
    axes.plot(best.design["thickness"], best.beta, "*", color=RED, ms=14, label="the best")
    axes.set(ylabel="reliability index", title="The optimiser's paths")
