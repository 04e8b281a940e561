"""Spectra from wherever they come, in blocks, so that a million are never copied or all held."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import as_key, floats_in_place, host_generator, whole_number
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, Note, holding_notes, located
from jaxrel.core.foreign import native
from jaxrel.core.types import ArrayLike, KeyLike
from jaxrel.probability.surrogates.chaos.expansion import PolynomialChaos
from jaxrel.signals.record import Record
from jaxrel.signals.specification.axis import Axis
from jaxrel.signals.spectrum import Spectrum, default_band, octave_frequencies, srs
from jaxrel.signals.srs_table import SrsTable

Block = Float[np.ndarray, "sample frequency"]
Labelled: TypeAlias = Spectrum | SrsTable | Record

_BLOCK_FLOATS = 2**19
_DRAWN_FLOATS = 2**20  # more, since each block is a call into JAX
_KEPT = 2000

# Below this share, repeats change no figure.
NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Stored:
    values: Block
    axis: Axis
    notes: tuple[Note, ...] = ()
    chosen: np.ndarray | None = None  # which rows count, if not all

    @property
    def count(self) -> int:
        return len(self.values) if self.chosen is None else int(self.chosen.sum())

    @property
    def lines(self) -> int:
        return self.values.shape[1]

    def blocks(self) -> Iterator[Block]:
        step = max(_BLOCK_FLOATS // self.lines, 1)
        for rows in (slice(start, start + step) for start in range(0, len(self.values), step)):
            yield self.values[rows] if self.chosen is None else self.values[rows][self.chosen[rows]]

    def split(self, held: int, key: KeyLike) -> tuple["Stored", "Stored"]:
        """The rest, and `held` taken at random, since rows may come in some order."""
        aside = host_generator(key).permutation(self.count) < held
        return replace(self, chosen=~aside), replace(self, chosen=aside)

    def some(self) -> Block:
        return self.values[:: -(-len(self.values) // _KEPT)]


@dataclass(frozen=True)
class Drawn:
    chaos: PolynomialChaos
    axis: Axis
    count: int
    key: Array

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.chaos.warnings

    @property
    def lines(self) -> int:
        return self.chaos.error.size

    def blocks(self) -> Iterator[Block]:
        step = 2 ** max((_DRAWN_FLOATS // self.lines).bit_length() - 1, 0)
        for number, start in enumerate(range(0, self.count, step)):
            block = np.asarray(self.chaos.sample(jax.random.fold_in(self.key, number), step))
            if not np.isfinite(block).all():
                raise InputError(
                    "the expansion overflows in its tails. Fit it with a lower degree, or with "
                    "spread=1.25."
                )
            yield block.reshape(step, -1)[: self.count - start]

    def split(self, held: int, key: KeyLike) -> tuple["Drawn", "Drawn"]:
        first, second = jax.random.split(self.key)
        rest = replace(self, count=self.count - held, key=first)
        return rest, replace(self, count=held, key=second)

    def some(self) -> Block:
        return next(self.blocks())[:_KEPT]


Spectra = Stored | Drawn
SpectraLike: TypeAlias = ArrayLike | Labelled | Sequence[Labelled] | PolynomialChaos | Stored


def stored_or_drawn(
    given: SpectraLike, axis: Axis, samples: int | None, usual: int, key: KeyLike
) -> Spectra:
    if not isinstance(given, PolynomialChaos):
        if samples is not None:
            raise InputError("samples is how many to draw from an expansion. Leave it out here.")
        return stored(given, axis)
    _require_lines(axis, given.error.size)
    count = usual if samples is None else whole_number(samples, "samples", 1)
    return Drawn(given, axis, count, as_key(key))


def stored(given: SpectraLike, axis: Axis) -> Stored:
    """From an array, or from one or a list of `Spectrum`, `SrsTable` or `Record`."""
    if isinstance(given, Stored):
        return given
    if isinstance(given, PolynomialChaos):
        raise InputError("this takes measured spectra. For an expansion, use balanced_spec.")
    refuse_tracers("a specification", given)
    items = given if isinstance(given, list | tuple) else [given]
    labelled = [item for item in items if isinstance(item, Spectrum | SrsTable | Record)]
    if 0 < len(labelled) < len(items):
        raise InputError("give bare arrays, or spectra that state their Q and unit, but not both.")
    named = {f"spectrum {number}": item for number, item in enumerate(labelled, 1)}
    return combined(named, axis) if named else _checked(Stored(_matrix(given), axis))


def _checked(spectra: Stored) -> Stored:
    _require_lines(spectra.axis, spectra.lines)
    seen = 0
    for block in spectra.blocks():
        if not (sound := np.isfinite(block)).all():
            row, line = np.argwhere(~sound)[0]
            raise InputError(
                f"the spectra must be finite; got {block[row, line]} at index {seen + row}, "
                f"{line}. Mend that run: leaving out failed runs would hide the worst cases."
            )
        seen += len(block)
    notes = repeat_notes(fingerprints(spectra.blocks()), spectra.lines)
    return replace(spectra, notes=(*spectra.notes, *notes))


def _matrix(given: object) -> Block:
    """An array or a data frame of floats is used where it lies."""
    given = native(given)
    values = np.asarray(given) if isinstance(given, np.ndarray | jax.Array) else None
    if values is None or values.dtype.kind != "f" or np.ma.is_masked(given):
        values = np.asarray(floats_in_place(given, "spectra"))
    if values.ndim != 2 or not values.size:
        raise InputError(f"spectra must have the shape (samples, frequencies); got {values.shape}.")
    return values


def _require_lines(axis: Axis, lines: int) -> None:
    if axis.frequencies is not None and len(axis.frequencies) != lines:
        raise InputError(
            f"there are {len(axis.frequencies)} frequencies, but each spectrum has {lines} values. "
            "Spectra have the shape (samples, frequencies)."
        )


def combined(items: dict[str, Labelled], wanted: Axis) -> Stored:
    """Records are computed at the frequencies and Q of the spectra among them, if there are any."""
    axis, notes = wanted, []
    rows: dict[str, np.ndarray] = {}
    owner = "what was asked for" if wanted != Axis() else ""
    records = [item for item in items.values() if isinstance(item, Record)]
    unstated = [name for name, item in items.items() if item.unit is None]
    if wanted.unit is None and 0 < len(unstated) < len(items):
        raise InputError(f"{unstated[0]} states no unit, as others do. Give all of them one.")
    for name, item in sorted(items.items(), key=lambda entry: isinstance(entry[1], Record)):
        with located(name):
            if isinstance(item, Record):
                hertz = axis.frequencies or octave_frequencies(*usual_band(records))
                with holding_notes():  # they are given again, with the record's name
                    item = srs(item, frequencies=hertz, q=axis.q)
            own = Axis.of(item)
        axis = own.agreed(axis, name, owner)
        owner = "those before it" if rows or owner else name
        rows[name] = np.asarray(item.levels if isinstance(item, SrsTable) else item.values)
        notes += [Note(n.code, f"{name}: {n.message}") for n in getattr(item, "warnings", ())]
    table = [rows[name].reshape(-1, rows[name].shape[-1]) for name in items]
    return _checked(Stored(np.vstack(table) if len(table) > 1 else table[0], axis, tuple(notes)))


def usual_band(records: list[Record]) -> tuple[float, float]:
    lows, highs = zip(*(default_band(r.dt, r.values.size) for r in records), strict=True)
    return min(max(lows), min(highs) / 10), min(highs)


def fingerprints(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """A number for each spectrum. Not by BLAS, whose rounding depends on a row's place."""
    found = []
    for block in blocks:
        weights = np.random.default_rng(0).uniform(1, 2, block.shape[1])
        found.append(np.einsum("sf,f->s", np.ascontiguousarray(block, float), weights))
    return np.concatenate(found)


def repeated(prints: np.ndarray) -> int:
    return int((np.diff(np.sort(prints)) == 0).sum())


def among(prints: np.ndarray, others: np.ndarray) -> int:
    """How many of `prints` are in `others`. Where rounding makes those repeat anyway, none."""
    if repeated(others) > NEGLIGIBLE * len(others):
        return len(prints) * np.array_equal(prints, others)
    return int(np.isin(prints, others).sum())


def repeat_notes(prints: np.ndarray, lines: int) -> list[Note]:
    """On one line, equal values come of rounding as a matter of course."""
    if lines == 1 or (copies := repeated(prints)) <= NEGLIGIBLE * len(prints):
        return []
    message = (
        f"{copies:,} of the {len(prints):,} spectra repeat another exactly. Each counts as a shock "
        "of its own, so copies understate the doubt, and spoil any check. Give each shock once."
    )
    return [Note("repeated-spectra", message)]
