"""The specification with equal marginal reliability that meets a target probability.

It is the direct solution of the paper's Fig. 10, from each frequency's few largest values. A new
spectrum is over the kth largest of the others somewhere if its own best rank is k or better. So the
share of samples with such a rank is the probability of exceeding those levels, with each sample
judged against the rest and none against itself.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import brentq
from scipy.special import betainc

from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.types import Amount, ArrayLike, KeyLike
from jaxrel.signals.specification.axis import Axis, Profile, probability, profile_weights
from jaxrel.signals.specification.counting import USUAL_DRAWS, count_exceedances, surrogate_notes
from jaxrel.signals.specification.results import Exceedance, Specification, specification
from jaxrel.signals.specification.spectra import (
    NEGLIGIBLE,
    Spectra,
    SpectraLike,
    Stored,
    among,
    fingerprints,
    stored,
    stored_or_drawn,
)

_HELD_OUT = 0.25
# Samples over the specification: ten fix its probability to a third, and 100 to a tenth.
_FEWEST, _ENOUGH = 10, 100
_MOST_USUAL_DRAWS = 100_000_000


def balanced_spec(
    spectra: SpectraLike,
    *,
    pf: float,
    profile: Profile | None = None,
    check: SpectraLike | None = None,
    frequencies: Amount | None = None,
    unit: str | None = None,
    q: ArrayLike | None = None,
    samples: int | None = None,
    key: KeyLike = 0,
) -> Specification:
    """The levels that are exceeded equally often at each frequency, and anywhere with probability
    `pf` (Field, Red-Horse and Paez, Eqs. 10 to 13).

    Args:
        spectra: independent samples, as an array (samples, frequencies), a `Spectrum` of many, or a
            list of `Spectrum`, `SrsTable` or `Record`; or a `PolynomialChaos` to draw from.
        profile: how often bands may be exceeded, beside the rest: `{(20, 80): 0.1}` makes that
            ten times rarer from 20 to 80 Hz. Or such a weight for each frequency.
        check: other spectra on which to check the probability, such as runs of the model itself.
            By default a quarter of `spectra` is set aside for that.
        frequencies, unit, q: where the spectra do not state their own.
        samples: how many to draw from an expansion; by default `4000 / pf`, and at least a million.
        key: for those draws, and for the choice of the quarter.
    """
    pf = probability(pf, "pf")
    usual = int(min(max(4000 / pf, USUAL_DRAWS), _MOST_USUAL_DRAWS))
    source = stored_or_drawn(spectra, Axis.given(frequencies, unit, q), samples, usual, key)
    weights = profile_weights(profile, source.axis, source.lines)
    share = 1 - _HELD_OUT if check is None else 1.0
    if check is None:
        used, unused = source.split(int(_HELD_OUT * source.count), key)
    else:
        used, unused = source, _check_spectra(check, source)
        source = replace(source, axis=unused.axis)
    values, depths = _derive(used, pf, weights, share, source.count)
    found = count_exceedances(values, unused, " that were not used to derive it")
    marginal_pf = depths / (used.count + 1)
    notes = [*unused.notes, *_check_notes(found, pf, used.count)]
    notes += _sample_notes(pf * used.count, depths.min(), source.count)
    if check is None or pf * unused.count < _FEWEST:
        notes += surrogate_notes(source, marginal_pf.min())
        notes += [] if check is None else [_short_check(pf, unused.count)]
    kind = "Balanced specification" if profile is None else "Specification with a profile"
    method = f"{kind} for a probability of {pf:g}, from {used.count:,} spectra"
    return specification(method, values, source, found, notes, 1 - marginal_pf)


def _check_spectra(check: SpectraLike, source: Spectra) -> Stored:
    with located("check"):
        unused = stored(check, source.axis)
        if unused.lines != source.lines:
            raise InputError(f"it has {unused.lines} frequencies, and spectra {source.lines}.")
        if isinstance(source, Stored):
            shared = among(fingerprints(unused.blocks()), fingerprints(source.blocks()))
            if shared > NEGLIGIBLE * unused.count:
                raise InputError(
                    f"{shared:,} of these {unused.count:,} are among the spectra that it is "
                    "derived from. Give others, or none."
                )
    return unused


def _short_check(pf: float, count: int) -> Note:
    message = (
        f"A check on {count:,} spectra cannot confirm a probability of {pf:g}. That takes at least "
        f"{math.ceil(_FEWEST / pf):,}."
    )
    return Note("few-spectra", message)


def _derive(
    spectra: Spectra, pf: float, weights: np.ndarray, share: float, given: int
) -> tuple[np.ndarray, np.ndarray]:
    """The levels and their ranks. `share` of the `given` samples are in `spectra`."""
    wanted, count = pf * spectra.count, spectra.count
    # No level may lie above its largest sample, so the strictest line has at least rank 1.
    shallowest = weights / weights.min()
    top = largest_values(spectra, min(math.ceil(wanted) + 2, count))
    passing = top.exceeding(shallowest) if count > 2 else 0
    least = max(_FEWEST, passing, shallowest.max()) / pf
    least = max(least, _FEWEST / (1 - pf))
    if count < least * (1 - 1e-9):
        sure = max(least, np.ceil(shallowest).sum() / pf)
        needed, sure = (math.ceil(n / share * (1 - 1e-9)) for n in (least, sure))
        more = f", and perhaps up to {sure:,} for these {len(weights)} frequencies" * (
            sure > needed
        )
        raise InputError(
            f"too few samples for pf = {pf:g}: there are {given:,}, and it needs at least "
            f"{needed:,}{more}. Draw more from a polynomial chaos, raise pf, or for a few "
            "records use the lognormal method (lognormal_spec)."
        )
    depths = top.depths(weights, wanted)
    return top.levels(depths), depths


def _sample_notes(exceeding: float, depth: float, given: int) -> list[Note]:
    if (short := max(_ENOUGH / exceeding, _FEWEST / depth)) <= 1 + 1e-9:
        return []
    message = (
        f"Only {exceeding:.0f} samples lie over the specification, and {depth:.1f} at one "
        f"frequency. So its probability scatters by about {exceeding**-0.5:.0%}, and that at one "
        f"frequency by {depth**-0.5:.0%}. About {float(f'{short * given:.2g}'):,.0f} samples "
        "would settle it."
    )
    return [Note("few-spectra", message)]


def _check_notes(found: Exceedance, pf: float, used: int) -> list[Note]:
    """The count scatters with both sets of samples, which makes it negative binomial."""
    size, share = pf * used, used / (used + found.samples)
    failures = int((np.asarray(found.margin) < 0).sum())
    at_most, at_least = betainc(size, failures + 1, share), betainc(failures, size, 1 - share)
    if at_most >= 0.001 and (not failures or at_least >= 0.001):
        return []
    message = (
        f"The check gives a probability of {float(found.pf):.3g} for the target of {pf:g}, which "
        "chance does not explain. The two sets of spectra differ, as a poor surrogate's and its "
        "model's do, or many spectra are equal."
    )
    return [Note("target-missed", message)]


class OrderStatistics(NamedTuple):
    """From the largest down. A value's rank is the count of those that are at least as large."""

    values: Float[np.ndarray, "frequency place"]
    ranks: Float[np.ndarray, "frequency place"]
    owners: Int[np.ndarray, "frequency place"]  # the samples, numbered without gaps

    def exceeding(self, depths: np.ndarray) -> float:
        """How many samples pass the levels at these ranks, which need not be whole."""
        places = int(depths.max()) + 1
        shares = np.clip(depths[:, None] - self.ranks[:, :places] + 1, 0, 1)
        by_sample = np.zeros(self.owners.max() + 1)
        np.maximum.at(by_sample, self.owners[:, :places].ravel(), shares.ravel())
        return float(by_sample.sum())

    def depths(self, weights: np.ndarray, wanted: float) -> np.ndarray:
        """Ranks in proportion to the weights, that `wanted` samples pass, or as many as can."""
        deepest = self.values.shape[1] - 2
        if self.exceeding(deepest * weights) <= wanted:
            return deepest * weights
        return weights * brentq(lambda k: self.exceeding(k * weights) - wanted, 0, deepest)

    def levels(self, depths: np.ndarray) -> np.ndarray:
        places = np.arange(1, self.values.shape[1] + 1)
        pairs = zip(depths, self.values, strict=True)
        return np.array([np.interp(depth, places, row) for depth, row in pairs])


