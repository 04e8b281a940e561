"""Damping, as one ratio, one for each oscillator, or a table against frequency."""

import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import array_module, as_floats, finite, on_host, one_each, require
from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.types import Amount
from jaxrel.core.units import SI, bare_ratio
from jaxrel.signals.psd import check_frequencies

_ROWS = "rows of [Hz, ratio], such as [[20, 0.05], [2000, 0.02]]"
_SHARE = "a share of critical damping, from 0 to below 1 (5 % is 0.05)"


def damping_ratio(damping: Amount) -> Array:
    """Shares of critical damping, from numbers or from text such as "5 %"."""
    array = as_floats(damping, "damping")
    require(array, _is_ratio, "damping", _SHARE)
    return array


def damping_at(damping: Amount, frequencies: Array, item: str) -> Array:
    """The ratio at each of `frequencies`, which are those of an `item` such as "elastic mode".

    A table's ratio is linear in the frequency between its rows, and holds beyond its ends.
    """
    if (table := _table(damping)) is None:
        return one_each(damping_ratio(damping), frequencies.size, "damping", item)
    hertz, ratios = on_host(table).T
    require(ratios, _is_ratio, "the ratio in each of damping's rows of [Hz, ratio]", _SHARE)
    check_frequencies(hertz, "damping's frequencies")
    xp = array_module(table, frequencies)
    found = xp.interp(on_host(frequencies).ravel(), hertz, ratios)
    # Traced rows were not checked, and must not pass for sound ones.
    sound = (xp.diff(hertz) > 0).all() & _is_ratio(ratios).all()
    return as_floats(xp.where(sound, found, np.nan), "damping")


def _is_ratio(values: np.ndarray | Array) -> np.ndarray | Array:
    return (values >= 0) & (values < 1)


def _table(damping: Amount) -> Array | None:
    """None unless `damping` has rows."""
    given = native(damping)
    if isinstance(given, list | tuple) and any(map(_is_row, given)):
        for number, row in enumerate(given, 1):
            if not _is_row(row) or len(row) != 2:
                raise InputError(f"a table of damping has {_ROWS}; row {number} is {row!r:.60}.")
        given = [[SI.convert(f, "frequency"), bare_ratio(z, "damping")] for f, z in given]
    elif getattr(given, "ndim", 0) < 2:
        return None
    table = finite(given, "damping")
    if table.shape[1:] != (2,) or not table.size:
        raise InputError(f"a table of damping has {_ROWS}; got the shape {table.shape}.")
    return table


def _is_row(entry: object) -> bool:
    return isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) > 0
