"""What a solution holds that bears on its masses, and how far each piece bears out another."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from jaxrel.formats.checks.masses.mesh import Balance, Factors, MeshMass, Moments
from jaxrel.formats.solutions.solution import Faults, ModeTable, Solution
from jaxrel.structures import participation
from jaxrel.structures.rigid import elastic_modes

CONFIRMED, REFUTED = 0.03, 0.1
_MOST_MODES = 40  # whose orthonormality is worked out
_MASS_ERROR = 0.05


class Evidence:
    """Factors are at unit modal mass, and those of the rigid-body modes are never compared."""

    def __init__(self, solution: Solution, table: ModeTable) -> None:
        assert table.frequencies is not None and table.participation is not None
        assert table.modal_mass is not None
        self.solution, self.total, self.frequencies = solution, table.total_mass, table.frequencies
        self.users = bool(solution.given - {"total_mass"})
        self.faults = Faults() if self.users else solution.faults or Faults()
        self.elastic = np.zeros(len(table.numbers), bool)
        self.elastic[elastic_modes(table.frequencies, table.numbers)[0]] = True  # type: ignore[arg-type]
        self.root_mass = np.sqrt(table.modal_mass)[:, None]
        self.stated = table.participation * self.root_mass
        self.meshes = MeshMass.each(solution, table.modal_mass)
        self.has_shapes = solution.nodes is not None and solution.nodes.shapes is not None
        moved = (self.stated**2).sum(axis=0)
        self._scale = max(moved.max(), 0 if self.total is None else np.median(self.total))
        # A total along an axis in which nothing moves, as across a plane model, is of no account.
        self._moving = moved > 0.01 * moved.max()

    @cached_property
    def reactions(self) -> list[Factors]:
        """As factors. Those that the reader vouches for come first."""
        whole = [] if self.solution.reactions is None else [self.solution.reactions]
        eigenvalues = np.where(self.elastic, (2 * np.pi * self.frequencies) ** 2, np.inf)
        forces = [*whole, *self.solution.set_reactions]
        return [-force / eigenvalues[:, None] / self.root_mass for force in forces]

    @cached_property
    def mass(self) -> float | None:
        """By the file's own densities, if they cover all of it."""
        known = self.meshes and not self.meshes[0].fitted and not self.solution.other_mass
        return self.meshes[0].mass if known else None

    @cached_property
    def balance(self) -> Balance | None:
        """By the file's densities, unless only fitted ones make the modes orthonormal."""
        rows = np.flatnonzero(self.elastic)
        rows = np.sort(rows[np.argsort(-(self.stated[rows] ** 2).sum(axis=1))[:_MOST_MODES]])
        found = []
        for mesh in self.meshes * self.has_shapes:
            found.append(balance := mesh.balance(rows))
            if self.solution.other_mass or balance.is_whole(self.stated):
                return balance
        return found[0] if found else None

    @property
    def better_total(self) -> float | None:
        """The mesh's, in place of a solver's that is too high."""
        faults = self.solution.faults
        if faults is None or not faults.possible or "total_mass" in self.solution.given:
            return None
        if self.mass is None or not self.odd_total(1):
            return None
        # A deck's densities may have been changed since it was solved.
        return None if self.balance is not None and self.balance.fitted else self.mass

    def agree(self, factors: Factors, others: Factors, tolerance: float | None = None) -> bool:
        """By default, the more closely the more reason there is to distrust the solver."""
        usual = 0.002 if self.faults.known else 0.01 if self.faults.possible else 0.03
        # The stated total may be as far too high as the factors are.
        mass = np.clip(4 * (others**2).sum(axis=0).max(), self._scale / 10, self._scale)
        rows = self.elastic
        return participation.agree(factors[rows], others[rows], mass, tolerance or usual)

    def gap(self, factors: Factors) -> float:
        rows = self.elastic
        return participation.difference(self.stated[rows], factors[rows], self._scale)

    def fault(self, right: Factors) -> str:
        return participation.how_far(self.stated[self.elastic], right[self.elastic])

    def shapes_bear_out(self, factors: Factors) -> bool:
        if self.balance is None or (mended := self.balance.mended(factors)) is None:
            return False
        return self.agree(factors, mended, 0.02) and self.balance.disagreement(factors) < CONFIRMED

    def shapes_refute(self) -> bool:
        """Whether the stated factors would take more mass, outside the mesh, than there can be."""
        if (balance := self.balance) is None:
            return False
        moments = balance.moments
        spare = 10 * moments.mass if self.total is None else self.total - moments.free_mass
        needed = balance.least_other_mass(self.stated)
        too_much = (needed > np.maximum(spare, 0) + 0.2 * moments.mass).any()
        return bool(too_much and balance.disagreement(self.stated) > REFUTED)

    def is_total(self, moments: Moments, times: float) -> bool:
        """Whether the stated total is `times` the mesh's, with or without the restrained mass."""
        if self.total is None:
            return False
        total = self.total / times
        low, high = (1 - _MASS_ERROR) * moments.free_mass, (1 + _MASS_ERROR) * moments.mass
        return bool(((low <= total) & (total <= high))[self._moving].all())

    def odd_total(self, times: float) -> str:
        """A sign of rotations that were counted as translations, in a total `times` too high."""
        if self.total is None or not self._moving.any():
            return ""
        totals = self.total[self._moving]
        if self.mass is not None:
            sign = f"the stated total mass is {totals.max() / self.mass:.3g} times the mesh's"
            return sign * bool(totals.max() > times * (1 + _MASS_ERROR) * self.mass)
        # Restraints that differ by axis hold a few per cent of the mass, and no more.
        uneven = totals.max() > 1.2 * totals.min()
        if self.balance is not None:  # which tells what they hold
            spare = (self.total - self.balance.moments.free_mass)[self._moving] / self._scale
            uneven = np.ptp(spare) > _MASS_ERROR and (uneven or spare.min() > _MASS_ERROR)
        return f"the total mass differs by axis ({listed(self.total)})" * bool(uneven)

    def signs(self) -> Iterator[str]:
        """Each reason to think that the solver's factors are wrong, as a clause."""
        yield from self.faults.known
        if self.faults.possible and (odd := self.odd_total(1)):
            yield odd
        if self.faults.may_be_tripled and self.balance is not None:
            # The modes, weighted by their factors, add up to a unit motion of the whole structure.
            moments = self.balance.moments
            motion = (self.stated * moments.factors).sum(axis=0).max()
            if motion > 1.8 * moments.mass > 0:
                yield f"the modes add up to {motion / moments.mass:.2g} times the base's motion"


def listed(total: np.ndarray) -> str:
    """One figure, if it serves for all the axes."""
    figures = [f"{mass:.4g}" for mass in total]
    return figures[0] if len({*figures}) == 1 else ", ".join(figures)
