"""The report, the JSON and the files of `jaxrel spec`."""

from pathlib import Path

import numpy as np

from jaxrel.app.documents import FORMAT, to_json, warnings_document
from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.text import text_table
from jaxrel.formats.tables.srs import write_srs
from jaxrel.formats.tables.writer import write_csv
from jaxrel.signals.specification.compliance import ShockTestCheck
from jaxrel.signals.specification.results import Exceedance, Specification
from jaxrel.signals.srs_table import SrsTable

_TABLE = "breakpoints.csv"
# Judging a specification must not replace the files that it was derived with.
_STEMS = {"given": "exceedance", "test": "test"}


def files_of(method: str) -> list[str]:
    """The files that a method writes."""
    stem = _STEMS.get(method, "spec")
    return [f"{stem}.csv", f"{stem}.png", *([] if method in _STEMS else [_TABLE])]


def report(text: str, document: dict[str, object], folder: Path, as_json: bool) -> str:
    if as_json:
        return to_json({"format": FORMAT, **document}).rstrip()
    return f"{text}\n\nResults are in {folder}"


def _excess_db(spec: Specification, table: SrsTable) -> np.ndarray:
    return 20 * np.log10(np.asarray(table.level_at(spec.axis.hertz("a table"))) / spec.values)


def table_text(spec: Specification, table: SrsTable) -> str:
    """The breakpoints, and how far they lie above the specification."""
    rows = [[f"{x:g}" for x in row] for row in np.column_stack([table.frequencies, table.levels])]
    excess = _excess_db(spec, table)
    return (
        f"As {len(rows)} breakpoints at Q = {spec.q:g}, which lie {excess.mean():.2f} dB above it "
        f"on average and {excess.max():.2f} dB at most\n\n"
        + text_table([["frequency (Hz)", f"level ({table.unit})"], *rows], left=0)
    )


def write_specification(spec: Specification, table: SrsTable | None, folder: Path) -> None:
    """With no `table`, the specification is one that was given, and only judged."""
    from jaxrel.app.plots.spec import save_specification_plot

    unit, found = f"at Q={spec.q:g} ({spec.unit})", spec.exceedance
    low, high = np.asarray(found.marginal_interval).T
    columns = {
        "frequency (Hz)": spec.frequencies,
        f"level {unit}": spec.values,
        "marginal reliability": spec.marginal_reliability,
        "checked marginal reliability": found.marginal_reliability,
        "lower 95 % bound": low,
        "upper 95 % bound": high,
        **{f"{name} {unit}": levels for name, levels in spec.compared.items()},
    }
    stem = _STEMS["given"] if table is None else "spec"
    write_csv(folder / f"{stem}.csv", columns)
    if table is not None:
        write_srs(folder / _TABLE, table)
    save_specification_plot(spec, table, folder / f"{stem}.png")


def _exceedance_document(found: Exceedance) -> dict[str, object]:
    keys = "pf", "interval", "samples", "basis", "marginal_reliability", "marginal_interval"
    return {key: getattr(found, key) for key in keys}


def spec_document(method: str, spec: Specification, table: SrsTable) -> dict[str, object]:
    return {
        "method": method,
        "description": spec.method,
        "unit": spec.unit,
        "q": spec.q,
        "frequencies_hz": spec.frequencies,
        "values": spec.values,
        "marginal_reliability": spec.marginal_reliability,
        "exceedance": _exceedance_document(spec.exceedance),
        "compared": spec.compared,
        "breakpoints": np.column_stack([table.frequencies, table.levels]),
        "warnings": warnings_document(spec.warnings),
    }


def write_test(check: ShockTestCheck, folder: OutputFolder) -> None:
    from jaxrel.app.plots.spec import save_test_plot

    under, over = np.asarray(check.tolerance_db).T
    columns = {
        "frequency (Hz)": check.frequencies,
        f"record at Q={float(check.table.q):g} ({check.table.unit})": check.values,
        f"specification ({check.table.unit})": check.table.level_at(check.frequencies),
        "error (dB)": check.error_db,
        "lowest allowed (dB)": under,
        "highest allowed (dB)": over,
        "within": check.within,
    }
    with folder.staged() as scratch:
        write_csv(scratch / "test.csv", columns)
        save_test_plot(check, scratch / "test.png")


def check_document(check: ShockTestCheck) -> dict[str, object]:
    keys = "passed", "share_above", "least_above", "values", "error_db", "tolerance_db", "within"
    return {
        "method": "test",
        "unit": check.table.unit,
        "q": check.table.q,
        "frequencies_hz": check.frequencies,
        **{key: getattr(check, key) for key in keys},
        "unaccepted": check.unaccepted,
        "warnings": warnings_document(check.warnings),
    }
