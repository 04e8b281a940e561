"""Which location of a part is the worst, and which modes are to blame there."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxrel.core.arrays import HIGHEST, AnyArray
from jaxrel.response.basis import Response, joined
from jaxrel.response.random.forcing import Forcing
from jaxrel.response.random.integrals import Integrals
from jaxrel.structures.modal import ModalModel


@dataclass(frozen=True)
class Share:
    """A term's covariance with the whole response, over the mean square. The shares sum to 1.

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
    order = np.lexsort([*in_order_of_ids(model), *map(np.asarray, measures[::-1]), owners])
    return order[np.cumsum(np.bincount(owners)) - 1]


def in_order_of_ids(model: ModalModel) -> list[np.ndarray]:
    """Keys for `lexsort` that put the lowest id last."""
    return [-np.arange(len(model.ids)), -np.asarray(model.ids)]


def shares_at(
    model: ModalModel, forcing: Forcing, columns: Response, integrals: Integrals, row: int
) -> list[Share]:
    """The largest first. Merged modes have one share."""
    terms, leaders = jax.device_get(_terms(columns, integrals, row))
    terms = terms.astype(float)
    if not terms.sum() > 0:
        return []
    shares, frequencies = terms / terms.sum(), np.asarray(forcing.frequencies)
    order = np.argsort(frequencies, kind="stable")
    found = []
    for group in (order[leaders[order] == leader] for leader in order if leaders[leader] == leader):
        modes, hertz = tuple(model.mode_numbers[k] for k in group), float(frequencies[group[0]])
        name = f"mode {'+'.join(map(str, modes))} ({hertz:.5g} Hz)"
        found.append(Share(name, modes, hertz, float(shares[group].sum())))
    left_out = 0.0
    for direct, share in zip(forcing.direct, shares[len(order) :].tolist(), strict=True):
        if forcing.inputs[direct].kind == "support":
            found.append(Share(f"pseudo-static ({forcing.names[direct]})", (), None, share))
        else:
            left_out += share
    found.append(Share("modes left out", (), None, left_out))
    return sorted((each for each in found if abs(each.share) > 1e-6), key=lambda each: -each.share)


@jax.jit
def _terms(columns: Response, integrals: Integrals, row: int) -> tuple[Array, Array]:
    lanes = jax.tree.map(lambda array: array[row], columns.lanes)
    axes = columns.quantity.project(joined(integrals.carried, lanes))
    terms = jnp.sum(jnp.matmul(integrals.moments[0], axes, precision=HIGHEST) * axes, axis=1)
    return terms, columns.leaders()
