"""A steel strip along x, clamped at one end, as a deck for MYSTRAN. It is in SI units."""

import subprocess

import numpy as np

LENGTH, WIDTH, THICKNESS, MODULUS, DENSITY, COUNT = 0.4, 0.04, 0.004, 2e11, 7800.0, 20
MASS = DENSITY * LENGTH * WIDTH * THICKNESS
REQUESTS = ("STRESS(PLOT,CORNER) = ALL", "DISP(PLOT) = ALL", "MPFACTOR = ALL", "MEFFMASS = ALL")


def card(*fields):
    words = [f"{f:.9E}" if isinstance(f, float) else str(f) for f in fields]
    name, *words = words
    lines = ["".join(w.rjust(16) for w in words[at : at + 4]) for at in range(0, len(words), 4)]
    lines += [""] * (len(lines) % 2)  # MYSTRAN takes large fields in pairs of lines
    return f"{name}*".ljust(8) + "\n*       ".join(lines)


def strip(element):
    """Each section of the strip has the grids 10 n + 1 and up."""
    y, z = WIDTH / 2, THICKNESS / 2
    section = {"CBAR": [(0, 0)], "CHEXA": [(-y, -z), (y, -z), (y, z), (-y, z)]}
    section = section.get(element, [(-y, 0), (y, 0)])
    cards = [card("SPC1", 1, 123456, *range(1, len(section) + 1))]
    for n, x in enumerate(np.linspace(0, LENGTH, COUNT + 1)):
        held = {"CBAR": "", "CHEXA": 456}.get(element, 6)
        for k, place in enumerate(section, 1):
            cards.append(card("GRID", 10 * n + k, "", x, *map(float, place), "", held if n else ""))
    for n in range(COUNT):
        a, b = 10 * n + np.arange(1, 5), 10 * n + np.arange(11, 15)
        rows = {
            "CBAR": [[a[0], b[0], 0.0, 1.0, 0.0]],
            "CQUAD4": [[a[0], b[0], b[1], a[1]]],
            "CTRIA3": [[a[0], b[0], b[1]], [a[0], b[1], a[1]]],
            "CHEXA": [[*a, *b]],
        }[element]
        cards += [card(element, n + 1 + COUNT * k, 1, *row) for k, row in enumerate(rows)]
    if element == "CBAR":
        area, points = WIDTH * THICKNESS, [y, z, y, -z, -y, -z, -y, z]
        inertias = [area * WIDTH**2 / 12, area * THICKNESS**2 / 12, area * THICKNESS**2 / 3]
        return [*cards, card("PBAR", 1, 1, area, *inertias, "", "", *points)]
    if element == "CHEXA":
        return [*cards, card("PSOLID", 1, 1, "", 2, "", "FULL")]
    return [*cards, card("PSHELL", 1, 1, THICKNESS, 1, "", 1)]


def solve(folder, element, *cards, requests=REQUESTS, norm="MASS", wtmass=1.0):
    lines = ["SOL 103", "CEND", "METHOD = 1", "SPC = 1", *requests, "BEGIN BULK", "PARAM,POST,-1"]
    lines += [f"PARAM,WTMASS,{wtmass}", f"EIGRL,1,,,4,,,,{norm}"]
    lines += [card("MAT1", 1, MODULUS, "", 0.0, DENSITY / wtmass), *strip(element), *cards]
    (folder / "strip.bdf").write_text("\n".join([*lines, "ENDDATA", ""]))
    subprocess.run(["mystran", "strip.bdf"], cwd=folder, capture_output=True, timeout=60)
    return folder / "strip.OP2"
