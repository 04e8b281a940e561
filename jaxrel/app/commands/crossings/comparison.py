"""`jaxrel crossings`: one record by counting and by several marginals, side by side."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxrel.core.errors import Note, holding_notes
from jaxrel.core.types import ArrayLike
from jaxrel.signals.crossings.analysis import Evidence
from jaxrel.signals.crossings.result import CrossingRate

CONFIDENCE = 0.95
_DISAGREE = 10


@dataclass(frozen=True)
class Target:
    """The duration for probabilities of failure, and the probability whose level is wanted."""

    duration: float | None = None
    pf: float | None = None


@dataclass(frozen=True)
class Estimate:
    """`pf` needs a duration. `level` and its upper confidence limit need a target too."""

    result: CrossingRate
    pf: np.ndarray | None
    level: float | None
    level_limit: float | None
    level_notes: tuple[Note, ...] = ()

    @property
    def warnings(self) -> list[Note]:
        """The search for a level adds only what has not been said. A rejected tail needs none."""
        notes = list(self.result.warnings)
        for note in self.level_notes:
            notes += [note] * all(note.code != other.code for other in notes)
        return [note for note in notes if self.fits or note.code != "steep-tail"]

    @property
    def fits(self) -> bool:
        return all(note.code != "poor-fit" for note in self.result.warnings)

    @property
    def heading(self) -> str:
        return self.result.name + ("" if self.fits else "*")


@dataclass(frozen=True)
class Comparison:
    """The estimates of one body of evidence, at one set of levels."""

    evidence: Evidence
    target: Target
    counting: Estimate
    models: list[Estimate]

    @property
    def estimates(self) -> list[Estimate]:
        return [self.counting, *self.models]

    @property
    def levels(self) -> np.ndarray:
        return np.asarray(self.counting.result.levels)

    def highest(self, figure: Callable[[Estimate], ArrayLike | None]) -> np.ndarray:
        """Among the count and the marginals that fit, since the record cannot choose between
        them. It is NaN where none of them has information."""
        return np.fmax.reduce(np.array([figure(each) for each in self.estimates if each.fits]))

    @property
    def disagreement(self) -> np.ndarray:
        """The highest rate over the lowest, among the marginals that fit and have information.
        It is NaN where there are fewer than two."""
        results = [model.result for model in self.models if model.fits]
        rates = np.reshape([result.rate for result in results], (-1, self.levels.size))
        informed = ~np.isinf(np.reshape([result.cov for result in results], rates.shape))
        highest = rates.max(axis=0, where=informed, initial=0)
        lowest = rates.min(axis=0, where=informed, initial=np.inf)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(informed.sum(axis=0) > 1, highest / lowest, np.nan)

    @property
    def warnings(self) -> list[Note]:
        notes = [note for estimate in self.estimates for note in estimate.warnings]
        if self.models and not any(model.fits for model in self.models):
            message = "No marginal fits the record, so trust none of them beyond the counts."
            notes.append(Note("no-marginal-fits", message))
        if (apart := self.disagreement > _DISAGREE).any():
            message = (
                f"From {self.levels[apart].min():.4g} on, the marginals that fit differ by over "
                f"{_DISAGREE} times. The record cannot say which is right: take the highest, "
                "unless what is known of the system rules it out."
            )
            notes.append(Note("marginals-disagree", message))
        return list(dict.fromkeys(notes))


def compare(
    evidence: Evidence,
    levels: ArrayLike | None,
    models: list[tuple[str, str | None]],
    target: Target,
) -> Comparison:
    """By counting, and by each of `models`: a marginal with its method."""
    counting, *modelled = (
        _estimate(evidence.estimate(levels, *model), target) for model in [(None, None), *models]
    )
    return Comparison(evidence, target, counting, modelled)


def _estimate(result: CrossingRate, target: Target) -> Estimate:
    pf = None if target.duration is None else np.asarray(result.pf(target.duration))
    if target.pf is None or target.duration is None:
        return Estimate(result, pf, None, None)
    with holding_notes() as notes:
        level, limit = (
            float(result.level_for(pf=target.pf, duration=target.duration, confidence=confidence))
            for confidence in (None, CONFIDENCE)
        )
    return Estimate(result, pf, level, limit, tuple(notes))
