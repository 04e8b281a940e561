"""`Run`: the assessments of a study's cases, as results.json and the printout give them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

from jaxrel import __version__
from jaxrel.analyses.assessment import Assessment, worst_first
from jaxrel.analyses.figures import BETA, FATIGUE_DAMAGE, PART, PF, Entry, Figure, Listing
from jaxrel.analyses.verdict import Case, Findings, Verdict
from jaxrel.app.documents import FORMAT, plain
from jaxrel.app.output.model_check import check_document, outcomes_of
from jaxrel.app.output.provenance import Sources, provenance
from jaxrel.app.output.requirement import Requirement, judge
from jaxrel.core.errors import Note
from jaxrel.core.text import GAP, Block
from jaxrel.structures.modal import ModalModel

_CASES_ACROSS = 6  # in a terminal


@dataclass(frozen=True)
class Run:
    """What every writer reads.

    Attributes:
        notes: on the study itself.
        required: the index that every case must reach, if any.
        accepted: the codes of the warnings that the study accepts.
        model: one that was read for a case whose result does not hold it.
    """

    units: str
    assessments: Mapping[Case, Assessment]
    notes: Sequence[Note] = ()
    required: float | None = None
    accepted: Sequence[str] = ()
    sources: Sources | None = None
    model: ModalModel | None = None

    @cached_property
    def verdicts(self) -> dict[Case, Verdict]:
        return {case: each.verdict() for case, each in self.assessments.items()}

    @cached_property
    def warnings(self) -> dict[Note, list[str]]:
        """Each one once, with the names of the cases that it is about, but for short forms."""
        found: dict[Note, list[str]] = {note: [] for note in self.notes}
        for case, assessment in self.assessments.items():
            for note in assessment.warnings:
                if case.name not in found.setdefault(note, []) and not case.is_short:
                    found[note].append(case.name)
        return found

    @cached_property
    def requirement(self) -> Requirement | None:
        if self.required is None:
            return None
        codes = [note.code for note in self.warnings]
        return judge(Findings(self.verdicts, codes, self.accepted), self.required)

    @property
    def has_several_cases(self) -> bool:
        return len({case.name for case in self.assessments}) > 1

    @cached_property
    def ranked(self) -> list[Case]:
        """The worst first: any that has failed or is worn out, and then the likeliest to fail."""

        def order(case: Case) -> tuple[bool, float, float]:
            beta, pf = self.verdicts[case].index.ranked, self.assessments[case].pf
            return (False, 0, 0) if math.isnan(beta + pf) else (True, -pf, beta)

        return sorted(self.assessments, key=order)

    def case_listing(self) -> Listing:
        rows, checks = [], () if self.requirement is None else self.requirement.checks
        met = {check.case: "met" if check.met else "not met" for check in checks}
        for case in self.ranked:
            found, index = self.assessments[case].document, self.verdicts[case].index
            bound = "pf is an upper bound" if found.get("pf_kind") == "upper-bound" else None
            if found["pf"] == 0 and index.interval and math.isfinite(index.beta):
                bound = "the index is the interval's worse end"
            rows.append(
                {
                    **found,
                    **{"case": case.title, "kind": case.kind, "beta": index.beta},
                    "pf": math.nan if index.fault == "failed" else found["pf"],
                    "part": next((row["part"] for row in worst_first(found["parts"])), None),
                    "required index": met.get(case),
                    "note": index.reason or bound,
                }
            )
        name, kind, *last = (Figure(key, key) for key in ("case", "kind", "required index", "note"))
        figures = [name, kind, PF, BETA, FATIGUE_DAMAGE, Figure("part", "weakest part"), *last]
        footer = ["Each case stands alone: neither the loads nor the probabilities are added."]
        return Listing(
            "Each case, the worst first", figures, rows, footer, noun="cases, none worse"
        )

    def parts_by_cases(self, cases: Sequence[Case]) -> Listing:
        """Each part's probability in each of `cases`. Its rank comes from its worst in any."""
        rows: dict[str, Entry] = {}
        worst: dict[str, list[tuple[float, float]]] = {}
        for case, assessment in self.assessments.items():
            for name, figures in assessment.parts.items():
                index = self.verdicts[case].parts[name]
                pf = math.nan if index.fault == "failed" else float(figures["pf"])
                is_spent = index.fault == "fatigue-life-spent"
                rows.setdefault(name, {"part": name})[str(case)] = "worn out" if is_spent else pf
                order = (-2.0, 0.0) if math.isnan(index.ranked + pf) else (-pf, index.ranked)
                worst.setdefault(name, []).append(order)
        return Listing(
            "The failure probability of each part in each case, the worst first",
            [PART, *(Figure(str(case), case.title, PF.form) for case in cases)],
            [rows[name] for name in sorted(rows, key=lambda name: (min(worst[name]), name))],
            noun="parts, none worse",
        )

    def blocks(self) -> Iterator[Block]:
        """The printout."""
        said = set[tuple[str, Note]]()
        for case, assessment in self.assessments.items():
            if not case.is_short:
                yield from (f"== {case.title} ==", GAP)
            yield from assessment.blocks()
            yield from (note for note in assessment.warnings if (case.name, note) not in said)
            said.update((case.name, note) for note in assessment.warnings)
            yield GAP
        yield from (each.line() for each in outcomes_of(self._models) if each.changed_the_model)
        yield GAP
        yield from self.notes
        yield GAP
        if self.has_several_cases:
            yield from ("== All cases, the worst first ==", GAP, *self.case_listing().blocks(), GAP)
            yield "The failure probability of each part:"
            for first in range(0, len(self.ranked), _CASES_ACROSS):
                yield from self.parts_by_cases(self.ranked[first : first + _CASES_ACROSS]).blocks()
                yield GAP
        if self.requirement is not None:
            yield from self.requirement.blocks()

    @cached_property
    def seeds(self) -> list[int | None]:
        """Of the simulations, each once. None stands for one that was not recorded."""
        documents = [each.document for each in self.assessments.values()]
        return list(dict.fromkeys(each["seed"] for each in documents if "seed" in each))

    def document(self) -> Entry:
        """What results.json holds."""
        cases: Entry = {}
        for case, assessment in self.assessments.items():
            entry = {"kind": case.kind, **assessment.document}
            entry["warnings"] = assessment.warnings
            entry["verdict"] = _spelled_out(asdict(self.verdicts[case]))
            if case.name in cases:  # its simulation
                cases[case.name][case.kind] = entry
            else:
                cases[case.name] = entry
        return plain(
            {
                **{"format": FORMAT, "jaxrel": __version__, "units": self.units},
                **({} if self.requirement is None else {"requirement": self.requirement.to_dict()}),
                **{c.kind: each.document for c, each in self.assessments.items() if c.is_short},
                "cases": cases,
                "model_check": self._model_check(),
                "warnings": [
                    asdict(note) | ({"cases": names} if names else {})
                    for note, names in self.warnings.items()
                ],
                "accepted_warnings": self.accepted,
                "provenance": provenance(
                    self.sources, self.seeds[0] if len(self.seeds) == 1 else None
                ),
            }
        )

    @property
    def _models(self) -> dict[str, ModalModel]:
        """By case, since a static result adds to the check of its own case's model."""
        models = {c.name: a.model for c, a in self.assessments.items() if a.model is not None}
        return models or ({} if self.model is None else {"model": self.model})

    def _model_check(self) -> Entry | None:
        if not (models := self._models):
            return None
        # A static result may have given the mass to one of them alone.
        model = min(models.values(), key=lambda each: each.total_mass is None)
        return check_document(outcomes_of(models), model, model.units)


def _spelled_out(value: object) -> object:
    """With "inf", "-inf" and "nan" as text, since a verdict turns on which of them a figure is."""
    if isinstance(value, dict):
        return {key: _spelled_out(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [*map(_spelled_out, value)]
    return str(float(value)) if isinstance(value, float) and not math.isfinite(value) else value
