"""`ModelCheck`: how a solver's result stood up to what every sound one must obey."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Status = Literal["passed", "corrected", "estimated", "doubtful", "failed", "not-tested"]


class Outcome(NamedTuple):
    """One test. `finding` is a sentence or two: the figures, or what the test would need."""

    test: Literal["strain energy", "units", "masses", "joints"]
    status: Status
    finding: str


class Stiffness(NamedTuple):
    """Of one part, in the model's units. The speed is NaN where the density is not known."""

    part: str
    modulus: float
    wave_speed: float


@dataclass(frozen=True)
class ModelCheck:
    """Each test's outcome, and the moduli against which the parts' limits are held."""

    outcomes: tuple[Outcome, ...] = ()
    stiffnesses: tuple[Stiffness, ...] = ()
