"""Which location of a part is the worst, and which modes are to blame there."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jaxrel.core.arrays import AnyArray
from jaxrel.structures.modal import Location, ModalModel

MOST_PARTS = 20  # whose blame a warning looks at


@dataclass(frozen=True)
class Share:
    """A term's part in a response: in its mean square, or in its peak. The shares sum to 1.

    One is negative where the term works against the rest. A static term has no frequency.
    """

    name: str
    modes: tuple[int, ...]  # more than one, where a solver was free to choose their axes
    frequency_hz: float | None
    share: float


def worst_rows(model: ModalModel, *measures: AnyArray) -> Int[np.ndarray, " part"]:
    """Each part's highest location by the first measure, of equals by the next, and then the lowest
    id. NaN is highest."""
    owners = np.asarray(model.part_index)
    order = np.lexsort([*_keys(model, measures), owners])
    return order[np.cumsum(np.bincount(owners)) - 1]


def worst_locations(model: ModalModel, *measures: AnyArray) -> list[Location]:
    """Those of `worst_rows`, the worst of all first."""
    rows = worst_rows(model, *measures)
    order = np.lexsort([key[rows] for key in _keys(model, measures)])
    return [model.location(row) for row in rows[order[::-1]]]


def _keys(model: ModalModel, measures: tuple[AnyArray, ...]) -> list[np.ndarray]:
    return [-np.arange(len(model.ids)), -np.asarray(model.ids), *map(np.asarray, measures[::-1])]


def mode_shares(
    model: ModalModel, terms: AnyArray, leaders: AnyArray, named: Mapping[int, str] = {}
) -> list[Share]:
    """The largest first. Merged modes have one share.

    `terms` are the modes' and then the static ones. Those are the modes that were left out, unless
    they are `named`, by their places among the static ones.
    """
    terms, leaders = np.asarray(terms, float), np.asarray(leaders)
    if not terms.sum() > 0:
        return []
    shares, frequencies = terms / terms.sum(), np.asarray(model.frequencies)
    order = np.argsort(frequencies, kind="stable")
    found = []
    for group in (order[leaders[order] == leader] for leader in order if leaders[leader] == leader):
        modes, hertz = tuple(model.mode_numbers[k] for k in group), float(frequencies[group[0]])
        name = f"mode {'+'.join(map(str, modes))} ({hertz:.5g} Hz)"
        found.append(Share(name, modes, hertz, float(shares[group].sum())))
    static = dict(enumerate(shares[len(order) :].tolist()))
    found += [Share(name, (), None, static.pop(place)) for place, name in named.items()]
    found.append(Share("modes left out", (), None, sum(static.values())))
    return sorted((each for each in found if abs(each.share) > 1e-6), key=lambda each: -each.share)
