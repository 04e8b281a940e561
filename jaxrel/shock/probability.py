"""A conservative upper bound on the failure probability, for each part and the whole model."""

import textwrap

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import as_floats
from jaxrel.core.printing import Printed, batch_table, lowest_rows
from jaxrel.core.text import Block, Table, number_text
from jaxrel.reliability.problem import Scalar
from jaxrel.reliability.sampling.estimate import confidence_interval
from jaxrel.shock.failure import Loads
from jaxrel.shock.form_index import form_index
from jaxrel.shock.laws import PeakLaw
from jaxrel.structures.failure import Failure

MEANING = (
    "A conservative upper bound on the failure probability: the modes' peaks are added as though "
    "they came together. It holds only for the assumed distributions and the modes present."
)


class Bound(eqx.Module):
    """The probability that the energy limit state is passed at any of some locations."""

    pf_upper_bound: Scalar  # a conservative upper bound on the failure probability
    cov: Scalar  # of its sampling error
    interval: Float[Array, "2"]  # 95 %, for that error alone
    form_beta: Scalar  # the lowest FORM index; `Phi(-form_beta)` is no upper bound
    status: Int[Array, ""]  # at that location


class FormLocations(eqx.Module):
    form_beta: Float[Array, " location"]
    status: Int[Array, " location"]


class ShockProbability(Printed, Bound):
    """The whole model's conservative upper bound, with each part's and each location's index."""

    _names: tuple[str, ...] = eqx.field(static=True)
    _parts: tuple[Bound, ...]
    locations: FormLocations

    @property
    def parts(self) -> dict[str, Bound]:
        return dict(zip(self._names, self._parts, strict=True))

    def _blocks(self) -> list[Block]:
        if self.pf_upper_bound.ndim:
            return [batch_table("conservative upper bound", self.pf_upper_bound, ".2e", False)]
        bounds = jax.device_get(self._parts)
        shown = lowest_rows([-bound.pf_upper_bound for bound in bounds])
        rows = [
            ["part", "pf upper bound", "95 % interval", "sampling cov", "FORM index"],
            *([self._names[row], *_cells(bounds[row])] for row in shown),
            ["whole model", *_cells(self)],
        ]
        table = Table(rows, hidden=len(bounds) - len(shown), noun="parts, none worse")
        return [table, textwrap.fill(f"({MEANING})", 100)]


def _cells(bound: Bound) -> list[str]:
    return [
        number_text(bound.pf_upper_bound, ".2e"),
        " to ".join(number_text(end, ".2e") for end in np.asarray(bound.interval)),
        number_text(bound.cov, ".1%"),
        number_text(bound.form_beta, ".3f"),
    ]


def bound_probability(
    failure: Failure, amplitude: np.ndarray, peaks: PeakLaw, loads: Loads, names: tuple[str, ...]
) -> ShockProbability:
    """The `failure` of the summed peaks, with FORM's index on the same distributions."""
    failure, part_index = jax.device_get((failure, loads.summed.part_index))
    index = form_index(amplitude, peaks, loads.summed.strength, part_index)
    bounds = tuple(
        _bound(pf, cov, index.beta[part_index == row], index.status[part_index == row])
        for row, (pf, cov) in enumerate(zip(failure.parts, failure.parts_cov, strict=True))
    )
    return ShockProbability(
        **vars(_bound(failure.whole, failure.whole_cov, index.beta, index.status)),
        _names=names,
        _parts=bounds,
        locations=FormLocations(as_floats(index.beta, "beta"), jax.device_put(index.status)),
    )


def _bound(pf: Scalar, cov: Scalar, beta: np.ndarray, status: np.ndarray) -> Bound:
    worst = np.argmin(beta)
    return Bound(
        as_floats(pf, "pf"),
        as_floats(cov, "cov"),
        as_floats(confidence_interval(float(pf), float(cov), "linear"), "interval"),
        as_floats(beta[worst], "beta"),
        jax.device_put(status[worst]),
    )
