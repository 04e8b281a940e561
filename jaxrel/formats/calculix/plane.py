"""Plane stress, plane strain and axisymmetric models, which cannot follow the base every way."""

from dataclasses import replace

import numpy as np

from jaxrel.formats.calculix.dat import FrequencyTables
from jaxrel.formats.calculix.deck import CONTINUUM, Deck
from jaxrel.formats.solutions.solution import Locations

_PLANE_TYPES = ("CPS", "CPE", "CAX")
_ROUND_OFF = 1e-10  # of a mass


def held_axes(deck: Deck | None, tables: FrequencyTables | None, locations: Locations) -> str:
    """A plane model is held along z. An axisymmetric one is held along x too: the solver's factors
    there are for a base that swells, not for one that shakes."""
    if deck is not None:
        families = {name[:3] for name in deck.elements if CONTINUUM.fullmatch(name)}
        return "xz" if "CAX" in families else "z" * (families <= {*_PLANE_TYPES})
    if tables is None:
        return ""
    # A plane stress model swells through its thickness, which the solver counts as mass along z.
    most, swelling = tables.total_mass.max(), tables.total_mass[2]
    if swelling > most / 2 or max(m[2] for m in tables.effective_mass.values()) > _ROUND_OFF * most:
        return ""
    noise = 0.15 if swelling > _ROUND_OFF * most else 1e-4
    return "xz" if _has_hoop_stress(locations, noise) else "z"


def with_mass_along_z(tables: FrequencyTables) -> FrequencyTables:
    """So that a load along z finds all the mass missing from the modes."""
    return replace(tables, total_mass=tables.total_mass[[0, 1, 1]])


def _has_hoop_stress(locations: Locations, noise: float) -> bool:
    """In plane strain the stress along z follows from the others, but for nodes between parts.
    In plane stress it is only roughly 0."""
    assert locations.mesh is not None and locations.stress is not None
    x, z = locations.mesh.points[:, 0], locations.mesh.points[:, 2]
    if np.ptp(z) > 0:
        return bool(np.isclose(np.abs(z).max(), x.max() * np.tan(np.radians(1)), rtol=1e-3, atol=0))
    if x.min() < -1e-6 * np.abs(x).max():
        return False
    _, node, sharers = np.unique(locations.ids, return_inverse=True, return_counts=True)
    for part in np.unique(locations.parts):
        stress = locations.stress[(locations.parts == part) & (sharers[node] == 1), :10]
        others, along = stress[..., [0, 1, 3]].reshape(-1, 3), stress[..., 2].ravel()
        misfit = along - others @ np.linalg.lstsq(others, along)[0]
        if np.linalg.norm(misfit) > noise * np.linalg.norm(stress):
            return True
    return False
