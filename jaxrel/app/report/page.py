"""Putting the page together, from a run's results and the pictures that it has drawn."""

import base64
import hashlib
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, StrictUndefined, Template

from jaxrel.app.comparing.results_file import ANALYSES
from jaxrel.app.outputs.model_check import effective_mass_rows, total_mass_text
from jaxrel.app.plots.mesh_view import FAILED
from jaxrel.app.report.blocks import NO_RESULT, Chapter, Entry, Picture, Table, counted
from jaxrel.app.report.surface import Skin, skin_of
from jaxrel.app.report.view import View, colour_stops, view_of
from jaxrel.core.errors import InputError
from jaxrel.structures.model_check import Outcome

if TYPE_CHECKING:
    from jaxrel.app.studies.run import StudyResult

# For the scripts, the pictures and the views. The text has the rest of 10 MB.
_PAGE_BYTES = 9_400_000
_LEAST_VIEW_BYTES = 200_000
_MOST_STUDY_TEXT = 20_000


class Script(NamedTuple):
    text: str
    digest: str  # by which the page's policy lets it run


def write_report(study: "StudyResult", found: Entry, fields: Entry, folder: Path) -> None:
    """`found` is what results.json holds, and `fields` the columns of locations.csv."""
    chapters = _chapters(study, found, fields)
    meshed = [c.field for c in chapters.values() if c.field and c.field.mesh is not None]
    scripts = _scripts() if meshed else []
    used = sum(len(script.text) for script in scripts) + _picture_bytes(chapters.values(), folder)
    views = _views(chapters.values(), (_PAGE_BYTES - used) // max(len(meshed), 1))
    checks = () if study.requirement is None else study.requirement.checks
    text = "" if study._sources is None else study._sources.text
    page = _template().render(
        found=found,
        requirement=study.requirement,
        chapters=list(zip(chapters, chapters.values(), views, strict=True)),
        checks={check.analysis: check for check in checks},
        model_check=_model_check(found),
        scripts=scripts,
        picture=lambda name: base64.b64encode((folder / name).read_bytes()).decode(),
        study_text=text[:_MOST_STUDY_TEXT],
        study_is_cut=len(text) > _MOST_STUDY_TEXT,
        results_hash=hashlib.sha256((folder / "results.json").read_bytes()).hexdigest(),
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
    # A file's name need not be valid Unicode.
    (folder / "report.html").write_bytes(page.encode(errors="replace"))


def _chapters(study: "StudyResult", found: Entry, fields: Entry) -> dict[str, Chapter]:
    """Only the chapters in use are imported: the others would add most of a second to a run."""
    required = None if study.requirement is None else study.requirement.beta
    return {
        name: import_module(f"{__package__}.{name}").chapter(result, found[name], fields, required)
        for name in ANALYSES
        if (result := getattr(study, name)) is not None
    }


def _model_check(found: Entry) -> Entry | None:
    if (check := found["model_check"]) is None:
        return None
    headings, *rows = effective_mass_rows(check)
    return {
        "total_mass": total_mass_text(check, found["units"]),
        "masses": Table("", headings, [[cell.replace("%", " %") for cell in row] for row in rows]),
        "outcomes": [Outcome(**test) for test in check["tests"]],
    }


def _picture_bytes(chapters: Iterable[Chapter], folder: Path) -> int:
    """As base 64."""
    shown = [block for chapter in chapters for block in (chapter.still, *chapter.blocks)]
    sizes = [(folder / each.file).stat().st_size for each in shown if isinstance(each, Picture)]
    return 4 * sum(sizes) // 3


def _views(chapters: Iterable[Chapter], bytes_each: int) -> list[View | None]:
    """A shock and a vibration share their mesh, and so its skin."""
    skins: dict[int, Skin] = {}
    views: list[View | None] = []
    for field in (chapter.field for chapter in chapters):
        if field is None or field.mesh is None:
            views.append(None)
            continue
        if (key := id(field.mesh.points)) not in skins:
            skins[key] = skin_of(field.mesh, field.places.part_index)
        views.append(view_of(field, skins[key], max(bytes_each, _LEAST_VIEW_BYTES)))
    return views


def _own(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    shared: dict[str, Any] = {"style": _own("page.css"), "counted": counted}
    shared |= {"stops": colour_stops(), "failed_colour": FAILED, "no_result": NO_RESULT}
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
