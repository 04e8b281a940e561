"""The stated masses and participation factors, against the reactions and the shapes.

The solver's figures stand unless something that is known to be whole tells otherwise: reactions
that hold every restraint, or a mesh whose mass makes the modes orthonormal.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import Note
from jaxrel.formats.checks.masses_mesh import Balance, Factors, MeshMass, Moments
from jaxrel.formats.solutions.solution import Faults, ModeTable, Solution
from jaxrel.structures.model_check import Outcome, Status
from jaxrel.structures.participation import (
    DOUBT,
    MAY_BE_TRIPLED,
    TRIPLED,
    agree,
    difference,
    how_far,
)
from jaxrel.structures.rigid import elastic_modes

_MOST_MODES = 40  # whose orthonormality is worked out
_MASS_ERROR = 0.05
_CONFIRMED, _REFUTED = 0.03, 0.1
_THIRD = "a third of those"
_REQUEST = "Write the displacements or the reactions of every mode, or give a static result."


class Verdict(NamedTuple):
    """Factors are for unit modal mass. What is None stays as it is stated."""

    status: Status
    finding: str
    factors: Factors | None = None
    mass: float | None = None


def checked_masses(solution: Solution, table: ModeTable) -> tuple[ModeTable, Outcome]:
    """The table, put right if need be. A doubt that remains is added to the solution's notes."""
    if "grounded" in solution.extras:
        return table, Outcome("masses", "not-tested", "The model is as it was saved.")
    evidence = _Evidence(solution, table)
    status, finding, factors, mass = evidence.verdict()
    if factors is not None:
        participation = np.array(table.participation)
        participation[evidence.elastic] = (factors / evidence.root_mass)[evidence.elastic]
        table = replace(table, participation=participation, effective_mass=None)
    if mass is not None:
        table = replace(table, total_mass=np.full(3, mass))
    if status == "doubtful":
        solution.notes.insert(0, Note(DOUBT, finding))
    return table, Outcome("masses", status, finding)


