"""`weakest_link`: the probability that a brittle part breaks (Duffy, Hu and Hopkins, Eq. 23)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxrel.analyses.brittle.cautions import cautions
from jaxrel.analyses.brittle.criteria import BATDORF, CRITERIA, INDEPENDENT, Criterion, nodes_for
from jaxrel.analyses.brittle.exposure import Exposure
from jaxrel.analyses.brittle.flaws import Flaws
from jaxrel.analyses.brittle.integral import Integral, Population, integrate
from jaxrel.analyses.brittle.loading import Loading
from jaxrel.analyses.brittle.peaks import PeakStress
from jaxrel.analyses.brittle.points import Points, bare_points, points_of, require_some
from jaxrel.analyses.brittle.result import FlawRisk, WeakestLinkResult
from jaxrel.core.arrays import (
    AnyArray,
    is_traced,
    plain_values,
    positive,
    require,
    single,
    whole_number,
)
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability.distribution import Distribution
from jaxrel.structures.static_stress import StaticStress

_SHETTY = 0.82


def weakest_link(
    stress: StaticStress | ArrayLike,
    volume: ArrayLike | None = None,
    *,
    shape: ArrayLike | None = None,
    scale: Amount | None = None,
    reference_volume: Amount | None = None,
    reference_area: Amount | None = None,
    threshold: Amount | None = None,
    flaws: Flaws | Sequence[Flaws] | None = None,
    area: ArrayLike | None = None,
    criterion: str = INDEPENDENT,
    shetty_constant: ArrayLike | None = None,
    load_factor: ArrayLike | Distribution = 1.0,
    proof_factor: ArrayLike | None = None,
    copies: int | None = None,
) -> WeakestLinkResult:
    """Integrate the risk of fracture over a part. It works under `jit`, `vmap` and `grad`.

    Args:
        stress: a `StaticStress`; or (points, 6) with `volume`; or, for flaws in the surface,
            (points, 3), as 11, 22 and 12 in its plane, with `area`.
        volume, area: (points,) what each point stands for.
        shape, scale, reference_volume, reference_area, threshold: one kind of flaw, as in `Flaws`.
            `reference_volume` is the effective volume at which `scale` was measured.
        flaws: in place of those, one `Flaws` or several, which compete.
        criterion: "independent-action", "normal-stress-averaging" or "batdorf".
        shetty_constant: for "batdorf", toughness in shear over that in opening; 0.82 by default.
        load_factor: what multiplies the stresses in service: a number, or a distribution. Under a
            shock it multiplies the shock's level, and leaves a preload as it is.
        proof_factor: what multiplied them in a proof test, which the part has passed.
        copies: how many times the part repeats these stresses, such as 4 for a quarter model.
            By default each cut that is square to the others doubles the model.
    """
    field = stress if isinstance(stress, StaticStress) else None
    if field is not None and (volume is not None or area is not None):
        raise InputError("a StaticStress has its own volumes and areas. Leave those arguments out.")
    law: dict[str, Amount | None] = {"shape": shape, "scale": scale, "threshold": threshold}
    law |= {"reference_volume": reference_volume, "reference_area": reference_area}
    kinds = _flaws(flaws, law, None if field is None else field.units)
    criterion, constant = checked_criterion(criterion, shetty_constant)
    loading = checked_loading(load_factor, proof_factor)
    if isinstance(field, PeakStress):
        loading = replace(loading, level=field.level)
    repeats = _repeats(field, copies)

    def expose(kind: Flaws, points: Points) -> Exposure:
        rule = Criterion(constant, criterion, nodes_for(criterion, _known(kind.shape)))
        measure = points.measure if repeats is None else points.measure * repeats
        return Exposure(
            points.stress,
            measure,
            kind.shape,
            kind.scale,
            kind.size,
            kind.threshold,
            rule,
            points.transient,
        )

    def population(kind: Flaws, source: StaticStress | Points) -> Population:
        if not isinstance(source, StaticStress):
            return Population(expose(kind, source), None, None)
        points, outer = points_of(source, kind.kind, kind.parts), None
        require_some(points, kind)
        if kind.kind == "volume" and source.surface is not None:
            outer = expose(kind, points_of(source, "surface", kind.parts))
        return Population(expose(kind, points), outer, points.owners)

    source = field or bare_points(stress, volume, area, kinds)
    populations = [population(kind, source) for kind in kinds]
    elements = len(source.measure if isinstance(source, Points) else source.ids)
    found = integrate(populations, loading, elements)

    @host_check
    def diagnose(found: Integral) -> list[Note]:
        if np.isnan(found.pf):  # a pass over every stress is spared unless one is at fault
            require(source.stress, np.isfinite, "stress", "finite")
            raise InputError(
                "the risk is not a number. Check that the stresses on the surface are finite, and "
                "that no figure is near the limits of floating point."
            )
        rough = None if field is None else field.rough
        checks = [] if rough is None else [population(kind, rough).exposure for kind in kinds]
        return list(dict.fromkeys(cautions(found, field, kinds, checks, loading, copies)))

    notes = diagnose(found)
    warn(note for note in notes if not any(note in kind.notes for kind in kinds))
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
        _exposures=tuple(each.exposure for each in populations),
        _loading=loading,
    )


def _repeats(field: StaticStress | None, copies: int | None) -> AnyArray | int | None:
    """How many times the part repeats the model, or None for once."""
    if copies is not None:
        return None if (count := whole_number(copies, "copies", 1)) == 1 else count
    for note in () if field is None else field.notes:
        if note.code == "sector-model":
            raise InputError(f"{note.message} If the file holds the whole part, set it to 1.")
    return None if field is None or not len(field._cuts) else field.least_copies


def _flaws(
    flaws: Flaws | Sequence[Flaws] | None, law: dict[str, Any], units: str | None
) -> list[Flaws]:
    if flaws is None:
        if law["shape"] is None or law["scale"] is None:
            raise InputError("give shape, scale and reference_volume; or give flaws.")
        return [Flaws(**law, units=units)]
    if stray := [name for name, value in law.items() if value is not None]:
        raise InputError(f"{stray[0]} is given beside flaws, which have their own. Leave it out.")
    kinds = list(flaws) if isinstance(flaws, Sequence) else [flaws]
    if not kinds or not all(isinstance(kind, Flaws) for kind in kinds):
        raise InputError(
            "flaws must be a Flaws or a list of them. A fit becomes one by Specimen.flaws(fit, "
            "kind), which knows the specimens' size."
        )
    if units is None and len({kind.units for kind in kinds} - {None}) > 1:
        raise InputError(
            "the flaws are in different unit systems, and bare stresses have none. Give a "
            "StaticStress, or convert the flaws with .to(units)."
        )
    return [k if units is None or k.units in (None, units) else k.to(units) for k in kinds]


def checked_criterion(name: str, constant: ArrayLike | None) -> tuple[str, Array]:
    """The criterion's usual name, and Shetty's constant."""
    name = known_name("criterion", name, CRITERIA)
    if constant is not None and name != BATDORF:
        raise InputError(f'shetty_constant goes with the criterion "batdorf", not "{name}".')
    value = positive(_SHETTY if constant is None else constant, "shetty_constant")
    require(value, lambda c: c >= 0.5, "shetty_constant", "at least 0.5 (0.8 to 2 is usual)")
    return name, single(value, "shetty_constant")


def checked_loading(factor: ArrayLike | Distribution, proof_factor: ArrayLike | None) -> Loading:
    """The factors on the stresses, in service and in any proof test."""
    proof = None
    if proof_factor is not None:
        proof = single(positive(proof_factor, "proof_factor"), "proof_factor")
    if not isinstance(factor, Distribution):
        return Loading(single(positive(factor, "load_factor"), "load_factor"), proof, False)
    if factor.array_shape:
        raise InputError(f"load_factor must be one variable; got shape {factor.array_shape}.")
    lowest = _known(factor.support[0])
    return Loading(factor, proof, lowest is None or lowest < 0)


def _known(value: Array | float) -> float | None:
    """A number's value, which an eager `grad` leaves known, and `jit` or `vmap` does not."""
    value = plain_values(value)
    return None if is_traced(value) else float(np.asarray(value))
