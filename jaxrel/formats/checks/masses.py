"""The stated masses and participation factors, against the reactions and the shapes."""

from jaxrel.formats.solutions.solution import ModeTable, Solution
from jaxrel.structures.model_check import Outcome


def checked_masses(solution: Solution, table: ModeTable) -> tuple[ModeTable, Outcome]:
    return table, Outcome("masses", "not-tested", "")
