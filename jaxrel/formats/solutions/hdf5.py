"""Copying datasets out of an HDF5 file."""

import re
from pathlib import Path

import numpy as np

from jaxrel.formats.files import damaged
from jaxrel.formats.solutions.child import Arrays, in_child, need
from jaxrel.formats.solutions.limits import check_room

SIGNATURE = b"\x89HDF"


def read_hdf5(path: Path, pattern: str, attribute: str | None = None) -> Arrays:
    """The datasets whose names match, each one's `attribute` as "name@", and under "lengths" the
    name and the length of every dataset."""
    need("h5py", "hdf5")
    return in_child(copy_datasets, [path], pattern=pattern, attribute=attribute)


def copy_datasets(path: Path, pattern: str, attribute: str | None) -> Arrays:
    import h5py

    datasets: dict[str, h5py.Dataset] = {}

    def collect(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            datasets[name] = item

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(collect)
        wanted = {name: item for name, item in datasets.items() if re.fullmatch(pattern, name)}
        check_room(sum(item.nbytes for item in wanted.values()) // 8)
        arrays = {"lengths": np.array([(n, str((*d.shape, 1)[0])) for n, d in datasets.items()])}
        for name, item in wanted.items():
            # HDF5 fills in what was never written, which would pass for zero stress.
            if item.size and not item.id.get_storage_size():
                if item.dtype.kind == "S":
                    continue
                raise damaged(f"{name} has no data in this file")
            arrays[name] = np.asarray(item[()])
            if attribute and attribute in item.attrs:
                arrays[f"{name}@"] = np.asarray(item.attrs[attribute], "S")
        return arrays
