"""The plates example's table, CSV and picture."""

from dataclasses import replace
from pathlib import Path

import numpy as np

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
from jaxrel.app.study.run import StudyResult
from jaxrel.core.charts import Chart, Colour, Plot, Series
from jaxrel.core.progress import Progress
from jaxrel.core.text import text_table
from jaxrel.design.result import OptimizeResult
from jaxrel.formats.tables.writer import write_csv

_NAMES = (*PARTS, "whole")
_THICKNESS = "thickness of the top plate (mm)"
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
    upper = [_by_part(swept, key) for key in _FIGURES]
    lower = [_beside_the_reliability(swept, key) for key in ("beta", "safety_factor")]
    Plot([upper, [*lower, _paths(swept, best)]], (14, 8)).save(folder / "plates.png")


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


def _by_part(swept: Sweep, key: str) -> Chart:
    x, name, (*parts, whole) = swept.thickness, _FIGURES[key][0], getattr(swept, key).T
    series = [Series(x, whole, "whole", colour="black", size=5, opacity=0.25)]
    series += [Series(x, y, part, colour=None) for part, y in zip(PARTS, parts, strict=True)]
    return Chart(f"The {name}, by part", series, _THICKNESS, name, log="")


def _beside_the_reliability(swept: Sweep, key: str) -> Chart:
    def with_peak(figure: str, label: str, colour: Colour) -> list[Series]:
        x, y = swept.thickness, getattr(swept, figure)[:, -1]
        peak = Series([x[y.argmax()]], [y.max()], "", "dots", colour)
        return [Series(x, y, label, colour=colour), peak]

    name, right = _FIGURES[key][0], with_peak("reliability", _FIGURES["reliability"][0], "red")
    title = f"The {name} beside the reliability"
    return Chart(title, with_peak(key, "", "blue"), _THICKNESS, name, log="", right=right)


def _paths(swept: Sweep, best: OptimizeResult) -> Chart:
    series = [Series(swept.thickness, swept.beta[:, -1], "the sweep", colour="grey")]
    for number, path in enumerate(best.history, 1):
        x, label = path.design["thickness"], f"start {number}"
        series.append(Series(x, path.beta, label, colour=None, marker=".", size=0.8, dashes="--"))
    series.append(Series(best.design["thickness"], best.beta, "the best", "dots", "red", "*", 190))
    return Chart("The optimiser's paths", series, _THICKNESS, "reliability index", log="")
