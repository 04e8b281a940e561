"""The ceramic example: its study, and then the disk's probability of failure against its speed."""

from pathlib import Path

import numpy as np

from jaxrel.analyses.brittle.result import WeakestLinkResult, probability_curve
from jaxrel.app.commands.weibull.fit import WeibullJob
from jaxrel.app.output.folder import OutputFolder
from jaxrel.app.study.brittle import BrittleSection
from jaxrel.app.study.file import read_study
from jaxrel.app.study.run import run_study
from jaxrel.core.charts import Chart, Plot, Series
from jaxrel.core.progress import Progress
from jaxrel.core.text import text_table
from jaxrel.formats.tables.strengths import read_strengths
from jaxrel.formats.tables.writer import write_csv
from jaxrel.probability.weibull.result import weibull_plot

_SPEEDS = np.linspace(30_000, 109_000, 80)


def run_example(folder: Path, progress: Progress) -> str:
    progress("Fitting the specimens")
    bars = WeibullJob(read_strengths(folder / "bars.csv"), unbiased=True)
    study = run_study(folder / "study.toml", folder, progress=progress)
    ((section, _),), disk = read_study(folder / "study.toml").cases.values(), study.brittle
    assert isinstance(section, BrittleSection) and disk is not None
    progress("Sweeping the speed")
    multiples = (_SPEEDS / section.rpm) ** 2  # as the stress goes
    low, high = map(np.asarray, disk.bounds(multiples))
    columns = {"rpm": _SPEEDS, "pf": np.asarray(disk.pf_at(multiples))}
    columns |= {"90 % bounds: lower": low, "upper": high}
    with OutputFolder(folder).staged() as scratch:
        write_csv(scratch / "speed.csv", columns)
        _plot(bars, disk, section.rpm).save(scratch / "ceramic.png")
    rows = [
        [f"{rpm:,.0f}", *(f"{value:.2e}" for value in figures)]
        for rpm, *figures in np.column_stack([*columns.values()])[::10]
    ]
    allowed = section.rpm * float(disk.allowed_load(section.target_pf)) ** 0.5
    assured = np.interp(np.log(section.target_pf), np.log(high), _SPEEDS)
    return (
        f"Four-point bend bars of a ceramic. They are simulated, not measured.\n\n{bars}\n\n"
        f"A disk of it, 80 mm across with a 12 mm bore, at {section.rpm:,.0f} rpm\n\n{disk}\n\n"
        f"{text_table([list(columns), *rows], left=0)}\n\n"
        f"For pf {section.target_pf:g} the disk may spin at {allowed:,.0f} rpm; by the upper "
        f"bound, at {assured:,.0f} rpm."
    )


def _plot(bars: WeibullJob, disk: WeakestLinkResult, rpm: float) -> Plot:
    (fit,) = weibull_plot(bars.fits, bars.unit, "The simulated bend bars").rows
    series = probability_curve(disk, _SPEEDS / 1000, (_SPEEDS / rpm) ** 2)
    series.append(Series([rpm / 1000], [disk.pf], "in service", "dots", "red"))
    labels = "speed (1,000 rpm)", "probability of failure"
    speed = Chart("The disk against its speed", series, *labels, log="y", ylim=(1e-9, 2))
    return Plot([[*fit, speed]])
