"""Where a solution's missing factors come from, whichever reader made it."""

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.solutions.factors import settled
from jaxrel.formats.solutions.solution import Elements, ModeTable, Nodes, Solution
from tests.formats import model_files as made

BAR = made.Bar()
REQUESTS = {"participation": "Ask for factors.", "modal_mass": "Ask for masses."}


def solution(scale=1.0, stated=True, mesh=True, borne=1.0):
    """The clamp's force in the mode `a sin(k x)` is `-E A a k`."""
    waves = 2 * np.pi * BAR.frequencies / made.WAVE_SPEED
    force = -made.DENSITY * made.WAVE_SPEED**2 * np.sqrt(2 / BAR.mass) * waves * scale
    masses = np.ones(2) * scale**2 if stated else None
    found = Solution("any", REQUESTS, modes=ModeTable(np.array([1, 2]), BAR.frequencies, masses))
    found.reactions = borne * force[:, None] * [1, 0, 0]
    if mesh:
        found.nodes = Nodes(BAR.node_ids, BAR.points, BAR.shapes * np.reshape(scale, (-1, 1)))
        density = np.full(BAR.bricks, made.DENSITY)
        found.solids = [Elements("hexahedron", BAR.ids, BAR.parts, BAR.cells, density)]
    return found


@pytest.mark.parametrize("mesh", [False, True])
def test_reactions_give_the_factors_and_the_mesh_the_total_mass(mesh):
    scale = np.array([3.0, -0.2])
    table = settled(solution(scale, mesh=mesh))
    np.testing.assert_allclose(table.participation, BAR.factors / scale[:, None], rtol=1e-12)
    assert table.total_mass == (pytest.approx([BAR.mass] * 3) if mesh else None)


def test_a_mesh_that_lacks_mass_gives_no_total_and_stops_nothing():
    found = solution()
    found.solids[0].density[12:] = 0
    table = settled(found)
    np.testing.assert_allclose(table.participation, BAR.factors, rtol=1e-12)
    assert table.total_mass is None


def test_reactions_assume_no_modal_mass():
    with pytest.raises(rel.InputError, match=r"has no modal masses, .*mesh\. Ask for masses\. A"):
        settled(solution(stated=False, mesh=False))
    table = settled(solution(stated=False))
    np.testing.assert_allclose(table.participation, BAR.factors, rtol=1e-12)


def test_reactions_check_the_mass_of_unit_maximum_modes():
    found = solution(1 / np.abs(BAR.shapes).max(axis=(0, 2)), stated=False)
    table = settled(found)
    normalised = table.participation * np.sqrt(table.modal_mass)[:, None]
    np.testing.assert_allclose(normalised, BAR.factors, rtol=4e-3)
    assert not found.notes


def test_reactions_that_miss_a_support_are_refused():
    with pytest.raises(rel.InputError, match="reactions and its mesh give different"):
        settled(solution(borne=0.5))
    with pytest.raises(rel.InputError, match="no participation factors"):
        settled(solution(borne=0.0, mesh=False))


def test_a_rigid_body_mode_divides_nothing():
    found = solution(mesh=False)
    found.modes.frequencies = BAR.frequencies * [0, 1]
    table = settled(found)
    np.testing.assert_allclose(table.participation, BAR.factors * [[0], [1]], rtol=1e-12)
