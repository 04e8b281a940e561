"""Plane stress, plane strain and axisymmetric models, which cannot follow the base every way."""

from dataclasses import replace

import numpy as np

from jaxrel.formats.calculix.dat import FrequencyTables
from jaxrel.formats.calculix.deck import Deck
from jaxrel.formats.solutions.solution import Locations

_PLANE_TYPES = ("CPS", "CPE", "CAX")


def held_axes(deck: Deck | None, tables: FrequencyTables | None, locations: Locations) -> str:
    """A plane model is held along z. An axisymmetric one is held along x too: the solver's factors
    there are for a base that swells, not for one that shakes."""
    if deck is not None:
        families = {name[:3] for name in deck.continua}
        return "xz" if "CAX" in families else "z" * (families <= {*_PLANE_TYPES})
    if tables is None:
        return ""
    # A plane stress model swells through its thickness, which the solver counts as a fifth or a
    # third of its mass along z.
    swelling = tables.total_mass[2] / max(tables.total_mass.max(), np.finfo(float).tiny)
    if swelling > 0.5 or not _is_mirrored(locations):
        return ""
    return "z" if swelling > 0.19 or not _has_hoop_stress(locations) else "xz"


def still_along_z(tables: FrequencyTables) -> FrequencyTables:
    """The solver's figures along z are those of the swelling."""
    in_plane = np.array([1, 1, 0])
    return replace(
        tables,
        participation={mode: row * in_plane for mode, row in tables.participation.items()},
        effective_mass={mode: row * in_plane for mode, row in tables.effective_mass.items()},
        total_mass=tables.total_mass[[0, 1, 1]],
    )


def is_wedge(points: np.ndarray) -> bool:
    """CalculiX turns an axisymmetric mesh into a wedge that spans a degree either side of z = 0."""
    half_width = points[:, 0].max() * np.tan(np.radians(1))
    return bool(np.isclose(np.abs(points[:, 2]).max(), half_width, rtol=1e-3, atol=0))


def _is_mirrored(locations: Locations) -> bool:
    """Whether every cell is centred on z = 0, and no mode shears across that plane."""
    assert locations.mesh is not None and locations.stress is not None
    z, stress = np.asarray(locations.mesh.points)[:, 2], locations.stress
    centres = (z[nodes].mean(axis=1) for nodes in locations.mesh.cells.values())
    if any(np.abs(each).max() > 1e-4 * np.abs(z).max() for each in centres):
        return False
    return bool(
        np.abs(stress[..., 4:].sum(axis=0)).max() <= 1e-6 * np.abs(stress).sum(axis=0).max()
    )


def _has_hoop_stress(locations: Locations) -> bool:
    """In plane strain the stress along z follows from the others, but for nodes between parts.
    Thick plane stress elements may be mistaken, which errs on the safe side."""
    assert locations.mesh is not None and locations.stress is not None
    x, z = locations.mesh.points[:, 0], locations.mesh.points[:, 2]
    if np.ptp(z) > 0:
        return is_wedge(locations.mesh.points)
    if x.min() < -1e-6 * np.abs(x).max():
        return False
    _, node, sharers = np.unique(locations.ids, return_inverse=True, return_counts=True)
    for part in np.unique(locations.parts):
        stress = locations.stress[(locations.parts == part) & (sharers[node] == 1), :10]
        others, along = stress[..., [0, 1, 3]].reshape(-1, 3), stress[..., 2].ravel()
        misfit = along - others @ np.linalg.lstsq(others, along)[0]
        if np.linalg.norm(misfit) > 0.02 * np.linalg.norm(stress):
            return True
    return False
