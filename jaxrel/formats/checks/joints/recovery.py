"""Each part's stress at its joints, from its own elements and the displacements.

Nothing is taken on trust. A part's material and type of element are those that give back the
file's stress beside the joint, and what they miss there is their error: from the file's few digits,
an anisotropic material or an uneven temperature.
"""

from collections.abc import Iterator, Mapping
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxrel.formats.checks.joints.layout import Joints, Stress, ratio, size, slots_of
from jaxrel.formats.solutions.solution import Locations, Properties, Solution
from jaxrel.structures.interpolation import NORMAL
from jaxrel.structures.nodal_strain import SCHEMES, Medium, add_strains

# Of a part's greatest stress at its joints, in each mode.
_TOLERANCE = 0.02
_SAMPLES = 24
_WRONG = 0.05
# CalculiX extrapolates with weights of four digits, so nothing agrees much better than this.
_AGREEMENT = 1e-4
_LAST_DIGIT = 1e-5
_INCOMPATIBLE = ("C3D8I", "S4", "B31")

Schemes = Mapping[str, str]  # for each kind of cell, a key of its `SCHEMES`


class Law(NamedTuple):
    """How a part's displacements give its stress, and that stress's error in each mode."""

    schemes: Schemes
    medium: Medium
    error: Float[np.ndarray, " mode"]
    thermal: Float[np.ndarray, "mode 6"] | float = 0.0  # the stress of a uniform temperature
    slack: float = _TOLERANCE / 4  # the share of the solver's average that it may miss


def recovered(
    joints: Joints,
    locations: Locations,
    solution: Solution,
    frequencies: Float[np.ndarray, " mode"],
) -> tuple[Stress, Bool[np.ndarray, "row mode"]]:
    """The stresses at the joints' rows, and which of them can be relied on."""
    assert locations.stress is not None
    average = locations.stress[joints.rows]
    own, sizes = np.zeros(average.shape), size(average)
    # A part with no law is left what the others do not take.
    error = np.tile(10 * sizes.max(axis=0), (len(own), 1))
    slack = np.zeros((len(own), 1))
    names, index = np.unique(locations.parts[joints.rows], return_inverse=True)
    for number, name in enumerate(names.tolist()):
        part, rows = _Part(joints, locations, name, frequencies), np.flatnonzero(index == number)
        material = solution.materials.get(name, Properties())
        if (law := part.law(material, solution.element_types.get(name, set()))) is not None:
            stress = part.strain(joints.rows[rows], law.schemes, law.medium) @ law.medium.moduli
            good = np.isfinite(stress).all(axis=(1, 2)) & part.covers(joints.rows[rows])
            own[rows[good]], error[rows[good]] = stress[good] + law.thermal, law.error
            slack[rows] = law.slack
    miss, balance = joints.miss(own, average), joints.balance(error**2)
    own += balance.gain[..., None] * miss
    # A miss far beyond the parts' errors shows a fault at the node itself, in any one of them.
    # Round-off alone reaches twelve times its mean where the displacements are greatest.
    allowed = 15 * np.sqrt(balance.expected) + slack * sizes
    excess = np.maximum(size(miss) - allowed, 0) * joints.whole[:, None]
    error = np.sqrt(balance.variance) + ratio(excess, joints.weights[:, None])
    level = np.zeros((len(names), own.shape[1]))
    np.maximum.at(level, index, size(own) - 3 * error)
    unread = joints.weights == 0
    own[unread], error[unread] = average[unread], 0
    return own, error <= _TOLERANCE * level[index]


