"""How often any specification is exceeded, by counting: Eqs. 3 to 5 of the paper."""

from dataclasses import replace
from typing import TypeAlias

import jax
import numpy as np
from scipy.special import ndtri

from jaxrel.core.arrays import as_floats, as_key, finite
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.types import Amount, ArrayLike, KeyLike
from jaxrel.probability.empirical import clopper_pearson
from jaxrel.signals.record import Record
from jaxrel.signals.specification.axis import SAME_FREQUENCY, Axis, frequencies_across
from jaxrel.signals.specification.results import Exceedance, Specification
from jaxrel.signals.specification.spectra import (
    NEGLIGIBLE,
    Drawn,
    Spectra,
    SpectraLike,
    among,
    fingerprints,
    stored_or_drawn,
)
from jaxrel.signals.spectrum import Spectrum
from jaxrel.signals.srs_table import SrsTable

SpecLike: TypeAlias = Specification | SrsTable | Spectrum | ArrayLike

USUAL_DRAWS = 1_000_000
# The share by which a surrogate's error may move a probability before that is worth a warning.
_TOLERATED = 0.2
# The ratio of frequencies by which a table may reach beyond the spectra unremarked: a usual step.
_UNSEEN = 2 ** (1 / 6)


def spec_exceedance(
    spec: SpecLike,
    spectra: SpectraLike,
    *,
    frequencies: Amount | None = None,
    unit: str | None = None,
    q: ArrayLike | None = None,
    samples: int | None = None,
    key: KeyLike = 0,
) -> Exceedance:
    """A specification's marginal reliability, and the probability that it is exceeded anywhere.

    The spectra must be independent of each other, and not those that the specification came from.

    Args:
        spec: a `Specification`, an `SrsTable`, a `Spectrum`, or a level for each frequency.
        spectra: as for `balanced_spec`, as are the other arguments.
    """
    axis = _axis_for(spec, spectra, Axis.given(frequencies, unit, q))
    # With the key that a specification was derived by, the draws must still be fresh.
    fresh = jax.random.fold_in(as_key(key), 2**31 - 1)
    source = stored_or_drawn(spectra, axis, samples, USUAL_DRAWS, fresh)
    if getattr(spec, "unit", "") is None and unit is None and source.axis.unit is not None:
        raise InputError(
            f"the spectra are in {source.axis.unit}, and the specification states no unit. Give it "
            f'one, or give unit="{source.axis.unit}" if it is in theirs.'
        )
    levels, notes = levels_of(spec, source)
    notes += _own_notes(spec, source)
    found = count_exceedances(levels, source)
    notes += [
        *source.notes,
        *surrogate_notes(source, 1 - np.asarray(found.marginal_reliability).min()),
    ]
    warn(notes)
    return replace(found, warnings=tuple(notes))


def _axis_for(spec: SpecLike, spectra: SpectraLike, asked: Axis) -> Axis:
    """Records are computed at the specification's Q, and across its frequencies."""
    if isinstance(spec, Specification):
        axis = asked.agreed(spec.axis, "what was asked for", "the specification")
        return replace(axis, q=axis.q or spec.q)
    if not isinstance(spec, SrsTable):
        return asked
    items = spectra if isinstance(spectra, list | tuple) else [spectra]
    if asked.frequencies is None and all(isinstance(item, Record) for item in items):
        asked = replace(asked, frequencies=tuple(frequencies_across(spec).tolist()))
    return replace(asked, q=asked.q or float(spec.q))


def _own_notes(spec: SpecLike, spectra: Spectra) -> list[Note]:
    if not isinstance(spec, Specification) or isinstance(spectra, Drawn):
        return []
    own = fingerprints([np.asarray(spec.spectra)])
    judged = fingerprints(
        block.astype(spec.spectra.dtype, copy=False) for block in spectra.blocks()
    )
    if among(own, judged) <= NEGLIGIBLE * min(len(own), len(judged)):
        return []
    message = (
        "Some of these spectra are those that the specification was derived from, so it looks "
        "safer on them than it is. Judge it on others."
    )
    return [Note("repeated-spectra", message)]


