"""Specifications from a few measured shocks: tolerance limits, an envelope, and a fitted model."""

import math
import re
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from jaxrel.core.arrays import as_floats, whole_number
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, Note
from jaxrel.core.foreign import native
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.signals.specification.axis import (
    Axis,
    Profile,
    one_number,
    probability,
    profile_weights,
)
from jaxrel.signals.specification.counting import count_exceedances
from jaxrel.signals.specification.lognormal_model import NEPERS_PER_DB, LognormalModel
from jaxrel.signals.specification.results import Exceedance, Specification, specification
from jaxrel.signals.specification.spectra import SpectraLike, Stored, stored

Level: TypeAlias = str | ArrayLike

# The scatter between flights that SMC-S-016 assumes.
USUAL_SCATTER_DB = 3.0
_LEVEL = re.compile(r"(?i)\s*P?\s*(\d+(?:\.\d+)?)\s*/\s*(\d+(?:\.\d+)?)\s*")


def tolerance_factor(
    samples: int, level: Level = "P95/50", *, known_scatter: bool = False
) -> float:
    """The k for which `mean + k std` of a normal sample is a one-sided tolerance limit.

    Args:
        level: "P95/50" covers 95 % of the population with 50 % confidence, as does `(0.95, 0.5)`.
        known_scatter: whether `std` is assumed, and not the sample's.
    """
    count = whole_number(samples, "the count of samples", 1 if known_scatter else 2)
    (coverage, confidence), root = _shares(level), math.sqrt(count)
    score = stats.norm.ppf(coverage)
    if known_scatter:
        return float(score + stats.norm.ppf(confidence) / root)
    return float(stats.nct.ppf(confidence, count - 1, score * root) / root)


def tolerance_spec(
    spectra: SpectraLike,
    level: Level = "P95/50",
    *,
    scatter_db: float | None = None,
    distribution_free: bool = False,
    frequencies: Amount | None = None,
    unit: str | None = None,
    q: ArrayLike | None = None,
) -> Specification:
    """At each frequency, a limit that covers a share of all shocks with some confidence.

    The limit is a normal one, in decibels. Both its meanings are in `.compared`: from the sample's
    scatter, and from an assumed one. A warning says where the one that was not chosen is higher.

    Args:
        spectra: as for `balanced_spec`, as are `frequencies`, `unit` and `q`.
        level: such as "P95/50" or "P99/90".
        scatter_db: a standard deviation to assume, such as 3. By default, the sample's.
        distribution_free: take a ranked sample, which assumes no law but needs many records.
    """
    source = stored(spectra, Axis.given(frequencies, unit, q))
    name = "P{:g}/{:g}".format(*(100 * share for share in _shares(level)))
    if distribution_free:
        if scatter_db is not None:
            raise InputError("a distribution-free limit assumes no scatter. Leave scatter_db out.")
        return _ranked_limit(source, name, *_shares(level))
    model = LognormalModel.fitted(source, scatter_db)
    assumed_db = model.scatter_db or USUAL_SCATTER_DB
    own, assumed = "the sample's scatter", f"an assumed {assumed_db:g} dB"
    scatters = {assumed: assumed_db} | ({own: None} if source.count > 1 else {})
    limits = {
        basis: LognormalModel(source, db).levels(
            tolerance_factor(source.count, level, known_scatter=db is not None)
        )
        for basis, db in scatters.items()
    }
    chosen, other = (own, assumed) if scatter_db is None else (assumed, own)
    values, notes = limits[chosen], []
    found, misfits = model.judged(values)
    if (excess := np.log(limits.get(other, values) / values) / NEPERS_PER_DB).max() > 0.01:
        message = (
            f"{name} from {other} governs at {(excess > 0).sum()} of {source.lines} frequencies: "
            f"it is up to {excess.max():.1f} dB above this one, from {chosen}."
        )
        notes.append(Note("other-limit-governs", message))
    method = f"{name} normal tolerance limit of {source.count:,} spectra, from {chosen}"
    compared = {f"from {basis}": limit for basis, limit in limits.items()}
    return specification(method, values, source, found, notes + misfits, None, compared)


def _ranked_limit(source: Stored, name: str, coverage: float, confidence: float) -> Specification:
    """The kth largest covers the share unless fewer than k samples fell outside that share."""
    count = source.count
    rank = int((stats.binom.sf(np.arange(count), count, 1 - coverage) >= confidence).sum())
    if not 0 < rank < count:
        needed = max(math.ceil(math.log1p(-confidence) / math.log(coverage)), count + 1)
        raise InputError(
            f"too few samples for a distribution-free {name}: there are {count:,}, and it needs at "
            f"least {needed:,}. Use the normal tolerance limit."
        )
    ranked = np.sort(source.values, axis=0)[::-1]
    # A spectrum is over the others' kth largest just where it is over the next largest of all.
    found = count_exceedances(ranked[rank], source, ", each against the limit of the others")
    covered = stats.beta.ppf([0.025, 0.975], count + 1 - rank, rank)
    found = replace(found, marginal_interval=as_floats([covered] * source.lines, "interval"))
    method = f"Distribution-free {name} limit: rank {rank} from the top of {count:,} spectra"
    marginal = np.full(source.lines, 1 - rank / (count + 1))
    return specification(method, ranked[rank - 1], source, found, [], marginal)


