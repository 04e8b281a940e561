"""What random and sine vibration share: a load that lasts, and so has a steady state and wears."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from typing import ClassVar

import numpy as np

from jaxrel.analyses.assessment import Assessed, unchecked, worst_first
from jaxrel.analyses.charts import Field, Row, overview, probability_bars
from jaxrel.analyses.figures import FATIGUE_DAMAGE, Entry, Figure, Listing
from jaxrel.analyses.modal import ModalAssessment
from jaxrel.analyses.places import place
from jaxrel.core.arrays import AnyArray
from jaxrel.response.blame import Share, worst_location, worst_rows
from jaxrel.structures.modal import Location, ModalModel

STEADY_STATE = "The structure is linear, with modal damping, and its response is fully built up."
ONE_STRENGTH = "Each part has one strength throughout, which is independent of the others'."


class SustainedResult(Assessed):
    """A result whose locations are ranked by their probability, and then by their utilisation."""

    def _severity(self) -> tuple[ModalModel, AnyArray, AnyArray]:
        """The model, with those two at each of its locations."""
        raise NotImplementedError

    def blame(self, location: Location | None = None) -> list[Share]:
        raise NotImplementedError

    @property
    def governing(self) -> Location:
        """The location that is likeliest to fail; of equals, the most utilised."""
        return worst_location(*self._severity())

    @property
    def governing_by_part(self) -> dict[str, Location]:
        model, *severity = self._severity()
        return dict(
            zip(model.parts, map(model.location, worst_rows(model, *severity)), strict=True)
        )


class SustainedAssessment(ModalAssessment):
    """`damage` is the highest fatigue damage, if that was asked for."""

    margin: ClassVar[Figure]  # the limit over the `measure`
    measure: ClassVar[str]

    def __init__(
        self, result: SustainedResult, criterion: str, unit: str, damage: AnyArray | None
    ) -> None:
        model, _, self._utilisation = result._severity()
        super().__init__(result.warnings, model, criterion, unit)
        self.result, self.worst = result, result.governing
        self.damage = None if damage is None else float(np.asarray(damage).max())
        self.is_spent = (self.damage or 0) >= 1

    def blame(self, location: Location) -> list[Entry]:
        return [asdict(share) for share in self.result.blame(location)]

    def governed_by(self, location: Location) -> Entry:
        return {"governing": place(location), "blame": self.blame(location)}

    @cached_property
    def _governing_by_part(self) -> dict[str, Location]:
        return self.result.governing_by_part

    def part_details(self, name: str) -> Entry:
        return self.governed_by(self._governing_by_part[name])

    def listings(self) -> Iterator[Listing]:
        note = "At the governing place. A share is negative where a term works against the rest."
        yield self.blame_listing(note)
        yield self.mode_listing()

    @cached_property
    def margins(self) -> Field:
        with np.errstate(divide="ignore"):
            values, worst = 1 / np.asarray(self._utilisation), self.worst
        title = f"The limit is {values[worst.row]:.3g} times the {self.measure} at\n{worst}"
        return Field(self.margin.label, values, self.model, worst, False, False, title)

    def at(self, row: int) -> Entry:
        return super().at(row) | {self.margin.key: self.margins.values[row]}

    def first_line(self, verdict: str) -> str:
        return verdict + "; and the fatigue life is spent" * self.is_spent

    def last_facts(self) -> dict[str, str | None]:
        damage = FATIGUE_DAMAGE.fact(self.damage)
        return {"Highest fatigue damage": damage, "Most to blame": self.most_to_blame}

    def alarms(self, pf: np.ndarray, overloaded: np.ndarray, meaning: str) -> list[str]:
        """Both arrays are of the locations. `meaning` says what it is to be `overloaded`."""
        alarms = unchecked(pf)
        if overloaded.any():
            alarms.append(f"{meaning} at {overloaded.sum():,} of the locations.")
        if self.is_spent:
            alarms.append("The fatigue life is spent. The probability does not count fatigue.")
        return alarms

    def of_fatigue(self, miner_sum: str) -> str:
        """The assumption, for damage that is such a sum."""
        if self.damage is None:
            return "Fatigue was not checked."
        return (
            f"Fatigue damage is {miner_sum} on one S-N line, with no scatter or endurance limit. "
            "It is not part of the failure probability."
        )

    def overview(self, title: str, label: str) -> Row:
        """The margins on the mesh, beside the parts' probabilities under that title and label."""
        pf = {row["part"]: row["pf"] for row in worst_first(self.parts)}
        return overview(self.margins, probability_bars(title, label, pf), "probability")