def levels_of(spec: SpecLike, spectra: Spectra) -> tuple[np.ndarray, list[Note]]:
    if isinstance(spec, SrsTable):
        return _table_levels(spec, spectra.axis)
    if isinstance(spec, Spectrum):
        Axis.of(spec).agreed(spectra.axis, "the specification", "the spectra")
    given = spec.values if isinstance(spec, Specification | Spectrum) else spec
    levels = np.asarray(finite(given, "the specification"))
    if levels.shape != (spectra.lines,):
        raise InputError(
            f"the specification needs a level for each of the spectra's {spectra.lines} "
            f"frequencies; got shape {levels.shape}."
        )
    return levels, []


def _table_levels(table: SrsTable, axis: Axis) -> tuple[np.ndarray, list[Note]]:
    own, frequencies = Axis.of(table), axis.hertz("a table")
    kind = None if "pseudo-acceleration" in (axis.kind or "") else own.kind
    replace(own, frequencies=None, kind=kind).agreed(axis, "the specification", "the spectra")
    low, high = own.hertz("a table")[[0, -1]]
    beyond = (frequencies < low * (1 - SAME_FREQUENCY)) | (
        frequencies > high * (1 + SAME_FREQUENCY)
    )
    message = (
        f"{beyond.sum()} of the frequencies lie outside the table's {low:g} to {high:g} Hz. Above "
        "it its last level was held, and below it its first pseudo-velocity."
    )
    notes = [Note("beyond-specification", message)] if beyond.any() else []
    if frequencies[0] > low * _UNSEEN or frequencies[-1] < high / _UNSEEN:
        message = (
            f"The table runs from {low:g} to {high:g} Hz, and the spectra only from "
            f"{frequencies[0]:g} to {frequencies[-1]:g} Hz. An exceedance elsewhere is not counted."
        )
        notes.append(Note("beyond-spectra", message))
    return np.asarray(table.level_at(frequencies)), notes


def count_exceedances(levels: np.ndarray, spectra: Spectra, which: str = "") -> Exceedance:
    """A spectrum that only touches the specification does not exceed it."""
    over, margins = np.zeros(spectra.lines, int), []
    for block in spectra.blocks():
        margins.append((levels - block).min(1))
        over += (block[margins[-1] < 0] > levels).sum(0)
    margin, count = np.concatenate(margins), spectra.count
    failures = int((margin < 0).sum())
    source = "draws from the expansion" if isinstance(spectra, Drawn) else "spectra"
    return Exceedance(
        as_floats(failures / count, "pf"),
        as_floats(clopper_pearson(failures, count), "interval"),
        as_floats(1 - over / count, "marginal"),
        as_floats([clopper_pearson(count - n, count) for n in over], "interval"),
        as_floats(margin, "margin"),
        f"{failures:,} of {count:,} {source}{which}",
    )


def surrogate_notes(spectra: Spectra, marginal_pf: float) -> list[Note]:
    """An error of e standard deviations at a normal score z moves a probability by about e z."""
    if not isinstance(spectra, Drawn):
        return []
    score = -ndtri(np.clip(float(marginal_pf), 1 / (spectra.count + 2), 0.5))
    error, reach = np.asarray(spectra.chaos.error).max(), float(spectra.chaos.reach)
    if reach >= score and error * score <= _TOLERATED:
        return []
    message = (
        f"The probability rests on the expansion at a normal score of {score:.1f}. Its runs reach "
        f"{reach:.1f}, and its error is up to {error:.1%} of the scatter, so the model itself may "
        "exceed the specification more often. Fit it with spread=1.25 and more runs, or check the "
        "specification on runs of the model."
    )
    return [Note("surrogate-tail", message)]
