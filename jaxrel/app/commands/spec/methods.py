"""The methods of `jaxrel spec`."""

from pathlib import Path
from typing import Any

from jaxrel.app.commands.options import flag, listed
from jaxrel.app.commands.spec.inputs import Sources, profile_of, tolerance_of
from jaxrel.app.commands.spec.report import (
    check_document,
    files_of,
    report,
    spec_document,
    table_text,
    write_specification,
    write_test,
)
from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.formats.tables.srs import read_srs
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


def run_spec(
    sources: Sources, method: str | None, options: Options, folder: Path, as_json: bool
) -> tuple[str, str | None]:
    """The report, and the verdict on a test that has not passed."""
    method = _checked_method(method, options)
    out = OutputFolder(folder, [*sources.files, *filter(None, [options.get("table")])])
    out.check(*files_of(method))
    table = _given_table(options["table"], sources) if "table" in options else None
    if table is not None and method == "test":
        check = _check_test(sources, table, options)
        write_test(check, out)
        text = report(str(check), check_document(check), folder, as_json)
        return text, None if check.passed else check.verdict
    spec = _derive(method, sources.spectra(table), options, table)
    table = spec.to_table(options.get("breakpoints", 6)) if table is None else table
    with out.staged() as scratch:
        write_specification(spec, None if method == "given" else table, scratch)
    text = str(spec) if method == "given" else f"{spec}\n\n{table_text(spec, table)}"
    return report(text, spec_document(method, spec, table), folder, as_json), None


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
