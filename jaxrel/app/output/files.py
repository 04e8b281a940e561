"""The files of a run: the report, results.json, the CSV, the VTU and the plots."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxrel.analyses.charts import stacked
from jaxrel.analyses.verdict import SIMULATION, Case
from jaxrel.app.documents import to_json
from jaxrel.app.output.folder import OutputFolder
from jaxrel.app.output.locations import write_locations
from jaxrel.app.output.run import Run
from jaxrel.formats.fingerprints import files_read
from jaxrel.formats.records.delimited import write_record

# What each short form is sure to write.
_OF_SHORT_FORMS = {
    "shock": ("locations.csv", "index.png", "modes.png"),
    SIMULATION: ("monte_carlo.png",),
    "vibration": ("locations.csv", "vibration.png"),
    "brittle": ("brittle.csv", "brittle.png"),
}
_SOMETIMES = ("locations.vtu", "brittle.vtu", "monte_carlo_record.csv")


def check_outputs(folder: Path, cases: Sequence[Case], more: Iterable[str] = ()) -> None:
    """Stop before the analyses if a file that they are sure to write may not be replaced."""
    names = ["results.json", "report.html", *more]
    for case, prefix in _prefixes(cases).items():
        if case.is_short:
            names += _OF_SHORT_FORMS[case.kind]
        else:
            names += ["locations.csv", *(file.name for file in folder.glob(f"{prefix}*.png"))]
    OutputFolder(folder, files_read()).check(*dict.fromkeys(names))


def write_outputs(run: Run, folder: Path) -> None:
    """All of them, or none. Those of an earlier run go, or they would pass for this one's."""
    from jaxrel.app.output.report.page import Picture, write_report
    from jaxrel.app.plots.charts import save_rows

    outdated = {name for names in (*_OF_SHORT_FORMS.values(), _SOMETIMES) for name in names}
    outdated |= {file.name for file in folder.glob("case-[0-9]*")}
    read = () if run.sources is None else run.sources.paths
    with OutputFolder(folder, read).staged(sorted(outdated)) as scratch:
        document = run.document()
        (scratch / "results.json").write_text(to_json(document), encoding="utf-8")
        write_locations(run.assessments, scratch)
        pictures: dict[Case, list[Picture]] = {case: [] for case in run.assessments}
        for case, prefix in _prefixes(run.assessments).items():
            for name, record in run.assessments[case].records().items():
                write_record(scratch / (prefix + name), record)
            for name, rows in run.assessments[case].plots().items():
                pngs = save_rows(scratch / (prefix + name), stacked(rows))
                for row, png in zip(rows, pngs, strict=True):
                    pictures[case].append(Picture(prefix + name, row.title, row.caption, png))
        write_report(run, document, pictures, scratch)


def _prefixes(cases: Iterable[Case]) -> dict[Case, str]:
    """Of each case's own files. Its number keeps them apart, whatever is left of its name."""
    numbers: dict[str, int] = {}
    prefixes = {}
    for case in cases:
        words = re.findall("[a-z0-9]+", case.name.lower()[:40])
        number = numbers.setdefault(case.name, len(numbers) + 1)
        prefixes[case] = "" if case.is_short else "-".join(["case", str(number), *words, ""])
    return prefixes
