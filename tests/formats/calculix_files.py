"""A small CalculiX result, written here so that its values are known: two bricks, two materials."""

import struct

import numpy as np

NODES = np.array([40, 7, 3, 12, 25, 26, 27, 28, 1, 2, 90, 91])
POINTS = np.array([(x, y, z) for x in range(3) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
BRICKS = [(1, NODES[:8]), (2, NODES[4:])]
FREQUENCIES = np.array([120.5, 480.25, 1900.0])
FACTORS = np.array([[0.1, 0, -0.9], [0, 0.8, 0], [0.2, 0, 0.35]])
_RNG = np.random.default_rng(0)
STRESS = np.round(_RNG.uniform(-9, 9, (3, 12, 6)), 5) * 10.0 ** _RNG.integers(-3, 6, (3, 12, 6))
SHAPES = np.round(_RNG.uniform(-1, 1, (3, 12, 3)), 5)


def _rows(values, binary, cell):
    if binary:
        form = "<i" + binary * values.shape[1]
        return b"".join(struct.pack(form, n, *row) for n, row in zip(NODES, values, strict=True))
    lines = [f" -1{n:10d}" + "".join(map(cell, row)) for n, row in zip(NODES, values, strict=True)]
    return "\n".join([*lines, " -3\n"]).encode()


def _block(name, values, mode, binary, cell, mass, step=1):
    analysis, label, value = (2, "MODAL", FREQUENCIES[mode]) if mass else (0, "", 1.0)
    layout = 2 if binary else 1
    lines = [f"    1PSTEP{mode + 1:26d}{1:12d}{step:12d}"]
    if mass:
        lines += [f"    1PGM{mass:28.6E}", f"    1PHID{-1:27d}", f"    1PMODE{mode + 1:26d}"]
    lines += [
        f"  100CL  101{value:12.6f}{12:12d}{analysis:22d}{mode + 1:5d}{label:10}{layout:2d}",
        f" -4  {name:8}{6 if name == 'STRESS' else 4:5d}    1",
        *[" -5  C           1    4    1    1"] * values.shape[1],
        *[" -5  ALL         1    2    0    0    1ALL"] * (name != "STRESS"),
    ]
    return "\n".join([*lines, ""]).encode() + _rows(values, binary and "f", cell)


def frd_bytes(binary=False, cell="{:12.5E}".format, scale=1.0, stresses=True, static=False):
    data = b"    1C\n    1UMAT    1STEEL\n    1UMAT    2ALU\n"
    data += f"    2C{12:30d}{3 if binary else 1:38d}\n".encode()
    data += (
        _rows(POINTS, binary and "d", cell) + f"    3C{2:30d}{2 if binary else 1:38d}\n".encode()
    )
    for number, (material, nodes) in enumerate(BRICKS, 1):
        text = f" -1{number:10d}    1    0{material:5d}\n -2" + "".join(f"{n:10d}" for n in nodes)
        data += (
            struct.pack("<12i", number, 1, 0, material, *nodes) if binary else f"{text}\n".encode()
        )
    data += b"" if binary else b" -3\n"
    for mode in range(1 if static else 3):
        for name, values in (("DISP", SHAPES), ("STRESS", STRESS))[: 1 + stresses]:
            data += _block(
                name, scale * values[mode], mode, binary, cell, 0 if static else scale**2
            )
    return data + b" 9999\n"


def frd_of_steps(*steps):
    """Each step is "modes", None if it wrote nothing, or a static step's fields in turn."""
    data, cell = frd_bytes().split(b"    1PSTEP")[0], "{:12.5E}".format
    for number, step in enumerate(steps, 1):
        if step == "modes":
            blocks = [("STRESS", STRESS[mode], mode, 1) for mode in range(3)]
        else:
            blocks = [("STRESS" if len(v.T) == 6 else "DISP", v, 0, 0) for v in step or ()]
        for name, values, mode, mass in blocks:
            data += _block(name, values, mode, False, cell, mass, number)
    return data + b" 9999\n"


def dat_text(frequencies=FREQUENCIES):
    omega = 2 * np.pi * frequencies
    tables = {
        "EIGENVALUE OUTPUT": np.column_stack([omega**2, omega, frequencies, 0 * omega]),
        "PARTICIPATION FACTORS": np.tile(FACTORS, 2),
        "EFFECTIVE MODAL MASS": np.tile(FACTORS, 2) ** 2,
    }
    lines = []
    for title, table in tables.items():
        lines += ["", " ".join(title), "", "MODE NO.   X-COMPONENT", ""]
        lines += [f"{n:7d}" + "".join(f"{v:16.7E}" for v in row) for n, row in enumerate(table, 1)]
    return "\n".join([*lines, " ".join("TOTAL EFFECTIVE MASS"), "", "   0.1000000E+01" * 6, ""])


def write(folder, frd=None, dat=None):
    (folder / "part.frd").write_bytes(frd_bytes() if frd is None else frd)
    (folder / "part.dat").write_text(dat_text() if dat is None else dat)
    return folder / "part.frd"
