"""CalculiX's wrong factors, against the reactions that it prints for the same bar."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest

import jaxrel as rel

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed"),
    pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning"),
]

BAR_MASS, LUMP = 60 * 16 * 10 * (7.85e-9 + 2.7e-9), 3e-5
RIGID = (
    "*NODE\n900,130,8,15\n901,130,8,15\n*RIGID BODY,NSET=TIP,REF NODE=900,ROT NODE=901\n"
    f"*ELEMENT,TYPE=MASS,ELSET=M\n900,900\n*MASS,ELSET=M\n{LUMP}\n*ELSET,ELSET=ALL\nM\n"
)
MODELS = {
    "C3D8I": (("C3D8I", "C3D8I"), "", BAR_MASS),
    "mixed": (("C3D8", "C3D8I"), "", BAR_MASS),
    "rigid": (("C3D8I", "C3D8I"), RIGID, BAR_MASS + LUMP),
}
SHAPES, TOTALS, FORC = (
    "*NODE FILE\nU\n",
    "*NODE PRINT,NSET=FIX,TOTALS=ONLY\nRF\n",
    "*NODE FILE\nRF\n",
)


def solve(folder, name, model, step, deck=True):
    kinds, more, _ = MODELS[model]
    places = list(itertools.product(range(13), range(3), range(3)))
    lines = ["*NODE", *(f"{n},{10 * x},{8 * y},{5 * z}" for n, (x, y, z) in enumerate(places, 1))]
    corners = np.array([0, 9, 12, 3, 1, 10, 13, 4])
    for part, (kind, material) in enumerate(zip(kinds, ("210e3,.3", "70e3,.3"), strict=True)):
        lines.append(f"*ELEMENT,TYPE={kind},ELSET=P{part}")
        own = [n for n, (x, y, z) in enumerate(places, 1) if x // 6 == part and max(y, z) < 2]
        lines += [",".join(map(str, [n, *corners + n])) for n in own]
        lines.append(f"*MATERIAL,NAME=M{part}\n*ELASTIC\n{material}")
        lines.append(f"*DENSITY\n{(7.85e-9, 2.7e-9)[part]}")
        lines.append(f"*SOLID SECTION,ELSET=P{part},MATERIAL=M{part}")
    lines.append("*NSET,NSET=FIX,GENERATE\n1,9\n*NSET,NSET=TIP,GENERATE\n109,117")
    lines.append(f"*ELSET,ELSET=ALL\nP0,P1\n{more}*BOUNDARY\nFIX,1,3")
    path = folder / f"{name}.inp"
    path.write_text("\n".join([*lines, f"*STEP\n{step}*EL FILE\nS\n*END STEP\n"]))
    subprocess.run(["ccx", name], cwd=folder, check=True, capture_output=True, timeout=60)
    if not deck:
        path.unlink()
    return path.with_suffix(".frd")


def modes(folder, model, output, deck=True):
    return rel.read_model(solve(folder, "modes", model, f"*FREQUENCY\n8\n{output}", deck), "mm-t-s")


def error(folder, name, model, axes=slice(None)):
    dat = solve(folder, "truth", name, f"*FREQUENCY\n8\n{TOTALS}").with_suffix(".dat").read_text()
    forces = [block.split()[7:10] for block in dat.split("total force")[1:]]
    truth = (
        np.abs(np.array(forces, float)) / (2 * np.pi * np.asarray(model.frequencies)[:, None]) ** 2
    )
    gap = np.abs(model.participation) - truth
    return np.linalg.norm(gap[:, axes]) / np.linalg.norm(truth[:, axes])


def masses(model):
    return next(outcome for outcome in model.check.outcomes if outcome.test == "masses")


@pytest.mark.parametrize(
    ("name", "output", "deck"),
    [
        *itertools.product(MODELS, (SHAPES, TOTALS, FORC), [True]),
        *itertools.product(("C3D8I", "mixed"), [SHAPES], [False]),
        ("C3D8I", "", True),
        ("C3D8I", TOTALS, False),
    ],
)
def test_the_factors_and_the_mass_are_put_right(tmp_path, name, output, deck):
    model = modes(tmp_path, name, output, deck)
    assert masses(model).status == "corrected" and not model.notes
    assert error(tmp_path, name, model) < 0.02
    np.testing.assert_allclose(model.total_mass, MODELS[name][2], rtol=1e-4 if deck else 0.04)


@pytest.mark.parametrize(("name", "deck"), [("mixed", True), ("rigid", True), ("C3D8I", False)])
def test_a_static_result_settles_what_the_modes_cannot(tmp_path, name, deck):
    model = modes(tmp_path, name, "", deck)
    assert masses(model).status == ("doubtful" if deck else "not-tested")
    path = solve(tmp_path, "static", name, "*STATIC\n*DLOAD\nALL,GRAV,9806.65,0,0,-1\n")

    def respond(gravity):
        static = rel.read_gravity_case(path, model, gravity=gravity, direction="-z")
        psd = rel.Psd([[20, 0.1], [2000, 0.1]], "g^2/Hz")
        return rel.random_response(model, psd, direction="z", damping=0.02, static=static)

    response = respond("1 g")
    assert not {"participation-doubtful", "static-mismatch"} & {w.code for w in response.warnings}
    assert masses(response.model).changed_the_model
    assert error(tmp_path, name, response.model, [2]) < 0.03
    if deck:
        with pytest.raises(rel.InputError, match="Check its gravity"):
            respond("2 g")
