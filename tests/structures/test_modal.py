import numpy as np
import pytest
from scipy.linalg import eigh

import jaxrel as rel
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.quantity import choose_quantity


def model(frequencies=(10.0, 20.0), **options):
    count = len(frequencies)
    arrays = {"participation": np.ones((count, 3)), "stress": np.ones((3, count, 6))}
    return rel.ModalModel(frequencies, **{**arrays, "units": "m-kg-s", **options})


def test_modes_come_to_unit_modal_mass():
    # A shape 3 times too large has 9 times the mass, and a third of the participation factor.
    scaled = model(
        participation=np.ones((2, 3)) / 3, stress=np.full((3, 2, 6), 3.0), modal_mass=[9, 9]
    )
    np.testing.assert_allclose(scaled.stress, 1)
    np.testing.assert_allclose(scaled.participation, 1)


@pytest.mark.parametrize(
    ("frequencies", "kept"),
    [
        ((0, 0.003, 1200), (3,)),
        ((-0.04, 0.02, 0.09, 42, 260), (4, 5)),
        # A free body in MSC Nastran (SOL103_free_MSC.f06, in misams/f06ModalReader).
        ((-1.3e-3, -7.8e-4, -2.8e-4, 4e-4, 0.091, 0.277, 201.9, 232.7), (7, 8)),
        ((-1e-4, 6e-4, 8.6e-3, 0.77, 1.25), (4, 5)),
        ((-1e-6, 0.5, 900), (2, 3)),  # free along one axis, and softly held along another
        ((0.5, 900), (1, 2)),  # a soft suspension
        ((0.01, 0.05), (1, 2)),
    ],
)
def test_rigid_body_modes_are_set_aside_with_a_note(frequencies, kept):
    found = model(frequencies)
    assert found.mode_numbers == kept
    assert found.stress.shape == (3, len(kept), 6)
    assert [n.code for n in found.notes] == ["rigid-body-modes"] * (len(kept) < len(frequencies))


def test_parts_keep_the_order_in_which_they_appear():
    found = model(part=["B", "A", "B"], ids=[7, 7, 9])
    assert found.parts == ("B", "A")
    assert str(found.location(1)) == "A, node 7"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": (0, 0)}, "every mode is a rigid-body mode"),
        ({"frequencies": (-4e-4, 2e-4)}, "every mode is a rigid-body mode"),
        ({"frequencies": (-30, 50)}, "unstable"),
        ({"frequencies": (-0.3, 2)}, "unstable"),
        ({"frequencies": (-2, 5000)}, "unstable"),
        ({"stress": np.ones((3, 2, 5))}, r"stress must have the shape \(n, 2, 6\)"),
        ({"stress": np.full((3, 2, 6), np.nan)}, "stress must be finite"),
        ({"stress": None}, "needs the modes' stress"),
        ({"responses": {"force": np.ones((4, 2))}}, "count of locations"),
        ({"part": ["A"]}, "part must be one name"),
        ({"modal_mass": [1, 0]}, "modal_mass must be positive"),
        ({"units": None}, "never guessed"),
    ],
)
def test_bad_models(options, message):
    with pytest.raises(rel.InputError, match=message):
        model(**options)


def test_von_mises_matches_the_principal_stresses():
    xx, yy, zz, xy, yz, zx = components = np.random.default_rng(0).normal(size=6)
    s = np.linalg.eigvalsh([[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]])
    expected = np.sqrt(np.sum((s - np.roll(s, 1)) ** 2) / 2)
    found = np.linalg.norm(choose_quantity(model(), None).project(components))
    assert found == pytest.approx(expected)
    assert choose_quantity(model(), "yz").project(components) == yz


def test_a_chain_matches_scipy():
    masses, (k1, k2, k3) = np.array([2.0, 0.5, 1.0]), (900.0, 400.0, 2500.0)
    squares, shapes = eigh([[k1 + k2, -k2, 0], [-k2, k2 + k3, -k3], [0, -k3, k3]], np.diag(masses))
    forces = np.array([[k1, 0, 0], [-k2, k2, 0], [0, -k3, k3]]) @ shapes
    chain = rel.spring_chain(masses, [k1, "0.4 N/mm", k3], units="m-kg-s")
    np.testing.assert_allclose(chain.frequencies, np.sqrt(squares) / (2 * np.pi))
    factors = chain.participation[:, 0]
    np.testing.assert_allclose(chain.responses["force"] * factors, forces * (masses @ shapes))
    np.testing.assert_allclose(chain.shapes[..., 0] @ factors, 1)
    assert chain.effective_mass_share("x") == pytest.approx(1)


def test_a_shared_face_is_not_skin():
    mesh = Mesh(np.zeros((5, 3)), {"tetra": np.array([[0, 1, 2, 3], [2, 1, 3, 4]])})
    faces = {frozenset(face) for face in mesh.skin().tolist()}
    assert len(faces) == 6
    assert {1, 2, 3} not in faces


def test_a_chain_keeps_a_very_soft_mode():
    chain = rel.spring_chain([100, 0.001], [1500, 2e6], units="m-kg-s")
    assert chain.frequencies[0] == pytest.approx(np.sqrt(1500 / 100.001) / (2 * np.pi))
