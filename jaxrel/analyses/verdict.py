"""A case as a reliability index: what a requirement judges and `compare` ranks. It needs no JAX."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Literal, NamedTuple

from jaxrel.core.errors import InputError

SIMULATION = "monte_carlo"
# The kinds that a study may give in short form, and the name that such a case has.
SHORT_FORMS = {
    "shock": "shock",
    SIMULATION: "shock",
    "vibration": "vibration",
    "brittle": "brittle",
}

Fault = Literal["failed", "fatigue-life-spent", "one-instant"]
# The gravest first.
_FAULTS: dict[Fault | None, str] = {
    "failed": "some location has no figure",
    "fatigue-life-spent": "the fatigue life is spent",
    "one-instant": "it has no duration",
    None: "",
}
_WITH_AN_INDEX = ("converged", "certain", "unproven", "corner")

# Under these warnings the figure that is judged is right, or errs on the safe side, or fails by
# itself. Any other may hide a failure, so a new code holds a requirement back until it is listed.
HARMLESS = frozenset(
    {
        *("not-converged", "unproven-index", "overloaded", "index-at-ceiling"),
        *("unloaded-part-governs", "damping-differs-from-q", "transient-still-ringing"),
        *("modes-added", "element-axes", "preload-added", "joints-estimated"),
        *("few-failures", "few-records", "simulation-still-ringing", "excess-above-table"),
        *("one-instant", "fatigue-life-spent", "no-required-limit", "not-a-number"),
        *("few-specimens", "no-threshold"),
    }
)


class Case(NamedTuple):
    """A named load with its kind. A shock's simulation has the shock's name."""

    name: str
    kind: str

    @property
    def is_short(self) -> bool:
        """Whether it is a study's `[shock]`, say, whose outputs do not carry a name."""
        return SHORT_FORMS.get(self.kind) == self.name

    @property
    def title(self) -> str:
        if self.kind != SIMULATION:
            return self.name
        return "Monte Carlo" if self.is_short else f"{self.name}, Monte Carlo"


def case_name(name: object) -> str:
    """`name`, if it can head a column and a line."""
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"a case's name must be visible text on one line; got {name!r}.")
    return name


@dataclass(frozen=True)
class Index:
    """An index, NaN if there is none, with the ends of its interval if it is an estimate."""

    beta: float
    interval: tuple[float, float] | None = None
    fault: Fault | None = None

    def __post_init__(self) -> None:
        if any(map(math.isnan, (self.beta, *(self.interval or ())))):
            object.__setattr__(self, "fault", "failed")

    @classmethod
    def of_pf(
        cls,
        pf: float | None,
        interval: Sequence[float | None] | None = None,
        damage: float | None = None,
    ) -> "Index":
        """That of a failure probability, with any interval, and any fatigue damage beside it."""
        if damage is not None and not damage < 1:
            return cls(math.nan if math.isnan(damage) else from_pf(pf), None, "fatigue-life-spent")
        if interval is None:
            return cls(from_pf(pf))
        high, low = map(from_pf, interval)
        # Trials with no failure show no more than their interval does.
        return cls(low if pf == 0 else from_pf(pf), (low, high))

    @classmethod
    def of_search(cls, beta: float, status: str) -> "Index":
        """That which a search for the design point gave, if its status lets it count."""
        return cls(beta if status in _WITH_AN_INDEX else math.nan)

    def at_one_instant(self) -> "Index":
        return replace(self, fault=self.fault or "one-instant")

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
        return _FAULTS[self.fault]


@dataclass(frozen=True)
class Verdict:
    """How a case stands.

    Attributes:
        index: of the whole, which shares the fault of any of its parts.
        basis: what that index is, in words.
        backstop: a second index that must reach a requirement too, with its basis.
    """

    index: Index
    basis: str
    parts: Mapping[str, Index] = field(default_factory=dict)
    backstop: tuple[Index, str] | None = None

    def __post_init__(self) -> None:
        faults = [each.fault for each in (self.index, *self.parts.values())]
        gravest = min(faults, key=list(_FAULTS).index)
        object.__setattr__(self, "index", replace(self.index, fault=gravest))


@dataclass(frozen=True)
class Findings:
    """A run as it is judged and ranked, whether it is fresh or was stored."""

    verdicts: Mapping[Case, Verdict]
    warnings: Sequence[str] = ()  # their codes
    accepted: Sequence[str] = ()  # as the study has them


def pf_backstop(
    pf: float | None, kind: str | None, scatter: str | None, weakest: object
) -> tuple[Index, str] | None:
    """Means and covariances miss a lognormal level's long tail, so a shock's probability counts.

    The paper's `energy_cov` states no law, though, so there a mere bound that rests on one does not
    overrule the index.
    """
    if pf is None or not (kind == "exact" or scatter == "scatter_db"):
        return None
    return Index.of_pf(pf), f"the failure probability of {pf:.2e}, weakest at {weakest}"


def from_pf(pf: float | None) -> float:
    """The index that a probability stands for."""
    if pf is None or math.isnan(pf):
        return math.nan
    return math.inf if pf <= 0 else -math.inf if pf >= 1 else -NormalDist().inv_cdf(pf)


def index_text(beta: float) -> str:
    return "none" if math.isnan(beta) else f"{beta:.3f}".replace("inf", "infinite")
