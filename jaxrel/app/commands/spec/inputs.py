"""What `jaxrel spec` reads: its files, and the options that are written with colons."""

from dataclasses import dataclass
from pathlib import Path

from jaxrel.app.commands.options import flag
from jaxrel.app.paths import refuse_repeats
from jaxrel.core.errors import InputError
from jaxrel.core.types import ArrayLike
from jaxrel.formats.files import reading
from jaxrel.formats.records.readers import read_record
from jaxrel.formats.tables.srs import holds_spectra, spectra_in
from jaxrel.formats.tables.table import read_table
from jaxrel.signals.record import Record
from jaxrel.signals.specification.axis import Axis, frequencies_across
from jaxrel.signals.specification.spectra import Stored, combined, usual_band
from jaxrel.signals.spectrum import Spectrum, octave_frequencies
from jaxrel.signals.srs_table import SrsTable

Band = tuple[float, float]  # in Hz

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".asc", ".srs", ".xlsx", ".xlsm", "")


@dataclass(frozen=True)
class Sources:
    """The files that were named, with the options that say how to read them."""

    files: list[Path]
    unit: str | None
    q: float | None
    channel: str | None
    dt: float | str | None
    time_unit: str | None
    sheet: str | None
    scale: float | None
    low: float | None
    high: float | None
    per_octave: float | None

    def spectra(self, table: SrsTable | None = None) -> Stored:
        """Records are computed at the Q, and over the band, of any `table`."""
        refuse_repeats(self.files)
        items: dict[str, Spectrum | SrsTable | Record] = {
            str(file): self._read(file) for file in self.files
        }
        records = [item for item in items.values() if isinstance(item, Record)]
        if not records:
            self._refuse("tables of spectra", "channel", "dt", "time_unit", "scale")
        if len(records) < len(items):
            self._refuse("tables of spectra", "low", "high", "per_octave")
            return combined(items, Axis.given(None, None, self.q))
        frequencies = self._frequencies(records, table)
        return combined(items, Axis.given(frequencies, None, self.q if table is None else table.q))

    def _frequencies(self, records: list[Record], table: SrsTable | None) -> ArrayLike:
        per_octave = 6 if self.per_octave is None else self.per_octave
        if table is not None and (self.low, self.high) == (None, None):
            return frequencies_across(table, per_octave)
        low, *_, high = usual_band(records) if table is None else table.frequencies.tolist()
        return octave_frequencies(
            low if self.low is None else self.low,
            high if self.high is None else self.high,
            per_octave=per_octave,
        )

    def one_record(self) -> Record:
        self._refuse("a test, which is checked over the whole table", "low", "high")
        if len(self.files) > 1 or not isinstance(record := self._read(self.files[0]), Record):
            raise InputError("a test is checked from one record of acceleration against time.")
        return record

    def _read(self, path: Path) -> Spectrum | Record:
        with reading(path):
            table = read_table(path, self.sheet) if path.suffix.lower() in _TABLE_SUFFIXES else None
            if table is not None and holds_spectra(table):
                return spectra_in(table, self.unit, self.q)
            is_timed = (self.dt, self.time_unit) != (None, None)
            if table is not None and not any(table.names) and not is_timed:
                raise InputError(
                    "with no headings it could be a record or spectra. Head its first column "
                    '"time (s)" or "frequency (Hz)"; for a record, --time-unit or --dt will do.'
                )
        return read_record(
            path,
            self.unit,
            self.channel,
            dt=self.dt,
            time_unit=self.time_unit,
            sheet=self.sheet,
            scale=self.scale,
        )

    def _refuse(self, what: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{flag(name)} has no meaning for {what}. Remove it.")


def profile_of(bands: list[str] | None) -> dict[Band, float] | None:
    """The weight of each --band."""
    if bands is None:
        return None
    rows = [_numbers(text, (3,), "--band", "20:80:0.1") for text in bands]
    return {band: weight for band, (weight,) in _by_band(rows, "--band").items()}


def tolerance_of(texts: list[str]) -> float | list[float] | dict[Band, list[float]]:
    """--tolerance-db: one figure, a pair, or a pair for each band."""
    rows = [_numbers(text, (1, 2, 4), "--tolerance-db", "3, -3:6 or 10:500:-3:6") for text in texts]
    if all(len(row) == 4 for row in rows):
        return _by_band(rows, "--tolerance-db")
    if len(rows) > 1:
        raise InputError("give --tolerance-db once, or once for each band, as 10:500:-3:6.")
    return rows[0] if len(rows[0]) == 2 else rows[0][0]


def _by_band(rows: list[list[float]], option: str) -> dict[Band, list[float]]:
    if len(bands := {(row[0], row[1]): row[2:] for row in rows}) < len(rows):
        raise InputError(f"{option} names one band twice. Give each once.")
    return bands


def _numbers(text: str, counts: tuple[int, ...], option: str, example: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        raise InputError(f"{option} must be such as {example}; got {text!r}.")
    return numbers
