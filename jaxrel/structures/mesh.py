"""The geometry on which results are drawn."""

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

_FACES = {
    "hexahedron": [
        (0, 3, 2, 1),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
    "wedge": [(0, 2, 1, 1), (3, 4, 5, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "tetra": [(0, 2, 1, 1), (0, 1, 3, 3), (1, 2, 3, 3), (2, 0, 3, 3)],
    "quad": [(0, 1, 2, 3)],
    "triangle": [(0, 1, 2, 2)],
}


class Mesh(eqx.Module):
    """A point for each location of a model, and cells that list rows of those points.

    Cells have meshio's names, such as "hexahedron20", with nodes in the order of an Abaqus deck.
    """

    points: Float[np.ndarray, "location 3"]
    cells: dict[str, Int[np.ndarray, "cell node"]]

    def skin(self) -> Int[np.ndarray, "face 4"]:
        """The corners of each face that belongs to one cell only. A triangle repeats its last."""
        faces = np.concatenate(
            [
                np.asarray(nodes)[:, _FACES[name.rstrip("0123456789")]].reshape(-1, 4)
                for name, nodes in self.cells.items()
            ]
        )
        keys = faces.copy()
        keys[faces[:, 2] == faces[:, 3], 3] = -1
        keys.sort(axis=1)
        order = np.lexsort(keys.T)
        differs = (np.diff(keys[order], axis=0) != 0).any(axis=1)
        return faces[order[np.append(True, differs) & np.append(differs, True)]]
