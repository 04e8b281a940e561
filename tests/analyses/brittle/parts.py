"""A spinning disk and a bend bar, each with its closed-form stresses."""

import numpy as np
from scipy import integrate

import jaxrel as rel
from tests.fem.meshes import box

YOUNG, POISSON, DENSITY = 310e3, 0.24, 3.25e-9
CERAMIC = rel.Material(YOUNG, POISSON, DENSITY)
BORE, RIM = 6.0, 40.0
BAR = {"width": 4.0, "depth": 3.0, "span": 40.0, "inner_span": 20.0}


def disk_mesh(cells, thickness, bore=BORE):
    """An eighth of the disk, finer towards its bore: points, nodes and restraints."""
    unit, nodes = box("hex20", cells, (1, 1, 1))
    angle, radius = unit[:, 1] * np.pi / 2, bore * (RIM / bore) ** unit[:, 0]
    library = radius.__array_namespace__()
    points = [radius * np.cos(angle), radius * np.sin(angle), unit[:, 2] * thickness / 2]
    fixed = np.column_stack([unit[:, 1] == 1, unit[:, 1] == 0, unit[:, 2] == 0])
    return library.column_stack(points), nodes, fixed


def disk(cells=(8, 6, 1), thickness=1.0, bore=BORE, material=CERAMIC):
    points, nodes, fixed = disk_mesh(cells, thickness, bore)
    return rel.Structure(
        points, rel.Elements("hex20", nodes, material), fixed=fixed, units="mm-t-s"
    )


def disk_stresses(radius, rpm):
    """The hoop and the radial stress of a thin disk with a hole."""
    level, both = (3 + POISSON) / 8 * DENSITY * (rpm * np.pi / 30) ** 2, (BORE * RIM / radius) ** 2
    hoop = BORE**2 + RIM**2 + both - (1 + 3 * POISSON) / (3 + POISSON) * radius**2
    return level * hoop, level * np.maximum(BORE**2 + RIM**2 - both - radius**2, 0)


def disk_risks(rpm, thickness, shape, scale):
    """By independent action, over the volume and over the surface, for a reference size of 1."""

    def intensity(radius):
        return sum((stress / scale) ** shape for stress in disk_stresses(radius, rpm))

    face = integrate.quad(lambda r: 2 * np.pi * r * intensity(r), BORE, RIM, epsabs=0)[0]
    edges = sum(2 * np.pi * r * thickness * intensity(r) for r in (BORE, RIM))
    return face * thickness, 2 * face + edges


def bend_bar(sizes, cells, peak=100.0):
    """Half of a bar 44 mm long, from its middle, and the line loads of its two rollers."""
    width, depth, span, inner = sizes.values()
    points, nodes = box("hex20", cells, (22, width, depth))
    x, y, z = points.round(9).T
    force = peak * width * depth**2 / 6 / ((span - inner) / 2)
    rollers = 1.0 * ((x == span / 2) & (z == 0)) - ((x == inner / 2) & (z == depth))
    simpson = np.where((y * 2 * cells[1] / width).round() % 2, 4, 2 - (y == 0) - (y == width))
    loads = np.outer(force * rollers * simpson / (6 * cells[1]), [0, 0, 1])
    axis = (x == 0) & (z == depth / 2)
    fixed = np.column_stack([x == 0, axis & (y == 0), axis])
    block = rel.Elements("hex20", nodes, CERAMIC)
    return rel.Structure(points, block, fixed=fixed, units="mm-t-s"), loads


def deck(points, nodes, fixed, heading, step=""):
    lines = ["*HEADING", heading, "*NODE, NSET=ALL"]
    lines += [
        f"{n}, " + ", ".join(f"{round(v, 9) + 0:.8g}" for v in p) for n, p in enumerate(points, 1)
    ]
    lines.append("*ELEMENT, TYPE=C3D20, ELSET=DISK")
    for number, row in enumerate(nodes + 1, 101):
        lines += [", ".join(map(str, [number, *row[:15]])) + ",", ", ".join(map(str, row[15:]))]
    for axis, name in enumerate("XYZ"):
        held = np.flatnonzero(fixed[:, axis]) + 1
        lines.append(f"*NSET, NSET=PLANE_{name}")
        lines += [", ".join(map(str, held[at : at + 16])) for at in range(0, len(held), 16)]
    lines += [
        "*MATERIAL, NAME=CERAMIC",
        "*ELASTIC",
        f"{YOUNG}, {POISSON}",
        "*DENSITY",
        f"{DENSITY}",
    ]
    lines += ["*SOLID SECTION, ELSET=DISK, MATERIAL=CERAMIC", "*BOUNDARY"]
    lines += [f"PLANE_{name}, {axis}, {axis}" for axis, name in enumerate("XYZ", 1)]
    return "\n".join(lines) + "\n" + step
