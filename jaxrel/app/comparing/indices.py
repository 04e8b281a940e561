"""Each analysis, and each of its parts, as a reliability index on one scale."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

from jaxrel.app.comparing.results_file import (
    Brittle,
    BrittlePart,
    Shock,
    ShockPart,
    SimulatedPart,
    Vibration,
    VibrationPart,
)

TITLES = {
    "shock": "shock",
    "monte_carlo": "Monte Carlo",
    "vibration": "vibration",
    "brittle": "brittle",
}
_WITH_AN_INDEX = ("converged", "certain", "unproven", "corner")
# The gravest first.
_FAULTS = {
    "failed": "some location has no figure",
    "fatigue-life-spent": "the fatigue life is spent",
    "one-instant": "it has no duration",
}


@dataclass(frozen=True)
class Index:
    """An index, NaN if there is none, with the ends of its interval if it is an estimate."""

    beta: float
    interval: tuple[float, float] | None = None
    fault: str | None = None

    @property
    def ranked(self) -> float:
        """What a design is ranked by. NaN comes after every number."""
        return self.beta if self.fault in (None, "one-instant") else math.nan

    @property
    def assured(self) -> float:
        """What a requirement is held against. NaN meets none."""
        return math.nan if self.fault else min(self.beta, *(self.interval or [self.beta]))

    @property
    def reason(self) -> str:
        return _FAULTS.get(self.fault or "", "")


def index_of(analysis: Any) -> Index:
    """That of a whole analysis, which shares the fault of any of its parts."""
    whole, parts = part_index(analysis), [part_index(part) for part in analysis.parts.values()]
    faults = [index.fault for index in (whole, *parts) if index.fault]
    return replace(whole, fault=min(faults, key=list(_FAULTS).index, default=None))


def part_index(figures: Any) -> Index:
    if isinstance(figures, ShockPart):
        index = _shock(figures)
    elif isinstance(figures, SimulatedPart):
        index = _estimated(figures.pf, figures.pf_interval)
    elif isinstance(figures, VibrationPart):
        index = _vibration(figures)
    else:
        index = _brittle(figures)
    unknown = any(map(math.isnan, (index.beta, *(index.interval or ()))))
    return replace(index, fault="failed") if unknown else index


def index_text(beta: float) -> str:
    return "none" if math.isnan(beta) else f"{beta:.3f}".replace("inf", "infinite")


def from_pf(pf: float | None) -> float:
    if pf is None:
        return math.nan
    return math.inf if pf <= 0 else -math.inf if pf >= 1 else -NormalDist().inv_cdf(pf)


def _shock(figures: ShockPart) -> Index:
    if figures.status not in _WITH_AN_INDEX:
        return Index(math.nan)
    if isinstance(figures, Shock) and figures.status == "certain":
        return Index(min((_shock(part).beta for part in figures.parts.values()), default=math.nan))
    if figures.beta is not None:
        return Index(figures.beta)
    # JSON has no infinities. With no scatter, the utilisation tells the sign.
    if figures.status != "certain" or figures.utilisation is None:
        return Index(math.nan)
    return Index(math.inf if figures.utilisation < 1 else -math.inf)


def _estimated(pf: float | None, ends: list[float | None]) -> Index:
    high, low = map(from_pf, ends)
    # Trials with no failure show no more than their interval does.
    return Index(low if pf == 0 else from_pf(pf), (low, high))


def _vibration(figures: VibrationPart) -> Index:
    instant = figures.pf_duration is None
    beta = from_pf(figures.pf_instant if instant else figures.pf_duration)
    lost = instant and isinstance(figures, Vibration) and figures.duration_s is not None
    if lost or figures.status not in ("ok", "infinite"):
        return Index(math.nan)
    if figures.status == "infinite" or (figures.fatigue_damage or 0) >= 1:
        return Index(beta, fault="fatigue-life-spent")
    if figures.pf_duration_interval is not None:
        return _estimated(figures.pf_duration, figures.pf_duration_interval)
    return Index(beta, fault="one-instant" if instant else None)


def _brittle(figures: BrittlePart) -> Index:
    if not isinstance(figures, Brittle):
        return Index(from_pf(figures.pf))
    beta = from_pf(figures.pf) if figures.beta is None else figures.beta
    if figures.pf_bounds is None:
        return Index(beta)
    return Index(beta, _estimated(figures.pf, figures.pf_bounds).interval)
