"""A study's `[[brittle.flaws]]`: each is a law, or specimens to be fitted."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from jaxrel.analyses.brittle.flaws import Flaws
from jaxrel.analyses.brittle.specimen import Specimen
from jaxrel.app.study.keys import Channel, Measure, Number, Section
from jaxrel.app.study.model import beside
from jaxrel.core.errors import InputError, located
from jaxrel.core.names import find_name, known_name
from jaxrel.formats.tables.strengths import read_strengths
from jaxrel.probability.weibull.fit import fit_weibull

_LAW_KEYS = ("shape", "scale", "reference_volume", "reference_area", "threshold")
_DATA_KEYS = ("specimen", "kind", "origin", "unit", "column", "sheet", "parameters", "unbiased")


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


class SpecimenEntry(Section):
    kind: str
    width: Measure = None
    depth: Measure = None
    span: Measure = None
    inner_span: Measure = None
    length: Measure = None
    diameter: Measure = None


class FlawsEntry(Section):
    parts: Annotated[list[str] | None, BeforeValidator(_listed)] = None
    shape: Number = None
    scale: Measure = None
    reference_volume: Measure = None
    reference_area: Measure = None
    threshold: Measure = None
    data: str | None = None
    specimen: SpecimenEntry | None = None
    kind: str | None = None
    origin: str | None = None
    unit: str | None = None
    column: Channel = None
    sheet: Channel = None
    parameters: int = 2
    unbiased: bool = False


def study_flaws(folder: Path, entries: Sequence[FlawsEntry], units: str) -> list[Flaws]:
    if not entries:
        raise InputError("flaws is empty. Add a [[brittle.flaws]] table.")
    flaws = []
    for number, entry in enumerate(entries, 1):
        with located(f"flaws {number}"):
            if entry.data is None:
                flaws.append(_given(entry, units))
            else:
                named = {each.origin for each in entries if _table(each) == _table(entry)}
                flaws.append(_fitted(entry, beside(folder, entry.data), units, named))
    return flaws


def _table(entry: FlawsEntry) -> tuple[object, ...]:
    return entry.data, entry.sheet, entry.column


def _given(entry: FlawsEntry, units: str) -> Flaws:
    entry.refuse(_DATA_KEYS, "goes with data, a file of strengths. Remove it, or add that.")
    if entry.shape is None or entry.scale is None:
        raise InputError("give shape, scale and reference_volume; or data and specimen.")
    return Flaws(**entry.given(*_LAW_KEYS, "parts"), units=units)


def _fitted(entry: FlawsEntry, path: Path, units: str, named: set[str | None]) -> Flaws:
    entry.refuse(_LAW_KEYS, "comes from the fit to data. Remove one of them.")
    if entry.specimen is None:
        raise InputError(
            'data needs specimen, such as { kind = "four-point", width = "4 mm", ... }.'
        )
    origin = (entry.origin or "").lower()
    kind = (entry.kind or origin).lower()
    if origin in ("volume", "surface") and kind != origin:
        raise InputError(f'kind is "{kind}", but the origin is "{entry.origin}". Remove kind.')
    if entry.kind is None and kind not in ("volume", "surface"):
        raise InputError('say where these flaws lie: kind = "volume" or "surface".')
    with located("specimen"):
        specimen = Specimen(**entry.specimen.given(), units=units)
    data = read_strengths(path, entry.unit, entry.column, sheet=entry.sheet)
    with located(path):
        if data.unit is None:
            raise InputError(
                'it does not state its unit, and units are never guessed. Give unit, such as "MPa".'
            )
        options = entry.given("parameters", "unbiased")
        fit: Any = fit_weibull(data.values, data.censored, origins=data.origins, **options)
        if data.origins is not None:
            fit = fit[_checked_origin(entry.origin, list(fit), named)]
        elif entry.origin is not None:
            raise InputError('it has no column headed "origin". Add one, or remove the key origin.')
    return specimen.flaws(fit, kind, unit=data.unit, parts=entry.parts)


def _checked_origin(origin: str | None, found: list[str], named: set[str | None]) -> str:
    if origin is not None:
        origin = known_name("origin", origin, found)
    if origin is None or not {find_name("origin", name, found) for name in named} >= set(found):
        raise InputError(
            f"its specimens broke from {' and '.join(map(repr, found))} flaws. Give each a "
            "[[brittle.flaws]] table with its origin, or the part's risk would leave some out."
        )
    return origin
