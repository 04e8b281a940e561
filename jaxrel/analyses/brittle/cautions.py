"""What a weakest-link result warns of."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxrel.analyses.brittle.exposure import Exposure
from jaxrel.analyses.brittle.flaws import Flaws
from jaxrel.analyses.brittle.integral import Integral, log_unproved
from jaxrel.analyses.brittle.loading import Loading
from jaxrel.core.errors import Note
from jaxrel.probability.distribution import Distribution
from jaxrel.structures.static_stress import StaticStress

_SETTLED = 0.1
_NONE = -1e20  # as the logarithm of a risk
_SLIGHT = 1e-3  # units slip by a thousand or more
_FEW_ELEMENTS, _MOST_OF_THE_RISK = 4, 0.9


def cautions(
    found: Integral,
    field: StaticStress | None,
    kinds: Sequence[Flaws],
    rough: Sequence[Exposure],
    loading: Loading,
    copies: int | None,
) -> Iterator[Note]:
    """`rough` are the exposures by a rule of one order less."""
    for kind in kinds:
        yield from kind.notes
    if field is not None:
        yield from _of_the_share(field, copies)
        yield from _concentrated(np.asarray(found.element_risk), field)
    if field is not None and field.surface is not None and not rough:
        message = "One Gauss point in each element misses its peak stress. Raise order."
        yield Note("coarse-integration", message)
    if rough:
        fine = np.logaddexp.reduce([float(share.log_unproved) for share in found.shares])
        coarse = np.logaddexp.reduce([float(log_unproved(each, found.load)) for each in rough])
        if max(fine, coarse) > _NONE and abs(fine - coarse) > _SETTLED:
            yield Note(
                "coarse-integration",
                f"With one Gauss point fewer along each axis the risk is "
                f"{np.exp(min(coarse - fine, 99)):.2g} times this one, so the integral has not "
                "settled, and is probably too low. Raise order, or refine the mesh.",
            )
    yield from _peaks(found, kinds)
    random = isinstance(loading.factor, Distribution)
    greatest = loading.factor.support[1] if random else found.load  # type: ignore[union-attr]
    if (
        loading.proof is not None
        and loading.level is None
        and float(loading.proof) >= float(greatest)
    ):
        yield Note(
            "proof-covers-service",
            "The proof load is at least the service load, so no risk is left. That holds only if "
            "the load is never exceeded and no crack grows slowly. Make load_factor random, with "
            "no upper bound.",
        )


def _peaks(found: Integral, kinds: Sequence[Flaws]) -> Iterator[Note]:
    shares = []
    for kind, share in zip(kinds, found.shares, strict=True):
        peak = float(share.peak_stress)
        threshold = 0.0 if kind.threshold is None else float(kind.threshold)
        shares.append(peak / (float(kind.scale) + threshold))
        if 0 < threshold < peak and float(share.log_unproved) < _NONE:
            yield Note(
                "coarse-integration",
                "The stress passes the threshold at the surface, but at no Gauss point inside, so "
                "that risk is missed. Raise order, or refine the mesh.",
            )
    if 0 < max(shares) < _SLIGHT:
        yield Note(
            "slight-stress",
            f"The greatest stress is only {max(shares):.2g} of the flaws' scale. If that is a "
            "surprise, check that the stresses, the strengths and the sizes have the units stated.",
        )


def _of_the_share(field: StaticStress, copies: int | None) -> Iterator[Note]:
    """The field's notes, less those that `copies` answers, and any doubt of that count."""
    answered = () if copies is None else ("sector-model", *["symmetry-model"] * (copies > 1))
    yield from (note for note in field.notes if note.code not in answered)
    least, cosines = int(field.least_copies), np.abs(np.inner(field._cuts, field._cuts))
    if copies is not None and copies < least:
        yield Note(
            "symmetry-model",
            f"If the cuts are planes of symmetry, the part repeats the model at least {least} "
            f"times, but copies is {copies}, so the risk is too low. Set copies.",
        )
    elif copies is None and ((cosines > 1e-6) & (cosines < 1 - 1e-6)).any():
        yield Note(
            "symmetry-model",
            f"Some cuts meet at a slant, as a sector's do, so the part may repeat the model more "
            f"than the {least} times that were counted. Set copies.",
        )


def _concentrated(risks: np.ndarray, field: StaticStress) -> Iterator[Note]:
    if len(risks) < 10 * _FEW_ELEMENTS or not risks.sum() > 0:
        return
    share = np.partition(risks, -_FEW_ELEMENTS)[-_FEW_ELEMENTS:].sum() / risks.sum()
    if share > _MOST_OF_THE_RISK:
        yield Note(
            "concentrated-risk",
            f"{100 * share:.0f} % of the risk is in {_FEW_ELEMENTS} elements, the most in element "
            f"{field.ids[risks.argmax()]}. Refine the mesh there. At a clamp, a point load or a "
            "sharp corner the risk grows without end as the mesh is refined.",
        )