class _Part:
    def __init__(
        self, joints: Joints, locations: Locations, name: str, frequencies: np.ndarray
    ) -> None:
        assert locations.stress is not None and locations.shapes is not None
        self.joints, self.stress, self.shapes = joints, locations.stress, locations.shapes
        self.eigenvalues = (2 * np.pi * frequencies) ** 2
        self.static = not frequencies.any()
        own = locations.parts == name
        cells = {kind: rows[own[rows[:, 0]]] for kind, rows in joints.cells.items()}
        self.cells = {kind: rows for kind, rows in cells.items() if len(rows) and kind in SCHEMES}
        self.others = [rows.ravel() for kind, rows in cells.items() if kind not in SCHEMES]
        self.at_joints = dict(self._touching(joints.slots))

    def _touching(self, slots: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        for kind, cells in self.cells.items():
            if (touches := (slots[cells] >= 0).any(axis=1)).any():
                yield kind, cells[touches]

    def covers(self, rows: np.ndarray) -> np.ndarray:
        """Whether the strain of every element at each location is known."""
        return ~np.isin(rows, np.concatenate([rows[:0], *self.others]))

    def strain(self, rows: np.ndarray, schemes: Schemes, medium: Medium) -> Stress:
        slots, points = slots_of(rows, len(self.stress)), self.joints.points
        total = np.zeros((len(rows), 6, self.shapes.shape[1]))
        for kind, cells in self._touching(slots):
            add_strains(
                total, SCHEMES[kind][schemes[kind]], cells, points, self.shapes, slots, medium
            )
        return total.swapaxes(1, 2) / self.joints.counts[rows, None, None]

    def law(self, material: Properties, types: set[str]) -> Law | None:
        """The one that best gives the stress at a sample of the part's own nodes by its joints."""
        if not self.at_joints:
            return None
        stated = self._stated(material, types)
        rows = np.unique(np.concatenate([cells.ravel() for cells in self.at_joints.values()]))
        rows = rows[(self.joints.slots[rows] < 0) & self.covers(rows)]
        if not len(rows):  # in a thin layer only the solver's average can check the deck
            laws = (Law(*each, self._round_off(each[1]), slack=3 * _AGREEMENT) for each in stated)
            return next(laws, None)
        rows = np.random.default_rng(0).permutation(rows)[:_SAMPLES]
        level, best, least = _rms(size(self.stress[rows])), None, np.inf
        for schemes, medium in chain(stated, self._fitted(rows)):
            miss, thermal = self._miss(rows, schemes, medium)
            error = _rms(size(miss))
            if (misfit := np.median(ratio(error, level))) < least and np.isfinite(error).all():
                # A law that is plainly wrong here may be far more so at the joint.
                error = np.where(error > _WRONG * level, 100 * error, error + _AGREEMENT * level)
                best, least = Law(schemes, medium, error, thermal), misfit
            if least < 10 * _AGREEMENT:
                break
        return best

    def _stated(self, material: Properties, types: set[str]) -> Iterator[tuple[Schemes, Medium]]:
        young, poisson, density = material
        if young > 0 and -1 < poisson < 0.5:
            named = {_scheme_of(name) for name in types}
            schemes = {
                kind: min(named & SCHEMES[kind].keys(), default="full") for kind in self.cells
            }
            inertia = np.nan_to_num(density) * self.eigenvalues
            yield schemes, Medium(young / (3 - 6 * poisson), young / (2 + 2 * poisson), inertia)

    def _fitted(self, rows: np.ndarray) -> Iterator[tuple[Schemes, Medium]]:
        massless = Medium(2, 1, 0 * self.eigenvalues)
        for choice in product(*(SCHEMES[kind] for kind in self.cells)):
            schemes = dict(zip(self.cells, choice, strict=True))
            strain = self.strain(rows, schemes, massless)
            medium = Medium(*_moduli(self.stress[rows], strain, self.static), massless.inertia)
            if 0 < medium.shear < np.inf:
                searched = "incompatible" in choice
                yield schemes, self._refined(rows, schemes, medium) if searched else medium

    def _refined(self, rows: np.ndarray, schemes: Schemes, start: Medium) -> Medium:
        """Incompatible modes depend on the material, so its constants must be searched for."""
        from scipy.optimize import least_squares  # slow to import, and seldom needed

        extent = np.ptp(self.joints.points, axis=0).max()
        inertia = start.shear / extent**2 * ratio(self.eigenvalues, self.eigenvalues.min())

        def medium(x: np.ndarray) -> Medium:
            bulk, shear = start.shear * np.exp(x[:2])
            return Medium(bulk, shear, x[2] * inertia)

        def misses(x: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self._miss(rows, schemes, medium(x))[0])

        first = np.array([np.log(np.clip(np.nan_to_num(start.bulk / start.shear), 0.5, 1e3)), 0, 0])
        weights = ratio(1, _rms(size(misses(first))))[:, None]
        found = least_squares(
            lambda x: (weights * misses(x)).ravel(), first, x_scale="jac", ftol=1e-3, max_nfev=8
        )
        return medium(found.x)

    def _miss(
        self, rows: np.ndarray, schemes: Schemes, medium: Medium
    ) -> tuple[Stress, np.ndarray]:
        """What the law leaves of the file's stress, and what a uniform temperature explains."""
        miss = self.stress[rows] - self.strain(rows, schemes, medium) @ medium.moduli
        thermal = np.outer(miss.mean(axis=0) @ NORMAL / 3, NORMAL) * self.static
        return miss - thermal, thermal

    def _round_off(self, medium: Medium) -> Float[np.ndarray, " mode"]:
        """What the last of six digits does to the stress."""
        cells = np.concatenate([cells[:, :4] for cells in self.at_joints.values()])
        points = [self.joints.points[cells[:, :5]] for cells in self.at_joints.values()]
        edges = np.concatenate([np.linalg.norm(np.diff(x, axis=1), axis=2).min(1) for x in points])
        strain = _rms(ratio(np.abs(self.shapes[cells[:, 0]]).max(axis=2), edges[:, None]))
        return _LAST_DIGIT * (medium.moduli[0, 0] * strain + _rms(size(self.stress[cells[:, 0]])))


def _scheme_of(element_type: str) -> str:
    if element_type in _INCOMPATIBLE:
        return "incompatible"
    return "reduced" if element_type.endswith("R") else "full"


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=0))


def _slope(x: Stress, y: Stress, weights: Float[np.ndarray, " mode"]) -> float:
    return np.einsum("rmc,rmc,m", x, y, weights) / np.einsum("rmc,rmc,m", x, x, weights)


def _moduli(stress: Stress, strain: Stress, static: bool) -> tuple[float, float]:
    """In bulk and in shear. Strain has the noise, so it is fitted to the stress, and a mode counts
    by how little of it there is."""
    weights = ratio(1, (strain**2).sum(axis=(0, 2)))
    pressure, swelling = (stress @ NORMAL / 3)[..., None], (strain @ NORMAL)[..., None]
    distortion = (strain - swelling / 3 * NORMAL) * (1 + NORMAL)
    shear = 1 / _slope(stress - pressure * NORMAL, distortion, weights)
    if static:  # a uniform temperature swells it throughout
        pressure, swelling = pressure - pressure.mean(axis=0), swelling - swelling.mean(axis=0)
    return 1 / _slope(pressure, swelling, weights), shear
