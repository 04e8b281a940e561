"""Putting the page together, from a run's assessments and the pictures that it has drawn."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined, Template

from jaxrel.analyses.assessment import Assessment, Headline, worst_first
from jaxrel.analyses.figures import NO_RESULT, Entry, Figure, Listing, counted
from jaxrel.analyses.verdict import SIMULATION, Case
from jaxrel.app.output.model_check import effective_mass_rows, total_mass_text
from jaxrel.app.output.report.view import Shading, View, colour_stops, view_of
from jaxrel.app.output.run import Run
from jaxrel.app.plots.mesh_view import FAILED
from jaxrel.app.plots.surface import Skin, skin_of
from jaxrel.core.errors import InputError
from jaxrel.structures.model_check import Outcome

_PAGE_BYTES = 9_700_000
_LEAST_VIEW_BYTES = 200_000
_MOST_STUDY_TEXT = 20_000
_MOST_ROWS, _MOST_CELLS, _WORST_LISTED = 200, 20_000, 8
_MOST_CARDS = 4  # in the verdict; with more, each heads its chapter
_MOST_CHAPTERS = 30
_MOST_VIEWS = 4  # a browser keeps only so many WebGL contexts


class Script(NamedTuple):
    text: str
    digest: str  # by which the page's policy lets it run


class Picture(NamedTuple):
    """A row of one of the run's PNGs. With no title it stands in for the 3-D view."""

    file: str
    title: str
    caption: str
    png: bytes


class Table(NamedTuple):
    """All text here is plain; the template escapes it."""

    title: str
    cells: Sequence[Sequence[str]]  # the headings first
    note: str = ""
    shares: Sequence[float] = ()  # drawn as bars
    colours: Sequence[str] = ()


@dataclass
class Chapter:
    """One case. Its view and its pictures are filled in while there is room."""

    case: Case
    anchor: str
    title: str
    about: str
    headline: Headline
    assumptions: Sequence[str]
    tables: Sequence[Table]
    appendix: Sequence[Table]
    pictures: Sequence[Picture]
    shading: Shading | None
    view: View | None = None
    embedded: dict[Picture, str] = field(default_factory=dict)

    @property
    def has_mesh(self) -> bool:
        return self.shading is not None and self.shading.field.places.mesh is not None


