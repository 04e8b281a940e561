"""`ModelCheck`: how a solver's result stood up to what every sound one must obey."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from jaxrel.core.errors import InputError
from jaxrel.core.text import printable, wrapped

Status = Literal["passed", "corrected", "estimated", "doubtful", "failed", "not-tested"]


class Outcome(NamedTuple):
    """One test. `finding` is a sentence or two: the figures, or what the test would need."""

    test: Literal["strain energy", "units", "masses", "joints"]
    status: Status
    finding: str

    @property
    def changed_the_model(self) -> bool:
        """If so, every printout tells of it."""
        return self.status in ("corrected", "estimated")

    def line(self) -> str:
        status = self.status.replace("-", " ")
        return wrapped(printable(f"Check of the {self.test}, {status}: {self.finding}"))


class Stiffness(NamedTuple):
    """Of one part, in the model's units. The speed is 0 where the density is not known."""

    part: str
    modulus: float
    wave_speed: float


@dataclass(frozen=True)
class ModelCheck:
    """Each test's outcome.

    Attributes:
        stiffnesses: against which the parts' limits are held.
        extrapolated: the parts whose stresses were carried out from their elements' centres to
            their surfaces, as any static stress on the same mesh must be.
        held_axes: those along which a plane or axisymmetric model cannot follow the base.
    """

    outcomes: tuple[Outcome, ...] = ()
    stiffnesses: tuple[Stiffness, ...] = ()
    extrapolated: tuple[str, ...] = ()
    held_axes: str = ""

    def status_of(self, test: str) -> Status:
        return next((each.status for each in self.outcomes if each.test == test), "not-tested")

    def refuse_if_failed(self) -> None:
        if any(outcome.status == "failed" for outcome in self.outcomes):
            raise Unsound(self)


class Unsound(InputError):
    """A result that fails the check, and cannot be put right."""

    def __init__(self, check: ModelCheck) -> None:
        failed = " ".join(o.finding for o in check.outcomes if o.status == "failed")
        super().__init__(f"it fails the model check. {failed}")
        self.check = check
