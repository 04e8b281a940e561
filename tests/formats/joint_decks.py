"""Decks of two or three materials, on shared nodes or each on its own with equations between."""

import subprocess
from itertools import permutations

import numpy as np

from jaxrel.structures.cells import SOLID_CELLS

KINDS = {
    **dict.fromkeys(("C3D8", "C3D8I", "C3D8R"), "hexahedron"),
    **dict.fromkeys(("C3D20", "C3D20R"), "hexahedron20"),
    **{"C3D4": "tetra", "C3D10": "tetra10", "C3D6": "wedge", "C3D15": "wedge15"},
}
STEEL, ALU, POTTING = (210e3, 0.3, 7.85e-9), (70e3, 0.33, 2.7e-9), (2e3, 0.4, 1.2e-9)
# Each cell's material, by its place in the grid.
LAYOUTS = {
    "series": lambda x, y, z: x >= 3,
    "parallel": lambda x, y, z: z >= 2,
    "embedded": lambda x, y, z: (z == 0) | (z == 3) | (y == 0),
    "patch": lambda x, y, z: (z >= 2) & (x >= 1) & (x < 4),
    "layer": lambda x, y, z: z == 2,
}


def grid(kind, cells=(8, 2, 4), size=(48, 10, 8), warp=0.0):
    """Points, each element's nodes, and its cell's place. `warp` bends and tapers the bar."""
    nodes = SOLID_CELLS[kind].nodes
    if kind.startswith("hexahedron"):
        pieces = [nodes + 1]
    elif kind.startswith("wedge"):
        pieces = [nodes * (2, 2, 1) + (0, 0, 1), nodes * (-2, -2, 1) + (2, 2, 1)]
    else:
        paths = [np.cumsum(steps, axis=0) for steps in permutations(2 * np.eye(3))]
        pieces = [nodes @ (p if np.linalg.det(p) > 0 else p[[1, 0, 2]]) for p in paths]
    origins = np.argwhere(np.ones(cells))
    places = (2 * origins[:, None, None] + np.array(pieces)).reshape(-1, 3)
    places, rows = np.unique(places, axis=0, return_inverse=True)
    x, y, z = (places / 2 / cells).T
    bent = np.column_stack([x * (1 + warp * y * z), y * (1 + warp * x * z), z + warp * x * (x - z)])
    return bent * size, rows.reshape(-1, len(nodes)), np.repeat(origins, len(pieces), axis=0)


def mesh_text(element, layout, materials, tied=False, **shape):
    """The parts are A, B and C. Tied, a part's nodes are numbered from 10,000 times its place."""
    points, rows, places = grid(KINDS[element], **shape)
    part = np.asarray(LAYOUTS.get(layout, layout)(*places.T), int)
    rows = rows + 1 + tied * 10_000 * part[:, None]
    ids = np.unique(rows)
    lines = ["*NODE, NSET=NALL"]
    lines += [f"{n}, " + ", ".join(f"{v:.9g}" for v in points[n % 10_000 - 1]) for n in ids]
    for number, (name, (young, poisson, density)) in enumerate(zip("ABC", materials, strict=False)):
        lines += [f"*ELEMENT, TYPE={element}, ELSET={name}"]
        for row in np.flatnonzero(part == number):
            fields = [str(n) for n in (row + 1, *rows[row])]
            lines += [",\n".join(filter(None, (", ".join(fields[:16]), ", ".join(fields[16:]))))]
        lines += [f"*MATERIAL, NAME={name}", "*ELASTIC", f"{young}, {poisson}", "*DENSITY"]
        lines += [f"{density}", "*EXPANSION", f"{1 + number}e-5"]
        lines += [f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"]
    lines += ["*ELSET, ELSET=EALL", ", ".join("ABC"[: len(materials)])]
    held = points[ids % 10_000 - 1, 0] == 0
    lines += ["*BOUNDARY", *(f"{n}, 1, 3" for n in ids[held])]
    firsts = {}
    for node in ids[~held]:
        if (first := firsts.setdefault(node % 10_000, node)) != node:
            lines += [f"*EQUATION\n2\n{node}, {a}, 1., {first}, {a}, -1." for a in (1, 2, 3)]
    return "\n".join([*lines, ""])


def step(procedure="*FREQUENCY\n5", displacements=True):
    return f"*STEP\n{procedure}\n" + "*NODE FILE\nU\n" * displacements + "*EL FILE\nS\n*END STEP\n"


def solve(folder, deck, name="job"):
    (folder / f"{name}.inp").write_text(deck)
    subprocess.run(["ccx", name], cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.frd"