def write_report(
    run: Run, document: Entry, pictures: Mapping[Case, Sequence[Picture]], folder: Path
) -> None:
    """`document` is what results.json holds. The worst cases have the first claim on the room."""
    are_few = len(run.assessments) <= _MOST_CARDS
    cases = list(run.assessments) if are_few else run.ranked[:_MOST_CHAPTERS]
    most_rows = min(_MOST_ROWS, 1200 // max(len(cases), 1))
    chapters = [_chapter(run, case, pictures[case], most_rows) for case in cases]
    viewed = [chapter for chapter in chapters if chapter.has_mesh][:_MOST_VIEWS]
    overview = []
    if run.has_several_cases:
        parts = min(_MOST_ROWS, _MOST_CELLS // len(run.ranked) + 1)
        overview = [_table(run.case_listing()), _table(run.parts_by_cases(run.ranked), parts)]
    text = "" if run.sources is None else run.sources.text
    checks = () if run.requirement is None else run.requirement.checks
    content = {
        "found": document,
        "run": run,
        "chapters": chapters,
        "cards_lead": are_few,
        "overview": overview,
        "assumptions": _assumptions(chapters),
        "checks": {check.case: check for check in checks},
        "model_check": _model_check(document),
        "scripts": _scripts() if viewed else [],
        "study_text": text[:_MOST_STUDY_TEXT],
        "study_is_cut": len(text) > _MOST_STUDY_TEXT,
        "results_hash": hashlib.sha256((folder / "results.json").read_bytes()).hexdigest(),
        "written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    }

    def rendered() -> bytes:
        return _template().render(content).encode(errors="replace")  # as a file's name may need

    room = _PAGE_BYTES - len(rendered())
    for chapter in chapters:
        for picture in chapter.pictures:
            if len(png := base64.b64encode(picture.png)) < room - _LEAST_VIEW_BYTES * len(viewed):
                chapter.embedded[picture], room = png.decode(), room - len(png)
    _add_views(viewed, room)
    (folder / "report.html").write_bytes(rendered())


def _chapter(run: Run, case: Case, pictures: Sequence[Picture], most_rows: int) -> Chapter:
    assessment, listings = run.assessments[case], list(run.assessments[case].listings())
    parts = assessment.part_listing(worst_first(assessment.document["parts"]))
    shown = assessment.field()
    shading = None if shown is None else Shading(shown, run.required if shown.is_judged else None)
    worst = [] if shading is None else [_worst_places(assessment, shading)]
    tables = [_table(each, most_rows) for each in (parts, *listings) if each.printed]
    title = f"{case.name}: {assessment.title}" if case.kind == SIMULATION else case.name
    return Chapter(
        case,
        case.kind if case.is_short else f"case-{list(run.assessments).index(case) + 1}",
        assessment.title if case.is_short else title,
        assessment.about() if case.is_short else f"{assessment.title}. {assessment.about()}",
        assessment.headline(),
        list(assessment.assumptions()),
        [tables[0], *worst, *tables[1:]],
        [_table(each, most_rows) for each in listings if not each.printed],
        pictures,
        shading,
    )


def _table(listing: Listing, most_rows: int = _MOST_ROWS) -> Table:
    notes, count = [*listing.footer, listing.note], len(listing.rows)
    if count > most_rows:
        notes.append(f"These are the first {most_rows} of {count:,}; results.json has them all.")
    shares = [row[listing.bars] for row in listing.rows] if listing.bars else ()
    return Table(listing.title, listing.cells(most_rows, True), " ".join(notes).strip(), shares)


def _worst_places(assessment: Assessment, shading: Shading) -> Table:
    places, rows = shading.field.places, shading.worst(_WORST_LISTED)
    title = "The worst locations" if len(rows) < len(places.ids) else "Every location"
    entries = [assessment.at(row) | {"location": places.location(row)} for row in rows]
    figures = [Figure("location", "location"), *assessment.location_figures()]
    return _table(Listing(title, figures, entries))._replace(colours=shading.colours(rows))


def _assumptions(chapters: Sequence[Chapter]) -> dict[tuple[str, ...], list[str]]:
    """Each set of them once, with the titles of the chapters that rest on it."""
    found: dict[tuple[str, ...], list[str]] = {}
    for chapter in chapters:
        found.setdefault(tuple(chapter.assumptions), []).append(chapter.title)
    return found


def _model_check(document: Entry) -> Entry | None:
    if (check := document["model_check"]) is None:
        return None
    cells = [[cell.replace("%", " %") for cell in row] for row in effective_mass_rows(check)]
    return {
        "total_mass": total_mass_text(check, document["units"]),
        "masses": Table("", cells),
        "outcomes": [Outcome(**test) for test in check["tests"]],
    }


def _add_views(chapters: Sequence[Chapter], room: int) -> None:
    """Cases that share a mesh share its skin."""
    skins: dict[int, Skin] = {}
    for chapter in chapters:
        assert chapter.shading is not None
        places = chapter.shading.field.places
        assert places.mesh is not None
        if (key := id(places.mesh.points)) not in skins:
            skins[key] = skin_of(places.mesh, places.part_index)
        most_bytes = max(room // len(chapters), _LEAST_VIEW_BYTES)
        chapter.view = view_of(chapter.shading, skins[key], most_bytes)


def _own(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    shared = {"style": _own("page.css"), "counted": counted, "stops": colour_stops()}
    shared |= {"failed_colour": FAILED, "no_result": NO_RESULT}
    return environment.from_string(_own("page.html"), shared)


@cache
def _scripts() -> list[Script]:
    """plotly's own script is read as a file, since importing the package takes longer."""
    if (plotly := find_spec("plotly")) is None or plotly.origin is None:
        raise InputError("the report's 3-D view needs plotly. Run: pip install plotly")
    library = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    return [
        Script(text, base64.b64encode(hashlib.sha256(text.encode()).digest()).decode())
        for text in (library.read_text(encoding="utf-8"), _own("view.js"))
    ]
