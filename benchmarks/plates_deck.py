"""A CalculiX deck of 35,936 bricks: a steel and an aluminium plate joined by four legs."""

import numpy as np

CELLS_ACROSS, PLATE_LAYERS, LEG_LAYERS = 64, 4, 22
LEG_CELLS = [*range(13, 19), *range(45, 51)]
WIDTH, THICKNESS, LEG_LENGTH = 152.4, 6.35, 50.8  # mm
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]

STEP = """\
*MATERIAL, NAME=STEEL
*ELASTIC
200000., 0.30
*DENSITY
7.861E-9
*MATERIAL, NAME=ALU
*ELASTIC
68900., 0.33
*DENSITY
2.7E-9
*SOLID SECTION, ELSET=BASE, MATERIAL=STEEL
*SOLID SECTION, ELSET=UPPER, MATERIAL=ALU
*BOUNDARY
RIM, 1, 3
*STEP
*FREQUENCY
50
*NODE FILE
U
*EL FILE
S
*END STEP
"""


def plates_deck():
    solid = np.ones((CELLS_ACROSS, CELLS_ACROSS, 2 * PLATE_LAYERS + LEG_LAYERS), bool)
    in_leg = np.isin(np.arange(CELLS_ACROSS), LEG_CELLS)
    solid[:, :, PLATE_LAYERS:-PLATE_LAYERS] = np.outer(in_leg, in_leg)[:, :, None]
    cells = np.argwhere(solid)
    grid, nodes = np.unique((cells[:, None] + CORNERS).reshape(-1, 3), axis=0, return_inverse=True)
    bricks = np.column_stack([np.arange(len(cells)), nodes.reshape(-1, 8)]) + 1

    levels = np.cumsum([0, PLATE_LAYERS, LEG_LAYERS, PLATE_LAYERS])
    heights = np.interp(grid[:, 2], levels, np.cumsum([0, THICKNESS, LEG_LENGTH, THICKNESS]))
    points = np.column_stack([grid[:, :2] * WIDTH / CELLS_ACROSS, heights])
    on_rim = (grid[:, 2] == 0) & np.isin(grid[:, :2], [0, CELLS_ACROSS]).any(axis=1)
    in_base = cells[:, 2] < PLATE_LAYERS

    lines = ["*NODE", *(f"{n}, {x:.6f}, {y:.6f}, {z:.6f}" for n, (x, y, z) in enumerate(points, 1))]
    for name, members in (("BASE", bricks[in_base]), ("UPPER", bricks[~in_base])):
        lines += [f"*ELEMENT, TYPE=C3D8, ELSET={name}", *(", ".join(map(str, b)) for b in members)]
    lines += ["*NSET, NSET=RIM", *map(str, np.flatnonzero(on_rim) + 1)]
    return "\n".join([*lines, STEP])
