"""Each part's own stress, where a solver averaged it over the materials that meet at a node."""

from jaxrel.formats.solutions.solution import Locations, Solution
from jaxrel.structures.model_check import Outcome


def own_stresses(solution: Solution, locations: Locations) -> tuple[Locations, Outcome]:
    return locations, Outcome("joints", "not-tested", "")
