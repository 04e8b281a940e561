"""Which location of a part is the worst, and which modes are to blame there."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jaxrel.core.arrays import AnyArray, highest_in_groups
from jaxrel.core.names import known_name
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
    """Each part's highest location by the first measure, and of equals by the next. NaN is highest.

    Ties go to the lowest id, fibre and part's name, so the order of the rows does not matter.
    """
    owners = np.asarray(model.part_index)
    rows = _contenders(np.arange(len(owners)), owners, measures)
    order = np.lexsort([*_tie_breaks(model, rows), owners[rows]])
    return rows[order[np.cumsum(np.bincount(owners[rows])) - 1]]


def worst_locations(model: ModalModel, *measures: AnyArray) -> list[Location]:
    """Those of `worst_rows`, the worst of all first."""
    rows = worst_rows(model, *measures)
    keys = [np.asarray(measure)[rows] for measure in measures[::-1]]
    order = np.lexsort([*_tie_breaks(model, rows), *keys])
    return [model.location(row) for row in rows[order[::-1]]]


def worst_location(model: ModalModel, *measures: AnyArray, part: str | None = None) -> Location:
    """The worst of all by the same rule, or of one part."""
    owners = np.asarray(model.part_index)
    if part is None:
        rows = np.arange(len(owners))
    else:
        rows = np.flatnonzero(owners == model.parts.index(known_name("part", part, model.parts)))
    rows = _contenders(rows, np.zeros(len(owners), int), measures)
    return model.location(int(rows[np.lexsort(_tie_breaks(model, rows))[-1]]))


def _contenders(rows: np.ndarray, groups: np.ndarray, measures: tuple[AnyArray, ...]) -> np.ndarray:
    """The `rows` that are highest in their groups. It takes linear time, where sorting does not."""
    for measure in measures:
        values, own = np.asarray(measure)[rows].astype(float), groups[rows]
        highest = highest_in_groups(values, own, own.max() + 1)
        rows = rows[np.isnan(values) | (values == highest[own])]
    return rows


def _tie_breaks(model: ModalModel, rows: np.ndarray) -> list[np.ndarray]:
    """Keys by which `lexsort` puts the chosen row last."""
    names = np.argsort(np.argsort(model.parts))[np.asarray(model.part_index)[rows]]
    numbers = [np.asarray(each)[rows] for each in (model.fibres, model.ids) if each is not None]
    return [-key.astype(int) for key in (rows, names, *numbers)]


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
