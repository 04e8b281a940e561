"""VTU and XDMF files as plain arrays, by meshio. This runs in a child process."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged, overheard
from jaxrel.formats.solutions import names
from jaxrel.formats.solutions.child import Arrays, need

Frame = tuple[np.ndarray, list, Arrays, Mapping]  # points, cells, and their data

_USEFUL = re.compile(rf"({names.STRESS}|{names.DISPLACEMENT})([._ -].*|[xyz\d]+)?", re.IGNORECASE)
_STRESS = re.compile(rf"{names.STRESS}([._ -](mode)?[._ -]?\d+)?", re.IGNORECASE)
_OF_NINE = [0, 4, 8, 1, 5, 2]


def field_arrays(*paths: Path) -> Arrays:
    """The mesh once, and each frame's fields as "frame/point/name" or "frame/cell/name"."""
    with overheard() as said:
        arrays = _arrays(paths)
    # meshio drops what it cannot read, and only prints a warning.
    if remark := said():
        raise damaged(remark[:160])
    return arrays


def _arrays(paths: tuple[Path, ...]) -> Arrays:
    arrays: Arrays = {}
    frames = ((path, frame) for path in paths for frame in _frames(path))
    for number, (path, (points, cells, at_points, in_cells)) in enumerate(frames):
        in_cells = {name: np.concatenate(blocks) for name, blocks in in_cells.items()}
        mesh = {"points": points, "kinds": np.array([block.type for block in cells], str)}
        mesh |= {f"cells/{index}": block.data for index, block in enumerate(cells)}
        if number == 0:
            arrays |= mesh | {"names": np.array([*at_points, *in_cells], str)}
            arrays |= {
                f"labels/{n.lower()}": v.ravel() for n, v in in_cells.items() if v.size == len(v)
            }
        elif not all(np.array_equal(arrays.get(key, ()), value) for key, value in mesh.items()):
            raise InputError(
                f"{path.name} has another mesh than {paths[0].name}. Export them undeformed, "
                "from one run."
            )
        orders = _component_orders(path) if path.suffix.lower() == ".vtu" else None
        for at, fields in (("point", at_points), ("cell", in_cells)):
            for name, values in fields.items():
                if _USEFUL.fullmatch(name):
                    arrays[f"{number}/{at}/{name}"] = _in_order(name, values, orders)
        arrays["frames"] = np.array(number + 1)
    if not arrays:
        raise InputError("it holds no time steps. Export the modes as a time series.")
    return arrays


def _frames(path: Path) -> Iterator[Frame]:
    import meshio

    if path.suffix.lower() == ".vtu":
        mesh = meshio.vtu.read(path)
    else:
        text = path.read_bytes()
        if re.search(rb"""Format=["']HDF""", text):
            need("h5py", "hdf5")
        if re.search(rb"""CollectionType=["']Temporal""", text):
            with meshio.xdmf.TimeSeriesReader(path) as series:
                mesh = series.read_points_cells()
                yield from ((*mesh, *series.read_data(n)[1:]) for n in range(series.num_steps))
            return
        mesh = meshio.xdmf.read(path)
    yield mesh.points, mesh.cells, mesh.point_data, mesh.cell_data


def _component_orders(path: Path) -> dict[str, list[int] | None]:
    """By array, for those that label their six components. meshio drops the labels."""
    orders = {}
    for tag in re.findall(rb"<DataArray [^<>]*ComponentName5[^<>]*>", path.read_bytes()):
        given = dict(re.findall(r"""(\w+)=["']([^"']*)""", tag.decode(errors="replace")))
        labels = [given.get(f"ComponentName{index}", "") for index in range(6)]
        if labels != [*"012345"]:
            orders[given.get("Name", "")] = names.tensor_order(labels)
    return orders


def _in_order(name: str, values: np.ndarray, orders: dict | None) -> np.ndarray:
    values = values.reshape(len(values), -1)
    if not _STRESS.fullmatch(name) or values.shape[1] not in (6, 9):
        return values
    if values.shape[1] == 9:
        return values[:, _OF_NINE]
    if orders is None or (order := orders.get(name, slice(None))) is None:
        raise InputError(
            f"the order of the six components of {name!r} is not known, since writers differ. "
            "Export all nine, or six arrays named stress_xx to stress_zx."
        )
    return values[:, order]