def largest_values(spectra: Spectra, places: int) -> OrderStatistics:
    """One pass, which holds only what may still be among the first `places`."""
    values, rows = np.empty((spectra.lines, 0)), np.empty((spectra.lines, 0), int)
    floor, seen = np.full(spectra.lines, -np.inf), 0
    waiting: list[tuple[np.ndarray, np.ndarray]] = []
    for block in spectra.blocks():
        contenders = np.flatnonzero((block > floor).any(1))
        waiting.append((block[contenders].T, contenders + seen))
        seen += len(block)
        if sum(len(numbers) for _, numbers in waiting) >= places or seen == spectra.count:
            values = np.hstack([values, *(columns for columns, _ in waiting)])
            rows = np.hstack([rows, *(np.broadcast_to(n, c.shape) for c, n in waiting)])
            best = np.argpartition(values, -places, axis=1)[:, -places:]
            values, rows = (np.take_along_axis(table, best, 1) for table in (values, rows))
            floor, waiting = values.min(1), []
    order = np.argsort(-values, axis=1)
    values, rows = (np.take_along_axis(table, order, 1) for table in (values, rows))
    ranks = np.array([np.searchsorted(row, row, side="right") for row in -values], float)
    # The last value may tie with any number that were not kept.
    ranks[ranks == places] = np.inf
    return OrderStatistics(
        values, ranks, np.unique(rows, return_inverse=True)[1].reshape(rows.shape)
    )
