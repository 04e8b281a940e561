"""What the report says of a shock analysis."""

from collections.abc import Iterator

import numpy as np

from jaxrel.app.report.blocks import (
    NO_RESULT,
    Chapter,
    Column,
    Entry,
    Picture,
    Table,
    Verdict,
    counted,
    interval,
    modes_table,
    number,
    place_column,
    probability,
    tabulate,
    unchecked,
)
from jaxrel.app.report.view import Field
from jaxrel.core.units import readable_unit, unit_system
from jaxrel.reliability.status import Status
from jaxrel.shock.result import Blame, ShockResult
from jaxrel.shock.summary import weakest_first
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.direction import direction_name

_MOST_BLAMED = 8


def chapter(result: ShockResult, found: Entry, fields: Entry, required: float | None) -> Chapter:
    model = result.model
    weakest = result.weakest
    label = "failure probability" + ", at most" * (result.pf_kind != "exact")
    # A place whose search failed is not shown as safe, whatever its probability.
    pf = np.where(np.isnan(fields["beta"]), np.nan, fields["pf"])
    field = Field(label, pf, model, model.mesh, weakest, True, required)
    unit = readable_unit(result.stress_unit or model.units)
    energy = unit_system(model.units).label("energy") or model.units
    parts = [part | {"name": name} for name, part in sorted(found["parts"].items())]
    parts.sort(key=lambda part: weakest_first(part["pf"], part["beta"]))
    blamed = result.blame(weakest)
    spectrum = "The modes' shares at the weakest place, and " + (
        "the modes on the shock's spectrum."
        if isinstance(result.shock, Record | SrsTable)
        else "their peak energies, which stand in for a spectrum here."
    )
    blocks: list[Table | Picture] = [
        _parts(parts, found, *unit),
        *([_bounds(parts, found["probability"])] if found["probability"] else []),
        _locations(result, field, fields, *unit),
        _blame(blamed),
        Picture("modes.png", spectrum, "The modes and the shock"),
        modes_table(
            found["modes"],
            ("participation", lambda mode: number(mode["participation"], ".4g")),
            (f"peak strain energy ({energy})", lambda mode: number(mode["peak_energy"], ".3e")),
        ),
    ]
    drawn = model.mesh is not None and model.mesh.has_cells
    caption = "The probability on the model, with the weakest place ringed, and each part's index."
    return Chapter(
        "Shock",
        f"{_shock(result)}, along {direction_name(found['direction'])}. "
        f"{counted(found['locations'], 'location')} and {counted(len(found['modes']), 'mode')}.",
        _verdict(result, found, fields, blamed),
        blocks,
        list(_assumptions(result, found)),
        field,
        Picture("index.png", caption if drawn else "Each part's index."),
    )


def _shock(result: ShockResult) -> str:
    shock = result.shock
    unit = shock.unit or f"({result.model.units})"
    if isinstance(shock, Record):
        peak, duration = np.abs(np.asarray(shock.values)).max(), (shock.values.size - 1) * shock.dt
        return f"A time history of {float(duration):.4g} s that peaks at {peak:.5g} {unit}"
    if isinstance(shock, SrsTable):
        low, high = np.asarray(shock.frequencies)[[0, -1]]
        return (
            f"An SRS table from {low:g} to {high:g} Hz at Q = {float(shock.q):g} that peaks at "
            f"{np.asarray(shock.levels).max():.5g} {unit}"
        )
    return "A shock given as each mode's peak energy"


def _verdict(result: ShockResult, found: Entry, fields: Entry, blamed: list[Blame]) -> Verdict:
    beta, used, exact = fields["beta"], fields["utilisation"], result.pf_kind == "exact"
    alarms = unchecked(beta)
    if overloaded := int((beta <= 0).sum()):
        alarms.append(
            f"Overloaded at {counted(overloaded, 'location')}: the mean load reaches the mean "
            "strength there."
        )
    meaning = (
        "The chance that any place fails, from the scatter of the shock and of the strengths. "
        + ("" if exact else "It is an upper bound: the peaks are added as if they came together. ")
        + "The index is the distance from the mean load and strength to failure, in standard "
        "deviations. It ranks designs; it is not a probability."
    )
    if found["status"] == "certain":
        meaning += " No scatter can change the outcome here, so it is infinite."
    elif found["at_ceiling"]:
        meaning += " It is at its ceiling, which the strength's scatter sets, and not the load."
    facts = [
        ("Reliability index", number(found["beta"], ".3f")),
        ("The lowest index is at", str(result.governing) * (result.governing != result.weakest)),
        ("Summed peak over the limit, at most", number(used.max(), ".1%")),
        ("Safety factor on the nominal transient", number(found["safety_factor"], ".2f")),
        ("Most to blame", blamed[0].name if blamed else None),
        ("Effective mass in the modes", number(found["effective_mass_share"], ".1%")),
    ]
    label = "Failure probability" + ", an upper bound" * (not exact)
    where = f"weakest at {result.weakest}"
    figure = NO_RESULT if np.isnan(found["beta"]) else str(probability(found["pf"]))
    return Verdict(label, figure, where, meaning, facts, alarms)