class _Evidence:
    """All at unit modal mass, with nothing for the rigid-body modes but what is stated."""

    def __init__(self, solution: Solution, table: ModeTable) -> None:
        assert table.frequencies is not None and table.participation is not None
        assert table.modal_mass is not None
        self.solution, self.total, self.frequencies = solution, table.total_mass, table.frequencies
        self.users = bool(solution.given - {"total_mass"})
        self.faults = solution.faults or Faults()
        if self.users:  # only the total is still the solver's
            self.faults = Faults(possible=self.faults.possible)
        self.elastic = np.zeros(len(table.numbers), bool)
        self.elastic[elastic_modes(table.frequencies, table.numbers)[0]] = True  # type: ignore[arg-type]
        self.root_mass = np.sqrt(table.modal_mass)[:, None]
        self.stated = table.participation * self.root_mass
        self.meshes = MeshMass.each(solution, table.modal_mass)
        self.has_shapes = solution.nodes is not None and solution.nodes.shapes is not None
        moved = (self.stated**2).sum(axis=0)
        self.scale = max(moved.max(), 0 if self.total is None else np.median(self.total))
        # A total along an axis in which nothing moves, as across a plane model, is of no account.
        self.moving = moved > 0.01 * moved.max()
        suspect = self.faults.possible and not self.users
        self.tolerance = 0.002 if self.faults.known else 0.01 if suspect else 0.03

    def verdict(self) -> Verdict:
        given = self.solution.given
        if "participation" not in given and (
            "density" in given or self.solution.modes.participation is None
        ):
            return self._of_derived()
        found = self._agreeing() or self._by_balance() or self._without_shapes() or self._open()
        if self.users and found.factors is not None:
            return self._doubt(f"those of the mode_table {self._fault(found.factors)}")
        return found

    def _agreeing(self) -> Verdict | None:
        """The usual case, which must be quick."""
        for factors in self._reactions:
            if self._agree(self.stated, factors):
                return self._passed("the reactions", factors)
        for mesh in self.meshes[:1] * self.has_shapes:
            moments = mesh.nearest(self.stated)
            # Any density can be fitted to factors that are all too high, but not to the total too.
            if not mesh.fitted or self._is_total(moments, 1):
                nearest = moments.nearest(self.stated)
                if self._agree(self.stated, nearest):
                    return self._passed(_shapes(mesh.fitted), nearest)
        return None

    def _by_balance(self) -> Verdict | None:
        if (balance := self._balance) is None:
            return None
        moments, source = balance.moments, _shapes(balance.fitted)
        whole = not self.solution.other_mass and balance.is_whole(self.stated)
        nearest = moments.nearest(self.stated)
        if whole and self._agree(self.stated, nearest):
            return self._passed(source, nearest)
        if whole and (self.solution.faults is not None or self._is_refuted(balance)):
            return self._from_whole_mesh(balance)
        for factors in self._reactions:
            if self._bears_out(balance, factors):
                mass = moments.mass + balance.least_other_mass(factors).max()
                source = "from the reactions, which the shapes bear out"
                return self._replaced(factors, source, self._mass or mass, self._mass is None)
        return None

    def _from_whole_mesh(self, balance: Balance) -> Verdict | None:
        """What the solver gives is closer than an integral, so long as the two agree."""
        moments, third = balance.moments, self.stated / TRIPLED
        exact = [(factors, "from the reactions") for factors in self._reactions]
        if self.faults.tripled or (self.faults.may_be_tripled and not self.faults.known):
            exact += [(third, f"{_THIRD}, as the shapes confirm")] * self._is_total(
                moments, TRIPLED**2
            )
        for factors, source in exact:
            if self._agree(factors, moments.nearest(factors), 0.01):
                return self._replaced(factors, source, moments.mass, balance.fitted)
        # With few modes a fit proves nothing: some densities will always do.
        if balance.fitted and len(balance.rows) < 3:
            return None
        source = f"from {_shapes(balance.fitted)}"
        return self._replaced(moments.factors, source, moments.mass, balance.fitted)

    def _without_shapes(self) -> Verdict | None:
        solution, third, mass = self.solution, self.stated / TRIPLED, self._mass
        if self.faults.may_be_tripled and self.total is not None:
            ninth = self.total.max() / TRIPLED**2
            for factors in self._reactions:
                if self._agree(third, factors, 0.03):
                    return self._replaced(factors, "from the reactions", mass or ninth, not mass)
        if solution.reactions is not None:
            if solution.faults is not None or solution.other_stiffness == []:
                balance = self._balance
                if balance is None or not balance.disagreement(self._reactions[0]) > _REFUTED:
                    return self._replaced(self._reactions[0], "from the reactions", mass)
            elif solution.other_stiffness is None:  # else a grounded spring may bear the rest
                return self._doubt(f"by the reactions they {self._fault(self._reactions[0])}")
        if self.faults.tripled and not self._odd_total(TRIPLED**2):
            source = f"{_THIRD}, as all the mass is in such elements"
            return self._replaced(third, source, mass or ninth, not mass)
        return None

    def _open(self) -> Verdict:
        """Nothing gives the factors, but something may still tell against them."""
        balance = self._balance
        if signs := list(self._signs()):
            return self._doubt("; ".join(signs))
        if balance is not None and self._is_refuted(balance):
            return self._doubt("no mass that the modes allow would give them from the shapes")
        if balance is not None and self._bears_out(balance, self.stated):
            gap = balance.disagreement(self.stated)
            finding = (
                f"The participation factors agree with {_shapes(balance.fitted)} to {gap:.1%}, "
                "as far as the mass outside the solids lets them be compared."
            )
            return Verdict("passed", finding)
        lack = "Nothing in the file gives the participation factors a second time."
        if self.solution.set_reactions:
            lack = (
                f"By the reactions in the file the participation factors "
                f"{self._fault(self._reactions[0])}, but those may not be of all the restraints."
            )
        risk = f" {MAY_BE_TRIPLED}" * self.faults.may_be_tripled
        return Verdict("not-tested", f"{lack}{risk} {self._request}")

    def _of_derived(self) -> Verdict:
        """The factors are not the solver's: `settled` took them from the reactions or the mesh."""
        if self.solution.reactions is None:
            finding = "The participation factors are from the shapes and densities"
            if self.solution.modes.modal_mass is None:
                return Verdict("not-tested", f"{finding}. The file states no masses to compare.")
            return Verdict("passed", f"{finding}, which give the modal masses too.")
        reactions = self._reactions[0]
        if not self.users:
            finding = "The participation factors are from the reactions"
            if self._balance is None or not self._bears_out(self._balance, reactions):
                return Verdict("not-tested", f"{finding}. Nothing in the file gives them again.")
            return Verdict("passed", f"{finding}, and the shapes bear them out.")
        gap = difference(*self._of_elastic(self.stated, reactions), self.scale)
        if gap > _REFUTED and not self.solution.other_stiffness:
            return self._doubt(f"those from the density {self._fault(reactions)}, by the reactions")
        finding = f"The participation factors from the density are {gap:.1%} from the reactions'."
        return Verdict("passed" if gap <= _REFUTED else "not-tested", finding)

    def _signs(self) -> Iterator[str]:
        yield from self.faults.known
        if self.faults.possible and not self.users and (odd := self._odd_total(1)):
            yield odd
        elif self.faults.possible and not self.users and self._has_uneven_point_masses():
            assert self.total is not None
            yield f"the total mass differs by axis ({_listed(self.total)}), as with a rigid body"
        if self.faults.may_be_tripled and self._balance is not None:
            # The modes, weighted by their factors, add up to a unit motion of the whole structure.
            moments = self._balance.moments
            motion = (self.stated * moments.factors).sum(axis=0).max()
            if motion > 1.8 * moments.mass:
                yield f"the modes add up to {motion / moments.mass:.2g} times the base's motion"

    def _odd_total(self, times: float) -> str:
        """A sign of rotations that were counted as translations, in a total `times` too high."""
        if self.total is None or not self.moving.any():
            return ""
        totals = self.total[self.moving]
        if self._mass is not None:
            sign = f"the total mass is {totals.max():.4g}, and the mesh's {self._mass:.4g}"
            return sign * bool(totals.max() > times * (1 + _MASS_ERROR) * self._mass)
        # Restraints that differ by axis hold a few per cent of the mass, and no more.
        sign = f"the total mass differs by axis ({_listed(self.total)})"
        return sign * bool(totals.max() > 1.2 * totals.min())

    def _has_uneven_point_masses(self) -> bool:
        if self.total is None or self._balance is None or not self.moving.any():
            return False
        spare = (self.total - self._balance.moments.free_mass)[self.moving] / self.scale
        return bool(spare.min() > _MASS_ERROR and np.ptp(spare) > _MASS_ERROR)

    def _bears_out(self, balance: Balance, factors: Factors) -> bool:
        mended = balance.mended(factors)
        close = mended is not None and self._agree(factors, mended, 0.02)
        return close and balance.disagreement(factors) < _CONFIRMED

    def _is_refuted(self, balance: Balance) -> bool:
        """Whether the factors would take more mass, outside the mesh, than there can be."""
        moments = balance.moments
        spare = 10 * moments.mass if self.total is None else self.total - moments.free_mass
        needed = balance.least_other_mass(self.stated)
        too_much = (needed > np.maximum(spare, 0) + 0.2 * moments.mass).any()
        return bool(too_much and balance.disagreement(self.stated) > _REFUTED)

    def _is_total(self, moments: Moments, times: float) -> bool:
        if self.total is None:
            return False
        total = self.total / times
        low, high = (1 - _MASS_ERROR) * moments.free_mass, (1 + _MASS_ERROR) * moments.mass
        return bool(((low <= total) & (total <= high))[self.moving].all())

    def _passed(self, source: str, factors: Factors) -> Verdict:
        gap = difference(*self._of_elastic(self.stated, factors), self.scale)
        finding, mass = f"The participation factors agree with {source} to {gap:.1%}.", self._mass
        if mass is None or self.total is None or not self.moving.any():
            return Verdict("passed", finding)
        too_high = self.total[self.moving].max() > (1 + _MASS_ERROR) * mass
        solvers = self.faults.possible and "total_mass" not in self.solution.given
        if too_high and solvers and self._mass_is_borne_out:
            return Verdict("corrected", f"{finding} {self._mass_change(mass, False)}", None, mass)
        totals = f"The total mass is stated as {_listed(self.total)}, and the mesh's is {mass:.4g}."
        return Verdict("passed", f"{finding} {totals}")

    def _replaced(
        self, factors: Factors, source: str, mass: float | None, estimated: bool = False
    ) -> Verdict:
        causes = f" ({'; '.join(self.faults.known)})" * bool(self.faults.known)
        finding = (
            f"The stated participation factors {self._fault(factors)}{causes}. They are now "
            f"{source}."
        )
        if "total_mass" in self.solution.given:
            return Verdict("corrected", finding, factors)
        if mass is None:
            return Verdict("corrected", f"{finding} The total mass may be too high.", factors)
        finding = f"{finding} {self._mass_change(mass, estimated)}"
        return Verdict("corrected", finding, factors, float(mass))

    def _mass_change(self, mass: float, estimated: bool) -> str:
        stated = "" if self.total is None else f", where {_listed(self.total)} was stated"
        return f"The total mass is {'about ' * estimated}{mass:.4g}{stated}."

    def _doubt(self, reason: str) -> Verdict:
        remedy = "Mend what was given, or leave it out." if self.users else self._request
        lead = "The participation factors may be wrong, and every stress with them"
        return Verdict("doubtful", f"{lead}: {reason}. {remedy}")

    def _fault(self, factors: Factors | None) -> str:
        assert factors is not None
        return how_far(*self._of_elastic(self.stated, factors))

    def _agree(self, factors: Factors, others: Factors, tolerance: float | None = None) -> bool:
        # The stated total may be as far too high as the factors are.
        mass = min(self.scale, max(4 * (others**2).sum(axis=0).max(), self.scale / 10))
        return agree(*self._of_elastic(factors, others), mass, tolerance or self.tolerance)

    def _of_elastic(self, *factors: Factors) -> list[Factors]:
        return [each[self.elastic] for each in factors]

    @property
    def _request(self) -> str:
        return self.solution.requests.get("masses", _REQUEST)

    @cached_property
    def _reactions(self) -> list[Factors]:
        """As factors. Those that the reader vouches for come first."""
        whole = [] if self.solution.reactions is None else [self.solution.reactions]
        eigenvalues = np.where(self.elastic, (2 * np.pi * self.frequencies) ** 2, np.inf)
        forces = [*whole, *self.solution.set_reactions]
        return [-force / eigenvalues[:, None] / self.root_mass for force in forces]

    @cached_property
    def _mass(self) -> float | None:
        """By the file's own densities, if they cover all of it."""
        known = self.meshes and not self.meshes[0].fitted and not self.solution.other_mass
        return self.meshes[0].mass if known else None

    @property
    def _mass_is_borne_out(self) -> bool:
        """A deck's densities may have been changed since it was solved."""
        assert self._mass is not None
        if self._balance is not None:
            return not self._balance.fitted
        return bool((self.stated**2).sum(axis=0).max() <= self._mass)

    @cached_property
    def _balance(self) -> Balance | None:
        """By the file's densities, unless fitted ones make the modes orthonormal and they do not."""
        rows = np.flatnonzero(self.elastic)
        rows = np.sort(rows[np.argsort(-(self.stated[rows] ** 2).sum(axis=1))[:_MOST_MODES]])
        found = []
        for mesh in self.meshes * self.has_shapes:
            found.append(balance := mesh.balance(rows))
            if self.solution.other_mass or balance.is_whole(self.stated):
                return balance
        return found[0] if found else None


def _shapes(fitted: bool) -> str:
    return "the shapes and fitted densities" if fitted else "the shapes and densities"


def _listed(total: np.ndarray) -> str:
    return ", ".join(dict.fromkeys(f"{mass:.4g}" for mass in total))
