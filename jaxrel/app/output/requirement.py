"""Whether every case of a run reaches a required index."""

import math
from dataclasses import dataclass

from jaxrel.analyses.figures import Entry
from jaxrel.analyses.verdict import HARMLESS, Case, Findings, Index, Verdict, index_text
from jaxrel.core.errors import InputError
from jaxrel.core.names import matching_names
from jaxrel.core.text import Block, Table

_MOST_NAMED = 5


@dataclass(frozen=True)
class Check:
    """One case beside the required index."""

    case: Case
    index: Index
    basis: str
    required: float

    @property
    def beta(self) -> float:
        return self.index.assured

    @property
    def met(self) -> bool:
        return self.beta >= self.required

    @property
    def status(self) -> str:
        if self.index.fault or self.met:
            return self.index.fault or "met"
        return "not-shown" if self.index.beta >= self.required else "too-low"

    def __str__(self) -> str:
        if self.index.fault:
            return f"{self.case.title} cannot pass, as {self.index.reason}"
        found = f"{self.case.title} gives {_rounded_down(self.beta)} ({self.basis})"
        estimate = f", though the estimate is {index_text(self.index.beta)}"
        return found + estimate * (self.status == "not-shown")


@dataclass(frozen=True)
class Requirement:
    """`beta` is the index that every case must reach.

    `accepted` and `unaccepted` are the codes of the run's warnings that may hide a failure.
    """

    beta: float
    checks: tuple[Check, ...]
    accepted: tuple[str, ...] = ()
    unaccepted: tuple[str, ...] = ()

    @property
    def met(self) -> bool:
        return bool(self.checks) and all(c.met for c in self.checks) and not self.unaccepted

    @property
    def line(self) -> str:
        """The verdict and its reason, in one line."""
        asked = f"the index must be at least {self.beta:g}"
        if not self.checks:
            return f"Requirement not met: {asked}, but there is no case."
        ranked = sorted(self.checks, key=lambda c: -math.inf if c.index.fault else c.beta)
        if short := [str(check) for check in ranked if not check.met]:
            more = f"; and {len(short) - _MOST_NAMED} more fall short" * (len(short) > _MOST_NAMED)
            return f"Requirement not met: {asked}, but {'; '.join(short[:_MOST_NAMED])}{more}."
        if self.unaccepted:
            codes = ", ".join(f'"{code}"' for code in (*self.accepted, *self.unaccepted))
            return (
                f"Requirement not met: {asked}, and {ranked[0]}, but that may be too high under "
                f"{_warnings(self.unaccepted)}. Mend the cause, or give the study a [requirement] "
                f"with accept = [{codes}]."
            )
        accepts = f" The study accepts {_warnings(self.accepted)}." if self.accepted else ""
        return f"Requirement met: {asked}, and {ranked[0]}.{accepts}"

    def __str__(self) -> str:
        return self.line

    def blocks(self) -> list[Block]:
        rows = [[c.case.title, c.basis, _rounded_down(c.beta), c.status] for c in self.checks]
        table = Table([["case", "judged by", "index", "verdict"], *rows], left=2)
        return [self.line, table] if len(rows) > 1 else [self.line]

    def to_dict(self) -> Entry:
        checks = [
            {
                "case": check.case.name,
                "analysis": check.case.kind,
                "beta": check.beta if math.isfinite(check.beta) else None,
                **{key: getattr(check, key) for key in ("met", "status", "basis")},
            }
            for check in self.checks
        ]
        warnings = {"accepted": list(self.accepted), "unaccepted": list(self.unaccepted)}
        return {"beta": self.beta, "met": self.met, "checks": checks, **warnings}


def check_required(beta: object) -> float:
    if isinstance(beta, bool) or not isinstance(beta, int | float) or not math.isfinite(beta):
        raise InputError(f"the required index must be a finite number, such as 3; got {beta!r}.")
    return float(beta)


def judge(findings: Findings, beta: float) -> Requirement:
    """Hold every case to the index `beta`."""
    beta, verdicts = check_required(beta), findings.verdicts
    checks = tuple(_check(case, verdict, beta) for case, verdict in verdicts.items())
    doubts = sorted(set(findings.warnings) - HARMLESS)
    named = {code for typed in findings.accepted for code in matching_names(typed, doubts)}
    return Requirement(beta, checks, tuple(sorted(named)), tuple(sorted({*doubts} - named)))


def _check(case: Case, verdict: Verdict, required: float) -> Check:
    if verdict.backstop and verdict.backstop[0].beta < min(verdict.index.assured, required):
        return Check(case, *verdict.backstop, required)
    return Check(case, verdict.index, verdict.basis, required)


def _warnings(codes: tuple[str, ...]) -> str:
    return f"the warning{'s' * (len(codes) > 1)} {', '.join(codes)}"


def _rounded_down(beta: float) -> str:
    """So that 2.9996 is not said to miss 3 with 3.000."""
    return index_text(math.floor(round(beta * 1000, 9)) / 1000 if abs(beta) < 1e9 else beta)