def _parts(parts: list[Entry], found: Entry, unit: str, scale: float) -> Table:
    def column(heading: str, key: str, form: str, factor: float = 1.0) -> Column:
        return heading, lambda part: number(part[key], form, factor)

    columns = [
        ("part", lambda part: part["name"]),
        ("pf" if found["pf_kind"] == "exact" else "pf at most", lambda p: probability(p["pf"])),
        column("index", "beta", ".3f"),
        place_column("weakest"),
        column("ceiling", "ceiling", ".2f"),
        column("limit", "limit", ".5g", scale),
        column("summed peak", "summed_peak_stress", "#.4g", scale),
        column("SRSS", "srss_stress", "#.4g", scale),
        column("CQC", "cqc_stress", "#.4g", scale),
        column("transient", "transient_peak_stress", "#.4g", scale),
        column("safety factor", "safety_factor", ".2f"),
        column("truncation", "truncation_change", ".1%"),
    ]
    note = (
        f"The pf is the chance that the part fails anywhere. Limits and peaks are nominal "
        f"{found['criterion']}, in {unit}, each at the part's worst location by that figure. The "
        "summed peak adds the modes' peaks. The ceiling is the index with no load at all."
    )
    if parts[0]["truncation_change"] is not None:
        note += " Truncation is how far the index moves without the upper half of the modes."
    return tabulate("Each part, the weakest first", parts, columns, note)


def _bounds(parts: list[Entry], whole: Entry) -> Table:
    bounds = [whole | {"name": "whole model"}]
    bounds += [part["probability"] | {"name": part["name"]} for part in parts]
    columns: list[Column] = [
        ("part", lambda bound: bound["name"]),
        ("upper bound", lambda bound: probability(bound["pf_upper_bound"])),
        ("95 % interval of its sampling", lambda bound: interval(bound["interval"])),
    ]
    return tabulate("The bound on the failure probability", bounds, columns, whole["meaning"])


def _locations(result: ShockResult, field: Field, fields: Entry, unit: str, scale: float) -> Table:
    def status(row: int) -> str:
        found = Status(fields["status"][row])
        capped = found == Status.CONVERGED and fields["at_ceiling"][row]
        return "at its ceiling" if capped else found.code

    def mode(row: int) -> str | None:
        stressed = fields["summed_peak_stress"][row] > 0
        return str(fields["dominant_mode"][row] or "missing mass") if stressed else None

    peaks = fields["summed_peak_stress"]
    return field.worst_table(
        [
            ("location", lambda row: str(result.model.location(row))),
            ("pf", lambda row: field.text(field.values[row])),
            ("index", lambda row: number(fields["beta"][row], ".3f")),
            (f"summed peak ({unit})", lambda row: number(peaks[row], scale=scale)),
            ("share of the limit", lambda row: number(fields["utilisation"][row], ".1%")),
            ("main mode", mode),
            ("status", status),
        ]
    )


def _blame(entries: list[Blame]) -> Table:
    blamed = [blame for blame in entries[:_MOST_BLAMED] if blame.stress_share >= 5e-4]
    columns: list[Column] = [
        ("term", lambda blame: blame.name),
        ("share of the summed peak", lambda blame: number(blame.stress_share, ".1%")),
        ("sensitivity to peak energy", lambda b: number(b.peak_energy_sensitivity, "+.3f")),
        ("to failure energy", lambda blame: number(blame.failure_energy_sensitivity, "+.3f")),
    ]
    note = (
        "At the weakest place. A sensitivity is about how far the index moves when that energy "
        "rises by one standard deviation."
    )
    shares = [blame.stress_share for blame in blamed]
    return tabulate("The modes to blame", blamed, columns, note, shares=shares)


def _assumptions(result: ShockResult, found: Entry) -> Iterator[str]:
    yield "The structure is linear, with modal damping, and its whole base moves as one."
    yield (
        "For the index, a place fails when the modes' peaks, added as though they came together, "
        "reach its limit. No phasing of the modes can exceed that sum."
    )
    yield (
        "The index uses only the means and the scatter of the shock and of the strengths. The "
        "frequencies, the damping and the stresses of the model are taken as exact."
    )
    yield (
        "For the probability, the shock's scatter is lognormal. Each part has one strength, which "
        "is independent of the shock and of the other parts'."
    )
    yield from _scatter(found["scatter"], len(found["modes"]))
    if isinstance(result.shock, SrsTable):
        yield (
            "Each mode takes the table's level at its frequency. If its Q is higher than the "
            f"table's, the level is raised by their ratio to the power {result.shock.q_exponent:g}."
        )
    yield "The index of a part, or of the whole, is that of its worst location."
    if found["missing_mass"]:
        yield "The modes that were left out are allowed for by a static term, the missing mass."
    elif not result.model.complete:
        yield (
            "Only the modes listed respond. No static term stands in for higher ones, so any "
            "stress from them is missing."
        )
    if found["preloaded"]:
        yield "The preload's stress is added in full, as though it lay along the shock's."
    yield f"No {'static preload, ' * (not found['preloaded'])}yielding, buckling or fatigue counts."


def _scatter(found: Entry, modes: int) -> Iterator[str]:
    if not found["greatest_energy_cov"]:
        yield "The shock has no scatter: it is taken to be exactly as given."
        return
    ends = (number(found[f"{end}_energy_cov"], ".3g") for end in ("least", "greatest"))
    spread = " to ".join(dict.fromkeys(map(str, ends)))
    yield f"A mode's peak energy has a coefficient of variation of {spread}."
    if (correlation := found["mean_correlation"]) == 1:
        yield "All modes move together, with the shock's level."
    elif correlation:
        yield f"The modes' peak energies have a mean correlation of {correlation:.2f}."
    elif modes > 1:
        yield (
            "The modes' peak energies are independent. If the shock's level scatters as a whole, "
            "the true index is lower wherever several modes share the stress."
        )
