"""What `weakest_link` returns."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrel.analyses.assessment import Assessed
from jaxrel.analyses.brittle.assessment import BrittleAssessment
from jaxrel.analyses.brittle.bounds import drawn_curves, drawn_probabilities
from jaxrel.analyses.brittle.exposure import Exposure
from jaxrel.analyses.brittle.flaws import Flaws
from jaxrel.analyses.brittle.integral import Integral, Scalar
from jaxrel.analyses.brittle.loading import Curves, Loading, index, probability
from jaxrel.core.arrays import as_floats, is_traced, positive, require
from jaxrel.core.errors import InputError, Note
from jaxrel.core.printing import batch_table
from jaxrel.core.text import Block
from jaxrel.probability.weibull.fit import checked_confidence
from jaxrel.structures.static_stress import StaticStress


class FlawRisk(eqx.Module):
    """What one kind of flaw adds.

    Attributes:
        flaws: in the units of the stresses.
        peak_stress: the greatest principal stress that they feel, at the result's `load_factor`.
        effective_size: the volume, or area, that has their risk when it is all in uniaxial tension
            at `peak_stress`, before any proof test.
    """

    flaws: Flaws
    risk: Scalar
    element_risk: Float[Array, " element"]
    peak_stress: Scalar
    effective_size: Scalar


class WeakestLinkResult(Assessed, eqx.Module):
    """The probability that a brittle part breaks. It prints as a table.

    Attributes:
        pf: in service, among the parts that pass any proof test.
        risk: `-log(1 - pf)`, which adds up over elements and over kinds of flaw.
        element_risk: that of each element; or of each point, for bare arrays.
        populations: a `FlawRisk` for each kind of flaw, in the order given.
        proof_pf: the share of parts that a proof test breaks.
        load_factor: as given; of a random one, the value that accounts for the most failures.
            It includes a shock's level.
        stress: the `StaticStress`, if one was given.
    """

    pf: Scalar
    risk: Scalar
    element_risk: Float[Array, " element"]
    populations: tuple[FlawRisk, ...]
    proof_pf: Scalar | None
    load_factor: Scalar
    stress: StaticStress | None
    warnings: tuple[Note, ...] = eqx.field(static=True)
    _log_risk: Scalar
    _exposures: tuple[Exposure, ...]
    _loading: Loading
    _target_pf: float | None = eqx.field(static=True, default=None)  # a study's, to be reported
    _study_loading: str = eqx.field(static=True, default="null")  # as JSON, to be hashable

    @property
    def beta(self) -> Array:
        """The reliability index of `pf`: what `optimize` takes. With no risk it is infinite."""
        return index(self._log_risk)

    @property
    def criterion(self) -> str:
        return self._exposures[0].criterion.name

    @property
    def has_bounds(self) -> bool:
        """Whether every kind of flaw comes from a two-parameter fit to specimens."""
        return all(each.flaws._draws is not None for each in self.populations)

    def pf_at(self, multiple: ArrayLike) -> Array:
        """The probability under each multiple of the service load. A proof load stays as it is."""
        return _pf_at(self._curves(), self._loading, positive(multiple, "multiple"))

    def allowed_load(self, pf: ArrayLike) -> Array:
        """The multiple of the service load at which the probability is `pf`."""
        target = as_floats(pf, "pf")
        require(target, lambda p: (p > 0) & (p < 1), "pf", "above 0 and below 1")
        return _allowed(self._curves(), self._loading, target)

    def bounds(self, multiple: ArrayLike = 1.0, confidence: float = 0.9) -> tuple[Array, Array]:
        """Two-sided bounds on `pf_at(multiple)`, from the doubt in the fits alone."""
        if not self.has_bounds or is_traced(self, multiple):
            raise InputError(
                "bounds need every kind of flaw to come from a two-parameter fit, by "
                "Specimen.flaws, and a call outside jit, vmap and grad."
            )
        tail = (1 - checked_confidence(confidence)) / 2
        multiples = np.asarray(positive(multiple, "multiple"))
        # A seed goes by rank, so that the order in which the flaws are listed changes nothing.
        pairs = sorted(
            zip(self._exposures, self.populations, strict=True),
            key=lambda pair: (pair[1].flaws.kind != "volume", float(pair[1].risk)),
        )
        curves = [
            drawn_curves(exposure, each.flaws._draws, self._loading, seed)  # type: ignore[arg-type]
            for seed, (exposure, each) in enumerate(pairs)
        ]
        drawn = drawn_probabilities(curves, self._loading, multiples.ravel())
        low, high = np.quantile(np.asarray(drawn), [tail, 1 - tail], axis=1)
        return as_floats(low.reshape(multiples.shape), ""), as_floats(
            high.reshape(multiples.shape), ""
        )

    def assess(self) -> BrittleAssessment:
        return BrittleAssessment(self)

    def _curves(self) -> list[Curves]:
        return [_curves(exposure, self._loading) for exposure in self._exposures]

    def _blocks(self) -> list[Block]:
        if self.pf.ndim:
            return [batch_table("pf", self.pf, ".4g", lowest=False)]
        return super()._blocks()


def assemble(
    found: Integral,
    field: StaticStress | None,
    kinds: Sequence[Flaws],
    exposures: Sequence[Exposure],
    loading: Loading,
    notes: Sequence[Note],
) -> WeakestLinkResult:
    return WeakestLinkResult(
        pf=found.pf,
        risk=found.risk,
        element_risk=found.element_risk,
        populations=tuple(
            FlawRisk(kind, share.risk, share.element_risk, share.peak_stress, share.effective_size)
            for kind, share in zip(kinds, found.shares, strict=True)
        ),
        proof_pf=found.proof_pf,
        load_factor=found.load,
        stress=field,
        warnings=tuple(notes),
        _log_risk=found.log_risk,
        _exposures=tuple(exposures),
        _loading=loading,
    )


@jax.jit
def _curves(exposure: Exposure, loading: Loading) -> Curves:
    return loading.curves(exposure)


@jax.jit
def _pf_at(curves: list[Curves], loading: Loading, multiples: Array) -> Any:
    return jnp.vectorize(lambda x: probability(loading.log_risk(curves, jnp.log(x))))(multiples)


@jax.jit
def _allowed(curves: list[Curves], loading: Loading, targets: Array) -> Any:
    return jnp.vectorize(lambda pf: loading.allowed(curves, pf))(targets)
