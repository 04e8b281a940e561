"""The warnings of a simulation, each with its code."""

from collections.abc import Iterator, Sequence

from jaxrel.analyses.shock.simulation.estimate import NEGLIGIBLE
from jaxrel.analyses.shock.simulation.inputs import Inputs
from jaxrel.analyses.shock.simulation.trials import Trials
from jaxrel.core.errors import Note
from jaxrel.reliability.sampling.estimate import ENOUGH
from jaxrel.response.cautions import record_cautions
from jaxrel.signals.record import Record
from jaxrel.structures.modal import ModalModel

_MOST_MISSED, _MOST_LISTED = 0.01, 6


def cautions(inputs: Inputs, trials: Trials, records: Sequence[Record] | None) -> Iterator[Note]:
    """Of the inputs and of the trials."""
    parts = inputs.trials.structure.model.parts
    yield from inputs.notes
    yield from _too_few(parts, trials, records, inputs.of_table)
    yield from _coarse_step(inputs.trials.dt, inputs.trials.step_error)
    if trials.peaks.ringing:
        yield Note(
            "simulation-still-ringing",
            "The modes are so lightly damped that trials were cut off while they rang. Their peaks "
            "were taken at the most that they could still reach, which errs on the safe side.",
        )


def cautions_of_records(model: ModalModel, records: Sequence[Record]) -> Iterator[Note]:
    """Each fault once, for the first record that has it."""
    found: dict[str, list[tuple[int, Note]]] = {}
    for number, record in enumerate(records, 1):
        for note in record_cautions(model, record):
            found.setdefault(note.code, []).append((number, note))
    for code, faults in found.items():
        numbers = list(dict.fromkeys(str(number) for number, _ in faults))
        where = f"Record{'s' * (len(numbers) > 1)} {_listed(numbers)}"
        yield Note(code, f"{where}. In record {faults[0][0]}: {faults[0][1].message}")


def _too_few(
    parts: Sequence[str], trials: Trials, records: Sequence | None, of_table: bool
) -> Iterator[Note]:
    named = zip([*parts, "all locations"], [*trials.parts, trials.whole], strict=True)
    thin = [
        name for name, found in named if found.effective < ENOUGH and found.interval[1] > NEGLIGIBLE
    ]
    if thin and records is not None:
        yield Note(
            "few-records",
            f"For {_listed(thin)}, the figure rests on under {ENOUGH} of the {len(records):,} "
            "records. It holds for these records; the interval allows for others like them, and is "
            "wide. For a level that scatters as you state, scale one record.",
        )
    elif thin and of_table:
        yield Note(
            "few-failures",
            f"For {_listed(thin)}, the figure rests on few trials, or on one or two of the records "
            "made for the table, so go by its interval.",
        )
    elif thin:
        remedy = "" if trials.strengths is None else ", or integrate the strengths out"
        yield Note(
            "few-failures",
            f"For {_listed(thin)}, the figure rests on under {ENOUGH} trials, so go by its "
            f"interval. Run more trials{remedy}.",
        )


def _coarse_step(dt: float, error: float) -> Iterator[Note]:
    if error > _MOST_MISSED:
        yield Note(
            "coarse-step",
            f"On a step of {dt:.3g} s the peaks may be out by over 1 %. Leave out dt, and a step "
            "is chosen that keeps them.",
        )


def _listed(items: Sequence[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
