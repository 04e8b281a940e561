"""Whether a study's results reach a required index. They are judged as results.json has them."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxrel.app.comparing.indices import TITLES, Index, from_pf, index_of, index_text
from jaxrel.app.comparing.results_file import Results, Shock
from jaxrel.core.errors import InputError
from jaxrel.core.names import matching_names
from jaxrel.core.text import Block, Table

if TYPE_CHECKING:
    from jaxrel.app.studies.file import Study

_BASES = {
    "shock": "the lowest index",
    "monte_carlo": "the worse end of the 95 % interval",
    "vibration": "the worst location over the duration",
    "brittle": "the whole part",
}

# Under these warnings the figure that is judged is right, or errs on the safe side, or fails by
# itself. Any other may hide a failure, so a new code holds a requirement back until it is listed.
_HARMLESS = frozenset(
    {
        *("not-converged", "unproven-index", "overloaded", "index-at-ceiling"),
        *("unloaded-part-governs", "damping-differs-from-q", "transient-still-ringing"),
        *("modes-added", "element-axes", "preload-added", "joints-estimated"),
        *("few-failures", "few-records", "simulation-still-ringing", "excess-above-table"),
        *("one-instant", "fatigue-life-spent", "no-required-limit", "not-a-number"),
        *("few-specimens", "no-threshold"),
    }
)


@dataclass(frozen=True)
class Check:
    """One analysis beside the required index."""

    analysis: str
    index: Index
    required: float
    basis: str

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
        title = TITLES[self.analysis]
        if self.index.fault:
            return f"{title} cannot pass, as {self.index.reason}"
        estimate = f", though the estimate is {index_text(self.index.beta)}"
        return f"{title} gives {_rounded_down(self.beta)} ({self.basis})" + estimate * (
            self.status == "not-shown"
        )


@dataclass(frozen=True)
class Requirement:
    """`beta` is the index that every analysis must reach.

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
        asked = f"the index must be at least {self.beta:g}"
        if short := "; ".join(str(check) for check in self.checks if not check.met):
            return f"Requirement not met: {asked}, but {short}."
        found = f"{asked}, and {min(self.checks, key=lambda check: check.beta)}"
        if self.unaccepted:
            codes = ", ".join(f'"{code}"' for code in (*self.accepted, *self.unaccepted))
            return (
                f"Requirement not met: {found}, but that may be too high under "
                f"{_warnings(self.unaccepted)}. Mend the cause, or give the study a [requirement] "
                f"with accept = [{codes}]."
            )
        accepts = f" The study accepts {_warnings(self.accepted)}." if self.accepted else ""
        return f"Requirement met: {found}.{accepts}"

    def __str__(self) -> str:
        return self.line

    def blocks(self) -> list[Block]:
        rows = [[TITLES[c.analysis], c.basis, _rounded_down(c.beta), c.status] for c in self.checks]
        table = Table([["analysis", "judged by", "index", "verdict"], *rows], left=2)
        return [self.line, table] if len(rows) > 1 else [self.line]

    def to_dict(self) -> dict[str, Any]:
        checks = [
            {
                "analysis": check.analysis,
                "beta": check.beta if math.isfinite(check.beta) else None,
                **{key: getattr(check, key) for key in ("met", "status", "basis")},
            }
            for check in self.checks
        ]
        warnings = {"accepted": list(self.accepted), "unaccepted": list(self.unaccepted)}
        return {"beta": self.beta, "met": self.met, "checks": checks, **warnings}


def _warnings(codes: tuple[str, ...]) -> str:
    return f"the warning{'s' * (len(codes) > 1)} {', '.join(codes)}"


def check_required(beta: Any) -> float:
    number = isinstance(beta, int | float) and not isinstance(beta, bool)
    if not number or not math.isfinite(beta):
        raise InputError(f"the required index must be a finite number, such as 3; got {beta!r}.")
    return float(beta)


def check_can_judge(study: "Study", beta: Any) -> None:
    """Refuse, before it runs, a study that could not be held to the index."""
    check_required(beta)
    if study.vibration is not None and study.vibration.duration is None:
        raise InputError(
            "[vibration] has no duration, and the chance of failure at one instant cannot meet "
            'a required index. Add one, such as duration = "60 s".'
        )


def judge(results: Results | dict[str, Any], beta: float) -> Requirement:
    """Hold every analysis in a results.json to the index `beta`."""
    beta, results = check_required(beta), Results.model_validate(results)
    checks = tuple(_check(name, found, beta) for name, found in results.analyses.items())
    doubts = sorted({note.code for note in results.warnings} - _HARMLESS)
    named = {code for typed in results.accepted_warnings for code in matching_names(typed, doubts)}
    return Requirement(beta, checks, tuple(sorted(named)), tuple(sorted({*doubts} - named)))


def _check(name: str, analysis: Any, required: float) -> Check:
    index = index_of(analysis)
    # Means and covariances miss a lognormal level's long tail. The paper's `energy_cov` states no
    # law, though, so there a mere bound that rests on one does not overrule the index.
    by_law = isinstance(analysis, Shock) and (
        analysis.pf_kind == "exact" or analysis.scatter_form == "scatter_db"
    )
    if by_law and (by_pf := from_pf(analysis.pf)) < min(index.assured, required):
        basis = f"the failure probability of {analysis.pf:.2e}, weakest at {analysis.weakest}"
        return Check(name, Index(by_pf), required, basis)
    return Check(name, index, required, _basis(name, analysis))


def _basis(name: str, analysis: Any) -> str:
    if name == "brittle":
        return _BASES[name] if analysis.pf_bounds is None else "the worse of the fit's 90 % bounds"
    if name == "vibration" and analysis.pf_duration_interval is not None:
        return f"the worse end of the 95 % interval, weakest at {analysis.governing}"
    return _BASES[name] if name == "monte_carlo" else f"{_BASES[name]}, at {analysis.governing}"


def _rounded_down(beta: float) -> str:
    """So that 2.9996 is not said to miss 3 with 3.000."""
    return index_text(math.floor(round(beta * 1000, 9)) / 1000 if abs(beta) < 1e9 else beta)
