"""What the report says of a Monte Carlo simulation."""

import math
from collections.abc import Iterator

from jaxrel.app.report.blocks import (
    NO_RESULT,
    Chapter,
    Column,
    Entry,
    Picture,
    Verdict,
    counted,
    interval,
    probability,
    tabulate,
    worst_first,
)
from jaxrel.shock.simulation.summary import reliability_text


def chapter(_result: object, found: Entry, *_: object) -> Chapter:
    parts = worst_first(found["parts"], lambda part: part["pf"])
    columns: list[Column] = [
        ("part", lambda part: part["name"]),
        ("failure probability", _failure),
        ("95 % interval", lambda part: interval(part["pf_interval"])),
        ("reliability", _reliability),
    ]
    facts = [
        ("95 % interval", interval(found["pf_interval"])),
        ("Reliability", _reliability(found)),
        ("Weakest part", parts[0]["name"] if parts[0]["pf"] != 0 else None),
    ]
    verdict = Verdict(
        "Failure probability",
        _failure(found),
        f"of the whole model, in {counted(found['trials'], 'trial')}"
        + ", none of which failed" * (found["pf"] == 0),
        "The chance that any location fails under the simulated shocks. The interval covers the "
        "sampling error alone, and not errors in the model or in the assumed scatter.",
        facts,
        _alarms(found),
    )
    caption = (
        "Each part's probability, the weakest one's peaks against its strength, and the input."
    )
    return Chapter(
        "Monte Carlo",
        f"{counted(found['trials'], 'trial')} of {found['steps']:,} steps of {found['dt']:.3g} s. "
        f"The input is {_input(found['input'])}.",
        verdict,
        [
            tabulate("Each part, the weakest first", parts, columns),
            Picture("monte_carlo.png", caption, "The trials"),
        ],
        list(_assumptions(found)),
    )


def _alarms(found: Entry) -> list[str]:
    if math.isnan(found["pf"]):
        return ["The simulation gave no result. Treat the design as unsafe."]
    return ["Failure is more likely than not."] * (found["pf"] >= 0.5)


def _failure(found: Entry) -> str:
    """Trials in which nothing failed only bound the probability."""
    upper = found["pf_interval"][1]
    return (
        f"under {probability(upper)}" if found["pf"] == 0 < upper else f"{probability(found['pf'])}"
    )


def _reliability(found: Entry) -> str:
    if math.isnan(found["pf"]):
        return NO_RESULT
    return reliability_text(found["pf"], found["pf_interval"][1])


def _input(shock: Entry) -> str:
    if "records" not in shock:
        sines = counted(len(shock["frequencies_hz"]), "decayed sine")
        return f"{sines} of {shock['distribution']} amplitude"
    if shock["kind"] == "records":
        return f"drawn from {counted(shock['records'], 'record')}"
    if shock["records"] > 1:
        return (
            f"{shock['records']} records of different phasing made for the table, scaled at random"
        )
    return "one record, scaled at random"


def _assumptions(found: Entry) -> Iterator[str]:
    yield "A trial fails if the response at any location and instant passes its part's strength."
    yield "Each part has one strength in a trial, so its size has no effect on its strength."
    yield (
        "The frequencies or the damping scatter from trial to trial."
        if found["random_modes"]
        else "The frequencies and the damping are the same in every trial."
    )
    if any(part.get("coverage") is not None for part in found["parts"].values()):
        yield (
            "The input sets only when the modes peak: each is held to the peak that the study "
            "gives it. A real shock may bring them nearer together, up to the upper bound."
        )
    if found["importance_sampled"]:
        yield "Harsh inputs were drawn on purpose, and weighted down to their true chance."
    yield "The probability holds for the assumed distributions; a small one rests on their tails."
