"""Knowing the files of the first release, which kept no ledger, by how they start."""

import re
from collections.abc import Callable
from pathlib import Path

from jaxrel.formats.fingerprints import sha256_of

_PLOT = rb"\x89PNG.{0,64}Software\0Matplotlib"
_VTU = rb".{0,200}<!--This file was created by meshio"
_JSON = rb'\{\s+"format": 1,\s+'
_RECORD = rb"time \(s\),acceleration \([^)]+\)\r\n"
_SPEC = rb"frequency \(Hz\),level at Q=[^,]+,marginal reliability,"
_OSCILLATOR = rb"time \(s\),x\r\n"

# How each starts. Where a user's own file might start so too, another that came with it.
_STARTS: dict[str, tuple[bytes, str | None]] = {
    "results.json": (_JSON + rb'"jaxrel": ', None),
    "report.html": (rb"\s*<!doctype html>.{0,800}<title>Reliability report: ", None),
    "locations.csv": (rb"part,kind,id,", "results.json"),
    "locations.vtu": (_VTU, "locations.csv"),
    "index.png": (_PLOT, "modes.png"),
    "modes.png": (_PLOT, "locations.csv"),
    "vibration.png": (_PLOT, "locations.csv"),
    "monte_carlo.png": (_PLOT, "results.json"),
    "monte_carlo_record.csv": (_RECORD, "monte_carlo.png"),
    "brittle.csv": (rb"part,id,(x,y,z,)?pf,risk,", None),
    "brittle.vtu": (_VTU, "brittle.csv"),
    "brittle.png": (_PLOT, "brittle.csv"),
    "srs.csv": (rb"frequency \(Hz\),\w+ \w+ [\w-]+ at Q=", None),
    "srs.png": (_PLOT, "srs.csv"),
    "record.csv": (_RECORD, "record.png"),
    "record.png": (_PLOT, "record.csv"),
    "spec.csv": (_SPEC, None),
    "spec.png": (_PLOT, "spec.csv"),
    "breakpoints.csv": (rb"frequency \(Hz\),level at Q=", "spec.csv"),
    "exceedance.csv": (_SPEC, None),
    "exceedance.png": (_PLOT, "exceedance.csv"),
    "test.csv": (rb"frequency \(Hz\),record at Q=[^,]+,specification ", None),
    "test.png": (_PLOT, "test.csv"),
    "crossings.csv": (rb"level[^,]*,count,", "crossings.json"),
    "crossings.json": (_JSON + rb'"unit": .{0,100}"two_sided": ', None),
    "weibull.json": (_JSON + rb'"unit": .{0,100}"specimens": ', None),
    "weibull.png": (_PLOT, "weibull.json"),
    "linear.csv": (_OSCILLATOR, "duffing.csv"),
    "duffing.csv": (_OSCILLATOR, "linear.csv"),
    "speed.csv": (rb"rpm,pf,90 % bounds: lower,", None),
    "ceramic.png": (_PLOT, "speed.csv"),
    "sweep.csv": (rb"thickness \(mm\),beta of ", None),
    "plates.png": (_PLOT, "sweep.csv"),
    "box-behnken.csv": (rb"run,", "spec.csv"),
    "tests.csv": (rb"run,", "box-behnken.csv"),
    "comparison.png": (_PLOT, "box-behnken.csv"),
}
# The bundled studies are there to be edited, so only the start of an exact SHA-256 will do.
_STUDIES = (
    *("d02a73f24b5a2644", "737bd844973bae32", "8a21b16438df67c8"),
    *("647a453525ea1afe", "34c91ee8e37091cd", "55f7f98fa84e68a2"),
)


def is_unlisted_output(file: Path, listed: Callable[[str], bool]) -> bool:
    """`listed` says whether the folder's ledger has a name, which was then written since."""
    if listed(file.name) or not file.is_file():
        return False
    if file.suffix == ".toml":
        return sha256_of(file).startswith(_STUDIES)
    if file.name == "crossings.png":  # of the command, or of the example
        others = ("crossings.json", "duffing.csv")
        return _starts(file, _PLOT) and any(
            is_unlisted_output(file.with_name(name), listed) for name in others
        )
    if file.name not in _STARTS:
        return False
    start, other = _STARTS[file.name]
    return _starts(file, start) and (
        other is None or (not listed(other) and _starts(file.with_name(other), _STARTS[other][0]))
    )


def _starts(file: Path, pattern: bytes) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return re.match(pattern, opened.read(1024), re.DOTALL) is not None
