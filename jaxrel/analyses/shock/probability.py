"""A conservative upper bound on the failure probability, for each part and the whole model."""

import textwrap
from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.analyses.figures import PART, PF_INTERVAL, PF_UPPER_BOUND, Figure, Listing
from jaxrel.analyses.shock.failure import Loads
from jaxrel.analyses.shock.form_index import form_index
from jaxrel.analyses.shock.laws import PeakLaw
from jaxrel.core.arrays import as_floats
from jaxrel.core.printing import Printed, batch_table
from jaxrel.core.text import Block
from jaxrel.reliability.problem import Scalar
from jaxrel.reliability.sampling.estimate import confidence_interval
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

    def listing(self) -> Listing:
        """The table that the printout and the report show."""
        parts = [vars(jax.device_get(bound)) | {"part": name} for name, bound in self.parts.items()]
        figures = [PART, PF_UPPER_BOUND, replace(PF_INTERVAL, key="interval")]
        figures += [Figure("cov", "sampling cov", ".1%"), Figure("form_beta", "FORM index", ".3f")]
        return Listing(
            "The bound on the failure probability",
            figures,
            sorted(parts, key=lambda row: -np.nan_to_num(row["pf_upper_bound"], nan=2)),
            [textwrap.fill(f"({MEANING})", 100)],
            noun="parts, none worse",
            total=vars(self) | {"part": "whole model"},
        )

    def _blocks(self) -> list[Block]:
        if self.pf_upper_bound.ndim:
            return [batch_table("conservative upper bound", self.pf_upper_bound, ".2e", False)]
        return self.listing().blocks()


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
