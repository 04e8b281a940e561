"""NumPy's .npy files: one array, with no unit and no time step. Nothing is unpickled."""

from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import checked_size, damaged, library_reading
from jaxrel.formats.records.channels import StoredChannel, array_channels


def read_npy(path: Path, first_is_time: bool) -> list[StoredChannel]:
    """The fields of a structured array are read as a table's headed columns are."""
    size = checked_size(path)
    with library_reading():
        try:
            # Mapped, a header that promises more than the file holds allocates nothing.
            array = np.lib.format.open_memmap(path, mode="r")
        except ValueError as error:
            if "Python objects" not in str(error):
                raise
            raise InputError("it holds Python objects. Save an array of plain numbers.") from None
    if array.offset + array.nbytes != size:
        raise damaged(f"an array of shape {array.shape} does not fill its {size:,} bytes")
    fields = array.dtype.names
    arrays = {name: array[name] for name in fields} if fields else {"": np.asarray(array)}
    return [c for channels in array_channels(arrays, first_is_time).values() for c in channels]
