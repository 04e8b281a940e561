"""The stated masses and participation factors, against the reactions and the shapes.

The solver's figures stand unless something that is known to be whole tells otherwise: reactions
that hold every restraint, or a mesh whose mass makes the modes orthonormal.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import Note
from jaxrel.formats.checks.masses.mesh import Balance, Factors, MeshMass, Moments
from jaxrel.formats.solutions.solution import Faults, Modes, Solution
from jaxrel.structures import participation
from jaxrel.structures.model_check import Outcome, Status
from jaxrel.structures.participation import DOUBT, MAY_BE_TRIPLED, NEW_TOTAL, TRIPLED

CONFIRMED, REFUTED = 0.03, 0.1
_MOST_MODES = 40  # whose orthonormality is worked out
_MASS_ERROR = 0.05

_REACTIONS, _THIRD = "from the reactions", "a third of those"
_REQUEST = "Write the displacements or the reactions of every mode, or give a static result."


class Evidence:
    """Factors are at unit modal mass, and those of the rigid-body modes are never compared."""

    def __init__(self, solution: Solution, table: Modes) -> None:
        self.solution, self.total, self.frequencies = solution, table.total_mass, table.frequencies
        self.users = bool(solution.given - {"total_mass"})
        self.faults = Faults() if self.users else solution.faults or Faults()
        self.elastic = table.elastic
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


class Verdict(NamedTuple):
    """Factors are at unit modal mass. What is None stays as it is stated."""

    status: Status
    finding: str
    factors: Factors | None = None
    mass: float | None = None
    rough_mass: bool = False


def checked_masses(solution: Solution, table: Modes) -> tuple[Modes, Outcome]:
    """The table, put right if need be. A doubt that remains is added to the solution's notes."""
    evidence = Evidence(solution, table)
    status, finding, factors, mass, rough_mass = _verdict(evidence)
    if factors is not None:
        participation = np.array(table.participation)
        participation[evidence.elastic] = (factors / evidence.root_mass)[evidence.elastic]
        table = table._replace(participation=participation)
    if mass is not None and "total_mass" not in solution.given:
        stated = "" if evidence.total is None else f", where {listed(evidence.total)} was stated"
        finding += f" {NEW_TOTAL} {'about ' * rough_mass}{mass:.4g}{stated}."
        table = table._replace(total_mass=np.full(3, mass))
    if status == "doubtful":
        solution.notes.insert(0, Note(DOUBT, finding))
    return table, Outcome("masses", status, finding)


def _verdict(evidence: Evidence) -> Verdict:
    given, own = evidence.solution.given, evidence.solution.modes.participation
    if "participation" not in given and ("density" in given or own is None):
        return _of_derived(evidence)
    found = _agreeing(evidence) or _by_shapes(evidence) or _by_reactions(evidence)
    found = found or _by_proportion(evidence)
    if found is None:
        return _unsettled(evidence)
    if evidence.users and found.factors is not None:
        return _doubt(evidence, f"those of the mode_table {evidence.fault(found.factors)}")
    return found


def _agreeing(evidence: Evidence) -> Verdict | None:
    """The usual case, which must be quick."""
    stated = evidence.stated
    for factors in evidence.reactions:
        if evidence.agree(stated, factors):
            return _passed(evidence, "the reactions", factors)
    for mesh in evidence.meshes[:1] * evidence.has_shapes:
        moments = mesh.nearest(stated)
        # Densities can be fitted to factors that are all too high, but not to the total as well.
        sound = not mesh.fitted or evidence.is_total(moments, 1)
        if sound and evidence.agree(stated, nearest := moments.nearest(stated)):
            return _passed(evidence, _shapes(mesh.fitted), nearest)
    return None


def _by_shapes(evidence: Evidence) -> Verdict | None:
    if (balance := evidence.balance) is None:
        return None
    if not evidence.solution.other_mass and balance.is_whole(evidence.stated):
        if evidence.agree(evidence.stated, nearest := balance.moments.nearest(evidence.stated)):
            return _passed(evidence, _shapes(balance.fitted), nearest)
        if evidence.solution.faults is not None or evidence.shapes_refute():
            return _from_whole_mesh(evidence, balance)
    for factors in filter(evidence.shapes_bear_out, evidence.reactions):
        mass = float(balance.moments.mass + balance.least_other_mass(factors).max())
        source = f"{_REACTIONS}, which the shapes bear out"
        return _replaced(evidence, factors, source, evidence.mass or mass, not evidence.mass)
    return None


def _from_whole_mesh(evidence: Evidence, balance: Balance) -> Verdict | None:
    """What the solver gives is closer than an integral, so long as the two agree."""
    faults, moments = evidence.faults, balance.moments
    exact = [(factors, _REACTIONS) for factors in evidence.reactions]
    unmixed = faults.tripled or (faults.may_be_tripled and not faults.known)
    if unmixed and evidence.is_total(moments, TRIPLED**2):
        exact.append((evidence.stated / TRIPLED, f"{_THIRD}, as the shapes confirm"))
    # With few modes a fit proves nothing by itself: some densities will always do.
    if not balance.fitted or len(balance.rows) > 2:
        exact.append((moments.factors, f"from {_shapes(balance.fitted)}"))
    for factors, source in exact:
        if evidence.agree(factors, moments.nearest(factors), 0.01):
            return _replaced(evidence, factors, source, float(moments.mass), balance.fitted)
    return None