def envelope_spec(
    spectra: SpectraLike,
    *,
    margin_db: float,
    scatter_db: float | None = None,
    frequencies: Amount | None = None,
    unit: str | None = None,
    q: ArrayLike | None = None,
) -> Specification:
    """The largest of the spectra at each frequency, raised by a margin.

    Args:
        spectra: as for `balanced_spec`, as are `frequencies`, `unit` and `q`.
        scatter_db: to assume in judging how often it is exceeded. By default the sample's, or 3 dB
            if that has none.
    """
    source = stored(spectra, Axis.given(frequencies, unit, q))
    if not 0 <= (margin_db := one_number(margin_db, "margin_db")) <= 200:
        raise InputError(f"margin_db must be from 0 to 200; got {margin_db:g}.")
    if scatter_db is None and not np.ptp(source.values, axis=0).any():
        scatter_db = USUAL_SCATTER_DB
    values = source.values.max(0).astype(float) * 10 ** (margin_db / 20)
    found, misfits = LognormalModel.fitted(source, scatter_db).judged(values)
    method = f"Envelope of {source.count:,} spectra, plus {margin_db:g} dB"
    return specification(method, values, source, found, misfits)


def lognormal_spec(
    spectra: SpectraLike,
    *,
    pf: float,
    confidence: float = 0.5,
    scatter_db: float | None = None,
    profile: Profile | None = None,
    frequencies: Amount | None = None,
    unit: str | None = None,
    q: ArrayLike | None = None,
) -> Specification:
    """A balanced specification from a lognormal model of a few spectra.

    `.exceedance.interval` holds what its true probability may be, and `.compared` the levels at 5 %
    and 95 % confidence, between which the true balanced specification is likely to lie.

    Args:
        spectra: as for `balanced_spec`, as are `profile`, `frequencies`, `unit` and `q`.
        confidence: that the probability of an exceedance anywhere is at most `pf`.
        scatter_db: a standard deviation to assume. By default, the sample's at each frequency.
    """
    source = stored(spectra, Axis.given(frequencies, unit, q))
    pf, confidence = probability(pf, "pf"), probability(confidence, "confidence")
    if not 0.01 <= confidence <= 0.99:
        raise InputError(f"confidence must be from 0.01 to 0.99; got {confidence:g}.")
    if source.count < 3 and scatter_db is None:
        raise InputError(
            f"too few samples to fit a scatter: there are {source.count}, and it needs at least 3. "
            "Give more, or assume a scatter_db."
        )
    model = LognormalModel.fitted(source, scatter_db)
    weights = profile_weights(profile, source.axis, source.lines)
    values = model.levels(_factors(model, weights, pf, confidence))
    if over := model.too_many_over(model.exceedance(values)):
        raise InputError(
            f"the lognormal model does not fit: {over:,} of the {source.count:,} spectra are "
            f"themselves over its specification for pf = {pf:g}. Use a balanced specification or "
            "a distribution-free limit, or assume a larger scatter_db."
        )
    compared = {
        f"at {100 * share:g} % confidence": model.levels(_factors(model, weights, pf, share))
        for share in (0.05, 0.95)
    }
    found, misfits = model.judged(values)
    method = (
        f"Balanced specification for a probability of {pf:g} at {100 * confidence:g} % confidence, "
        f"from a lognormal model of {source.count:,} spectra"
    )
    notes = _doubt(found, pf) + misfits
    return specification(method, values, source, found, notes, None, compared)


def _factors(
    model: LognormalModel, weights: np.ndarray, pf: float, confidence: float
) -> np.ndarray:
    """Standard deviations at each frequency. A new spectrum's distance from the sample's mean has
    Student's law, through which a profile's weights become factors."""
    count = model.spectra.count
    law = stats.t(count - 1) if model.scatter_db is None else stats.norm()

    def factors(score: float) -> np.ndarray:
        return law.isf(weights * stats.norm.sf(score)) * math.sqrt(1 + 1 / count)

    def excess(score: float) -> float:
        return math.log(np.quantile(model.joint(factors(score)), confidence) / pf)

    if not excess(-6) > 0 > excess(15):
        raise InputError(
            f"a lognormal model cannot resolve pf = {pf:g}. Choose a less extreme one."
        )
    return factors(brentq(excess, -6, 15, xtol=2e-3))


def _doubt(found: Exceedance, pf: float) -> list[Note]:
    if (high := float(np.asarray(found.interval)[1])) <= 3 * pf:
        return []
    message = (
        f"With {found.samples} spectra, the true probability may be as high as {high:.2g}, for the "
        f"target of {pf:g}, even if they are lognormal. Raise the confidence, or add records."
    )
    return [Note("uncertain-spec", message)]


def _shares(level: Level) -> tuple[float, float]:
    if isinstance(level, str) and (match := _LEVEL.fullmatch(level)):
        if min(float(match[1]), float(match[2])) < 1:
            raise InputError(f'a level in text is in percent, such as "P95/50"; got {level!r}.')
        level = float(match[1]) / 100, float(match[2]) / 100
    level = native(level)
    refuse_tracers("a specification", level)
    level = level.tolist() if hasattr(level, "tolist") else level
    if not isinstance(level, tuple | list) or len(level) != 2:
        raise InputError(f'level must be such as "P95/50" or (0.95, 0.5); got {level!r:.60}.')
    return probability(level[0], "the level's coverage"), probability(level[1], "its confidence")
