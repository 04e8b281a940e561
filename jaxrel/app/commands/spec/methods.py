"""The methods of `jaxrel spec`, and what each prints and writes."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app.commands.options import flag, listed
from jaxrel.app.commands.spec.inputs import Sources, profile_of, tolerance_of
from jaxrel.app.documents import command_json
from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.core.text import text_table
from jaxrel.formats.tables.srs import read_srs, write_srs
from jaxrel.formats.tables.writer import write_csv
from jaxrel.signals.specification import few_records
from jaxrel.signals.specification.balanced import balanced_spec
from jaxrel.signals.specification.compliance import ShockTestCheck, check_shock_test
from jaxrel.signals.specification.counting import count_exceedances, levels_of
from jaxrel.signals.specification.results import Specification, specification
from jaxrel.signals.specification.spectra import Stored
from jaxrel.signals.srs_table import SrsTable

# The options that were given, by name. Typer has checked their types.
Options = dict[str, Any]

# For each method: the option that it needs, and the others that it takes.
_METHODS = {
    "balanced": ("pf", {"band", "seed", "breakpoints"}),
    "lognormal": ("pf", {"band", "confidence", "scatter_db", "breakpoints"}),
    "envelope": ("margin_db", {"scatter_db", "breakpoints"}),
    "given": ("table", set()),
    "test": ("table", {"tolerance_db", "least_above", "accept"}),
    "tolerance": (None, {"level", "scatter_db", "breakpoints"}),
    "distribution-free": (None, {"level", "breakpoints"}),
}
_TABLE = "breakpoints.csv"
# Judging a specification must not replace the files that it was derived with.
_STEMS = {"given": "exceedance", "test": "test"}


def run_spec(
    sources: Sources, method: str | None, options: Options, folder: Path, as_json: bool
) -> tuple[str, str | None]:
    """The report, and the verdict on a test that has not passed."""
    method = _checked_method(method, options)
    out = OutputFolder(folder, [*sources.files, *filter(None, [options.get("table")])])
    stem = _STEMS.get(method, "spec")
    out.check(f"{stem}.csv", f"{stem}.png", *([] if method in _STEMS else [_TABLE]))
    table = _given_table(options["table"], sources) if "table" in options else None
    if table is not None and method == "test":
        check = _check_test(sources, table, options)
        _write_test(check, out)
        text, document = str(check), _check_document(check)
        shortfall = None if check.passed else check.verdict
    else:
        spec = _derive(method, sources.spectra(table), options, table)
        table = spec.to_table(options.get("breakpoints", 6)) if table is None else table
        with out.staged() as scratch:
            write_specification(spec, None if method == "given" else table, scratch)
        text = str(spec) if method == "given" else f"{spec}\n\n{table_text(spec, table)}"
        document, shortfall = _spec_document(method, spec, table), None
    if as_json:
        return command_json(document).rstrip(), shortfall
    return f"{text}\n\nResults are in {folder}", shortfall


def _checked_method(method: str | None, options: Options) -> str:
    if method is None:
        method = next(name for name, (needs, _) in _METHODS.items() if needs in (*options, None))
    method = known_name("method", method, _METHODS)
    needs, takes = _METHODS[method]
    if needs is not None and needs not in options:
        raise InputError(f"the method {method} needs {flag(needs)}.")
    for name in options:
        if name != needs and name not in takes:
            owners = " or ".join(m for m, (one, rest) in _METHODS.items() if name in {one, *rest})
            raise InputError(
                f"{flag(name)} has no meaning for the method {method}. Remove it, or give "
                f"--method {owners}."
            )
    return method


def _given_table(path: Path, sources: Sources) -> SrsTable:
    """--unit is for the files that state none, and the table's own may differ from a record's."""
    try:
        return read_srs(path, q=sources.q)
    except InputError:
        return read_srs(path, sources.unit, q=sources.q)


def _derive(
    method: str, spectra: Stored, options: Options, table: SrsTable | None
) -> Specification:
    profile, scatter_db = profile_of(options.get("band")), options.get("scatter_db")
    if method == "balanced":
        return balanced_spec(spectra, pf=options["pf"], profile=profile, key=options.get("seed", 0))
    if method == "lognormal":
        confidence = options.get("confidence", 0.5)
        return few_records.lognormal_spec(
            spectra, pf=options["pf"], confidence=confidence, scatter_db=scatter_db, profile=profile
        )
    if method == "envelope":
        return few_records.envelope_spec(
            spectra, margin_db=options["margin_db"], scatter_db=scatter_db
        )
    if method == "given":
        assert table is not None
        levels, notes = levels_of(table, spectra)
        title = f"The specification in {options['table']}"
        return specification(title, levels, spectra, count_exceedances(levels, spectra), notes)
    level = options.get("level", "P95/50")
    return few_records.tolerance_spec(
        spectra, level, scatter_db=scatter_db, distribution_free=method == "distribution-free"
    )


def _check_test(sources: Sources, table: SrsTable, options: Options) -> ShockTestCheck:
    return check_shock_test(
        sources.one_record(),
        table,
        tolerance_db=tolerance_of(options.get("tolerance_db", ["3"])),
        least_above=options.get("least_above", 0.0),
        accept=listed(*options.get("accept", [])),
        per_octave=6 if sources.per_octave is None else sources.per_octave,
    )


def table_text(spec: Specification, table: SrsTable) -> str:
    """The breakpoints, and how far they lie above the specification."""
    rows = [[f"{x:g}" for x in row] for row in np.column_stack([table.frequencies, table.levels])]
    excess = 20 * np.log10(np.asarray(table.level_at(spec.axis.hertz("a table"))) / spec.values)
    return (
        f"As {len(rows)} breakpoints at Q = {spec.q:g}, which lie {excess.mean():.2f} dB above it "
        f"on average and {excess.max():.2f} dB at most\n\n"
        + text_table([["frequency (Hz)", f"level ({table.unit})"], *rows], left=0)
    )


def write_specification(spec: Specification, table: SrsTable | None, folder: Path) -> None:
    """With no `table`, the specification is one that was given, and only judged."""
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
    spec.charts(table).save(folder / f"{stem}.png")


def _spec_document(method: str, spec: Specification, table: SrsTable) -> dict[str, object]:
    keys = "pf", "interval", "samples", "basis", "marginal_reliability", "marginal_interval"
    return {
        "method": method,
        "description": spec.method,
        "unit": spec.unit,
        "q": spec.q,
        "frequencies_hz": spec.frequencies,
        "values": spec.values,
        "marginal_reliability": spec.marginal_reliability,
        "exceedance": {key: getattr(spec.exceedance, key) for key in keys},
        "compared": spec.compared,
        "breakpoints": np.column_stack([table.frequencies, table.levels]),
        "warnings": spec.warnings,
    }


def _write_test(check: ShockTestCheck, folder: OutputFolder) -> None:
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
        check.charts().save(scratch / "test.png")


def _check_document(check: ShockTestCheck) -> dict[str, object]:
    keys = "passed", "share_above", "least_above", "values", "error_db", "tolerance_db", "within"
    return {
        "method": "test",
        "unit": check.table.unit,
        "q": check.table.q,
        "frequencies_hz": check.frequencies,
        **{key: getattr(check, key) for key in keys},
        "unaccepted": check.unaccepted,
        "warnings": check.warnings,
    }
