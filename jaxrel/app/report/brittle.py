"""What the report says of a weakest-link analysis."""

from collections.abc import Iterator

import numpy as np

from jaxrel.app.plots.brittle import mesh_of_elements
from jaxrel.app.report.blocks import (
    Chapter,
    Column,
    Entry,
    Picture,
    Table,
    Verdict,
    counted,
    interval,
    number,
    probability,
    tabulate,
    unchecked,
    worst_first,
)
from jaxrel.app.report.view import Field
from jaxrel.brittle.flaws import reference_key, unit_labels
from jaxrel.brittle.peaks import PeakStress
from jaxrel.brittle.result import WeakestLinkResult
from jaxrel.structures.modal import Location
from jaxrel.structures.static_stress import StaticStress


def chapter(result: WeakestLinkResult, found: Entry, *_: object) -> Chapter:
    stress, risks = result.stress, np.asarray(result.element_risk, float)
    assert stress is not None

    def element(row: int) -> Location:
        return Location(stress.parts[stress.part_index[row]], "element", int(stress.ids[row]), row)

    pf, total, worst = -np.expm1(-risks), risks.sum(), element(int(risks.argmax()))
    mesh = mesh_of_elements(stress.mesh) if stress.mesh is not None and total != 0 else None
    field = Field("element's own failure probability", pf, stress, mesh, worst, True)
    elements: list[Column] = [
        ("element", lambda row: str(element(row))),
        ("its own probability", lambda row: probability(pf[row])),
        ("share of the risk", lambda row: number(risks[row] / total, ".1%")),
    ]
    parts: list[Column] = [
        ("part", lambda part: part["name"]),
        ("failure probability", lambda part: probability(part["pf"])),
    ]
    ranked = worst_first(found["parts"], lambda part: part["pf"])
    caption = "Where the risk lies, and the whole part's probability against its load."
    return Chapter(
        "Brittle fracture",
        f"Weibull's weakest link, by the {found['criterion']} criterion, over "
        f"{counted(len(risks), 'element')}. The risk adds up over all of them, so one element's "
        "own probability is only a share of the part's, and depends on its size.",
        _verdict(found, risks, worst),
        [
            Picture("brittle.png", caption, "The risk and the load"),
            *([tabulate("Each part, the weakest first", ranked, parts)] if ranked[1:] else []),
            *([field.worst_table(elements, "element")] if total != 0 else []),
            _flaws(found["flaws"], stress.units),
        ],
        [*_of_a_shock(stress), *_assumptions(found)],
        field,
    )


def _verdict(found: Entry, risks: np.ndarray, worst: Location) -> Verdict:
    alarms, meaning = unchecked(risks, "element"), "The chance that a flaw anywhere breaks the part"
    if found["pf"] >= 0.5:
        alarms.append("Fracture is more likely than not.")
    meaning += "." if found["proof_pf"] is None else ", among those that pass the proof test."
    facts = [
        ("90 % bounds, from the fit alone", interval(found["pf_bounds"])),
        ("Index of that probability", number(found["beta"], ".3f")),
        ("Share that the proof test breaks", probability(found["proof_pf"])),
        (
            f"Factor on the stresses for a probability of {found['target_pf'] or 0:g}",
            number(found["allowed_load"]),
        ),
    ]
    where = "of the whole" + (f", with most risk at {worst}" if risks.any() else "")
    return Verdict(
        "Failure probability", f"{probability(found['pf'])}", where, meaning, facts, alarms
    )


def _flaws(kinds: list[Entry], units: str) -> Table:
    def stress(key: str, heading: str) -> Column:
        return heading, lambda kind: number(kind[key], ".4g", unit=unit_labels(units, "volume")[0])

    def size(kind: Entry, key: str) -> str | None:
        return number(kind[key], ".4g", unit=unit_labels(units, kind["kind"])[1])

    columns: list[Column] = [
        ("flaws", lambda kind: kind["kind"]),
        ("in", lambda kind: ", ".join(kind["parts"] or ["every part"])),
        ("probability", lambda kind: probability(kind["pf"])),
        ("shape", lambda kind: number(kind["shape"], ".4g")),
        stress("scale", "scale"),
        ("at the size", lambda kind: size(kind, reference_key(kind["kind"]))),
        stress("threshold", "threshold"),
        stress("peak_stress", "peak stress"),
        ("effective size", lambda kind: size(kind, "effective_size")),
    ]
    return tabulate("The flaws to blame", sorted(kinds, key=lambda kind: -kind["pf"]), columns)


def _of_a_shock(stress: StaticStress) -> Iterator[str]:
    if not isinstance(stress, PeakStress):
        return
    if stress.level is None:
        yield "The shock's level is exact, but for any scatter of the load factor."
    else:
        yield "The probability is taken over the shock's level, which is one lognormal variable."
    if stress.preloaded:
        yield "The model's preload is added. It is exact, and no load factor multiplies it."


def _assumptions(found: Entry) -> Iterator[str]:
    yield "Fracture is fast: there is no slow crack growth, fatigue or change with temperature."
    yield (
        "Flaws are spread evenly and face every way alike, the part has the specimens' flaws, and "
        "Weibull's law holds far below the weakest specimen."
    )
    yield (
        "The mesh resolves the peak stress. A stress a few per cent low loses much of the risk, "
        "and at a clamp or a sharp corner the risk grows as the mesh is refined."
    )
    if found["proof_pf"] is not None:
        yield "The proof test has the service load's stress field, and does no damage."