def _by_reactions(evidence: Evidence) -> Verdict | None:
    """Or by the elements, where the shapes cannot tell."""
    solution, faults, mass = evidence.solution, evidence.faults, evidence.mass
    third = evidence.stated / TRIPLED
    ninth = None if evidence.total is None else evidence.total.max() / TRIPLED**2
    for factors in evidence.reactions * faults.may_be_tripled:
        if evidence.agree(third, factors, 0.03):
            return _replaced(evidence, factors, _REACTIONS, mass or ninth, not mass)
    if solution.reactions is not None:
        factors, balance = evidence.reactions[0], evidence.balance
        if solution.faults is not None or solution.other_stiffness == []:
            if balance is None or not balance.disagreement(factors) > REFUTED:
                return _replaced(evidence, factors, _REACTIONS, mass)
        elif solution.other_stiffness is None:  # else a spring to the ground may bear the rest
            return _doubt(evidence, f"by the reactions they {evidence.fault(factors)}")
    if faults.tripled and not evidence.odd_total(TRIPLED**2):
        source = f"{_THIRD}, as all the mass is in such elements"
        return _replaced(evidence, third, source, mass or ninth, not mass)
    return None


def _by_proportion(evidence: Evidence) -> Verdict | None:
    """Coarse C3D8I bricks hide some of a mode from their nodes, so its mass cannot be integrated.

    In a model of one part, one density must still give a third of the factors and a ninth of the
    total. With several, a light part of other bricks could go unseen.
    """
    faults, third = evidence.faults, evidence.stated / TRIPLED
    if not faults.may_be_tripled or faults.known or evidence.solution.other_mass:
        return None
    for mesh in (mesh for mesh in evidence.meshes if mesh.fitted and len(mesh.parts) == 1):
        moments = mesh.nearest(third)
        if evidence.is_total(moments, TRIPLED**2) and evidence.agree(third, moments.nearest(third)):
            source = f"{_THIRD}, as the shapes confirm"
            return _replaced(evidence, third, source, float(moments.mass), True)
    return None


def _unsettled(evidence: Evidence) -> Verdict:
    """Nothing gives the factors, but something may still tell for them or against them."""
    if signs := list(evidence.signs()):
        return _doubt(evidence, "; ".join(signs))
    if evidence.shapes_refute():
        return _doubt(evidence, "no mass that the modes allow would give them from the shapes")
    if (balance := evidence.balance) is not None and evidence.shapes_bear_out(evidence.stated):
        gap = balance.disagreement(evidence.stated)
        return Verdict(
            "passed",
            f"The participation factors agree with {_shapes(balance.fitted)} to {gap:.1%}, as far "
            "as the mass outside the solids lets them be compared.",
        )
    lack = "Nothing in the file gives the participation factors a second time."
    if evidence.reactions:
        lack = (
            "By the reactions in the file the participation factors "
            f"{evidence.fault(evidence.reactions[0])}, but other supports may bear the rest."
        )
    return Verdict("not-tested", f"{lack} {_remedy(evidence)}")


def _of_derived(evidence: Evidence) -> Verdict:
    """The factors are not the solver's: `settled` took them from the reactions or the mesh."""
    solution, factors = evidence.solution, "The participation factors"
    if solution.reactions is None:
        finding = f"{factors} are from the shapes and densities"
        if solution.modes.modal_mass is None:
            return Verdict("not-tested", f"{finding}. The file states no masses to compare.")
        return Verdict("passed", f"{finding}, which give the modal masses too.")
    reactions = evidence.reactions[0]
    if not evidence.users:
        if evidence.shapes_bear_out(reactions):
            return Verdict("passed", f"{factors} are {_REACTIONS}, and the shapes bear them out.")
        return Verdict("not-tested", f"{factors} are {_REACTIONS}. Nothing else gives them.")
    gap = evidence.gap(reactions)
    if gap > REFUTED and not solution.other_stiffness:
        reason = f"by the reactions, those from the density {evidence.fault(reactions)}"
        return _doubt(evidence, reason)
    finding = f"{factors} from the density are {gap:.1%} from those of the reactions."
    return Verdict("passed" if gap <= REFUTED else "not-tested", finding)


def _passed(evidence: Evidence, source: str, factors: Factors) -> Verdict:
    finding = f"The participation factors agree with {source} to {evidence.gap(factors):.1%}."
    if (better := evidence.better_total) is not None:
        return Verdict("corrected", finding, mass=better)
    if evidence.mass is not None and evidence.total is not None:
        stated = listed(evidence.total)
        finding += f" The total mass is stated as {stated}, and the mesh's is {evidence.mass:.4g}."
    return Verdict("passed", finding)


def _replaced(
    evidence: Evidence, factors: Factors, source: str, mass: float | None, rough: bool = False
) -> Verdict:
    causes = f" ({'; '.join(evidence.faults.known)})" * bool(evidence.faults.known)
    finding = (
        f"The stated participation factors {evidence.fault(factors)}{causes}. They are now "
        f"{source}.{' The total mass may be too high.' * (mass is None and bool(causes))}"
    )
    return Verdict("corrected", finding, factors, mass, rough)


def _doubt(evidence: Evidence, reason: str) -> Verdict:
    remedy = "Mend what was given, or leave it out." if evidence.users else _remedy(evidence)
    lead = "The participation factors may be wrong, and every stress with them"
    return Verdict("doubtful", f"{lead}: {reason}. {remedy}", mass=evidence.better_total)


def _remedy(evidence: Evidence) -> str:
    unknown = evidence.faults.may_be_tripled and not evidence.faults.known
    return f"{MAY_BE_TRIPLED} " * unknown + evidence.solution.requests.get("masses", _REQUEST)


def _shapes(fitted: bool) -> str:
    return "the shapes and fitted densities" if fitted else "the shapes and densities"
