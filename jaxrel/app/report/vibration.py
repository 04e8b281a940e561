"""What the report says of a random-vibration analysis."""

from collections.abc import Iterator

import numpy as np

from jaxrel.app.report.blocks import (
    Chapter,
    Column,
    Entry,
    Picture,
    Table,
    Verdict,
    interval,
    modes_table,
    number,
    place_column,
    probability,
    tabulate,
    unchecked,
    worst_first,
)
from jaxrel.app.report.view import Field
from jaxrel.vibration.result import VibrationResult
from jaxrel.vibration.summary import input_lines, shown_unit

_MOST_BLAMED = 8


def chapter(
    result: VibrationResult, found: Entry, fields: Entry, required: float | None
) -> Chapter:
    model, duration, (unit, scale) = result.model, found["duration_s"], shown_unit(result.response)
    key = "pf_instant" if duration is None else "pf_duration"
    when = "at one instant" if duration is None else f"over {duration:g} s"
    pf, rms, governing = fields[key], fields["rms_von_mises"], result.governing
    with np.errstate(divide="ignore"):
        margin = 1 / np.asarray(result.utilisation)
    field = Field(f"failure probability {when}", pf, model, model.mesh, governing, True, required)
    if not pf.any():  # too small for a float, so the probabilities cannot tell places apart
        field = Field("limit over RMS", margin, model, model.mesh, governing)
    locations: list[Column] = [
        ("location", lambda row: str(model.location(row))),
        (f"probability {when}", lambda row: probability(pf[row])),
        (f"RMS ({unit})", lambda row: number(rms[row], scale=scale)),
        ("limit over RMS", lambda row: number(margin[row], "#.3g")),
    ]
    facts = [
        ("95 % interval", interval(found["pf_duration_interval"])),
        ("Probability there", duration and probability(pf[governing.row])),
        ("RMS there", number(rms[governing.row], scale=scale, unit=unit)),
        ("Limit over RMS there", number(margin[governing.row], "#.3g")),
        ("Probability at one instant", duration and probability(found["pf_instant"])),
        ("Highest fatigue damage", number(found["fatigue_damage"], ".3g")),
        ("Most to blame", found["blame"][0]["name"] if found["blame"] else None),
    ]
    spectra = (
        "The inputs and the response, with the modes as red dotted lines, and the modes' shares."
    )
    drawn = model.mesh is not None and model.mesh.has_cells
    caption = "The limit over the RMS on the model, and each" if drawn else "Each"
    return Chapter(
        "Random vibration",
        ". ".join(input_lines(result.response)) + ".",
        Verdict(
            f"Failure probability {when}",
            str(probability(found[key])),
            f"{'at' if duration is None else 'likeliest at'} {governing}",
            _meaning(duration),
            facts,
            _alarms(pf, found),
        ),
        [
            _parts(found, key, unit, scale),
            field.worst_table(locations),
            _blame(found["blame"]),
            Picture("vibration.png", spectra, "The modes and the spectra", "lower"),
            modes_table(found["modes"]),
        ],
        list(_assumptions(found)),
        field,
        Picture("vibration.png", f"{caption} part's probability.", half="upper"),
    )


def _meaning(duration: float | None) -> str:
    if duration is None:
        return (
            "The chance that the response is past the strength at the worst location. No duration "
            "was given: over any real one the chance is far higher."
        )
    return (
        "The chance that the response passes the strength anywhere in the model. It is estimated "
        "from drawn histories, and the interval is that of their scatter."
    )


def _alarms(pf: np.ndarray, found: Entry) -> list[str]:
    alarms = unchecked(pf)
    if likely := int((pf >= 0.5).sum()):
        alarms.append(f"Failure is more likely than not at {likely:,} of the locations.")
    if (found["fatigue_damage"] or 0) >= 1:
        alarms.append("The fatigue life is spent. The probability does not count fatigue.")
    return alarms


def _parts(found: Entry, key: str, unit: str, scale: float) -> Table:
    columns: list[Column] = [
        ("part", lambda part: part["name"]),
        ("probability, duration", lambda part: probability(part["pf_duration"])),
        ("95 % interval", lambda part: interval(part["pf_duration_interval"])),
        ("probability, instant", lambda part: probability(part["pf_instant"])),
        place_column(),
        ("limit", lambda part: number(part["limit"], ".5g", scale)),
        ("RMS", lambda part: number(part["rms_von_mises"], scale=scale)),
        ("crossings a second", lambda part: number(part["crossing_rate"], ".2e")),
        ("fatigue damage", lambda part: number(part["fatigue_damage"], ".2e")),
        (
            f"limit needed for {found['target_pf'] or 0:g}",
            lambda part: number(part["required_limit"], scale=scale),
        ),
    ]
    parts = worst_first(found["parts"], lambda part: part[key])
    note = f"Limits and RMS are {found['criterion']}, in {unit}. {found['meaning']}"
    return tabulate("Each part, the weakest first", parts, columns, note)


def _blame(entries: list[Entry]) -> Table:
    largest = sorted(entries, key=lambda entry: -abs(entry["share"]))[:_MOST_BLAMED]
    blamed = [entry for entry in largest if abs(entry["share"]) >= 5e-4]
    columns: list[Column] = [
        ("term", lambda entry: entry["name"]),
        ("share of the mean square", lambda entry: number(entry["share"], ".1%")),
    ]
    note = "At the governing place. A share is negative where a term works against the rest."
    return tabulate(
        "The modes to blame", blamed, columns, note, shares=[b["share"] for b in blamed]
    )


def _assumptions(found: Entry) -> Iterator[str]:
    yield "The structure is linear, with modal damping, and its response is fully built up."
    yield (
        "The inputs are stationary and Gaussian. One with bursts or heavy tails has higher peaks "
        "than its PSD implies."
    )
    if found["duration_s"] is not None:
        yield (
            "A clump of crossings counts once. A location's probability comes from a formula, "
            "which errs high at light damping, so it can be above that of its whole part."
        )
        yield "Each part has one strength throughout, which is independent of the others'."
    yield "The PSD, the frequencies, the damping and the model's stresses are taken as exact."
    yield (
        "Fatigue was not checked."
        if found["fatigue_damage"] is None
        else "Fatigue damage is an expected Miner's sum on one S-N line, with no scatter or "
        "endurance limit. It is not part of the failure probability."
    )
