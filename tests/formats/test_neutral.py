import dataclasses

import equinox as eqx
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.core.errors import Note
from jaxrel.structures.influence import Influence
from jaxrel.structures.labels import LocationSet
from jaxrel.structures.mesh import Mesh, Outlines
from jaxrel.structures.model_check import ModelCheck, Outcome, Stiffness

RNG = np.random.default_rng(0)
LEAST = {
    "jaxrel_model": 1,
    "frequencies": [10.0, 30.0],
    "participation": np.eye(3)[:2],
    "modal_mass": [4.0, 1.0],
    "stress": np.ones((3, 2, 6)),
}


def full_model():
    def influence():
        responses = {"force": RNG.random(3), "bolt/shear": RNG.random(2)}
        return Influence(RNG.random(2), RNG.random((3, 6)), responses, RNG.random((3, 3)))

    outlines = {"line": Outlines(np.array([2]), RNG.random((1, 2, 3)))}
    return rel.ModalModel(
        [1e-3, 50.0],  # so far apart that the first would pass for a rigid-body mode
        RNG.random((2, 3)),
        RNG.random((3, 2, 6)),
        units="mm-t-s",
        responses={"force": RNG.random((3, 2)), "bolt/shear": RNG.random((2, 2))},
        response_locations={"bolt/shear": LocationSet(np.array([8, 4]), ["M4", "M3"], "bolt")},
        part=["Träger/1", "=A1", "Träger/1"],
        ids=[5, 9, 2],
        fibres=[-1, 1, 0],
        kind="element",
        total_mass=[1.0, 2.0, 3.0],
        preload=RNG.random((3, 6)),
        shapes=RNG.random((3, 2, 3)),
        supports={"left/foot": influence(), "right": influence()},
        loads={"tip": influence()},
        mesh=Mesh(RNG.random((3, 3)), {"triangle": np.array([[0, 1, 2]])}, outlines),
        complete=True,
        grounded=True,
        mode_numbers=[7, 9],
        notes=[Note("element-axes", "As it says.")],
        check=ModelCheck(
            (Outcome("units", "passed", "As it says."),), (Stiffness("=A1", 7e4, 5e6),), ("=A1",)
        ),
    )


def is_set(value):
    return value is not None and value is not False and (np.ndim(value) or value not in ({}, ()))


def test_every_field_of_a_model_comes_back(tmp_path):
    model = full_model()
    # A new field must be set here, or it could be left out of the file unnoticed.
    for holder in (model, model.mesh, model.supports["right"]):
        assert not [
            f.name for f in dataclasses.fields(holder) if not is_set(getattr(holder, f.name))
        ]
    rel.write_model(tmp_path / "model.npz", model)
    assert eqx.tree_equal(rel.read_model(tmp_path / "model.npz"), model)
    with pytest.raises(rel.InputError, match="it is in mm-t-s, but units is m-kg-s"):
        rel.read_model(tmp_path / "model.npz", "m-kg-s")


def test_a_model_without_stresses_comes_back(tmp_path):
    chain = rel.spring_chain([1.0, 2.0], [300.0, 400.0], units="m-kg-s")
    rel.write_model(tmp_path / "chain.npz", chain)
    assert eqx.tree_equal(rel.read_model(tmp_path / "chain.npz"), chain)


def test_the_least_that_a_script_may_write(tmp_path):
    np.savez_compressed(tmp_path / "least.npz", **LEAST, parts=[b"ALU"])
    model = rel.read_model(tmp_path / "least.npz", "m-kg-s")
    assert model.stress[0, :, 0].tolist() == [0.5, 1] and model.participation[0, 0] == 2
    assert model.parts == ("ALU",)
    with pytest.raises(rel.InputError, match="never guessed"):
        rel.read_model(tmp_path / "least.npz")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    ("dtype", "order"), [("<f8", "C"), ("<f8", "F"), (">f8", "C"), ("f4", "C")]
)
def test_stresses_of_several_blocks_in_any_layout(tmp_path, save, dtype, order):
    stress = np.asarray(RNG.random((6001, 2, 6)), dtype, order)
    save(tmp_path / "long.npz", **LEAST | {"stress": stress})
    found = rel.read_model(tmp_path / "long.npz", "m-kg-s").stress
    np.testing.assert_array_equal(found, stress / [[2.0], [1.0]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"jaxrel_model": None}, "not a jaxrel model"),
        ({"jaxrel_model": 2}, "version 2"),
        ({"modal_mass": None}, "no modal masses"),
        ({"modalmass": 1}, "Did you mean 'modal_mass'"),
        ({"parts": np.array([{}], object)}, "pickled objects are never loaded"),
        ({"stress": np.ones((3, 2, 6), complex)}, "only real numbers"),
        ({"stress": np.ones((3, 6))}, r"\(locations, modes, 6\)"),
        ({"stress": np.full((3, 2, 6), np.nan)}, "not finite at node 1"),
        ({"frequencies": [1.0]}, r"frequencies must have the shape \(2,\)"),
        ({"parts": ["a", "b"]}, "lacks part_index"),
        ({"parts": ["a"], "part_index": [0, 0, -1]}, "from 0 to 0"),
        ({"points": np.eye(3), "cells/triangle": [[1, 2, 3]]}, "from 0 to 2"),
        ({"points": np.eye(3), "cells/quad": [[0, 1, 2]]}, "must have 4 points"),
        ({"static": True}, "holds no modes"),
    ],
)
def test_a_wrong_file(tmp_path, change, message):
    np.savez(tmp_path / "wrong.npz", **{k: v for k, v in (LEAST | change).items() if v is not None})
    with pytest.raises(rel.InputError, match=message):
        rel.read_model(tmp_path / "wrong.npz", "m-kg-s")
