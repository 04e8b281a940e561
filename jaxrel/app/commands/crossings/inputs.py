"""What `jaxrel crossings` reads: its records, its times and its choice of marginals."""

from pathlib import Path

import numpy as np

from jaxrel.app.commands.options import listed
from jaxrel.app.paths import refuse_repeats
from jaxrel.core.errors import InputError, located
from jaxrel.formats.records.readers import Channel
from jaxrel.signals.crossings.analysis import Evidence
from jaxrel.signals.crossings.fits import Knowledge
from jaxrel.signals.crossings.goodness import evident_shape
from jaxrel.signals.crossings.intake import Pool, common_sampling, pooled
from jaxrel.signals.record import seconds

_USUAL = ("normal", "student-t", "generalized-normal", "max-entropy")


def time_of(value: float | str | None, name: str, zero: bool = False) -> float | None:
    """An option in seconds. `zero` lets it be 0."""
    if value is None:
        return None
    if zero and value == 0:
        return 0.0
    with located(name):
        return seconds(value, "it")


def pool_of(
    paths: list[Path],
    channels: list[Channel],
    unit: str | None,
    start: float | str | None,
    end: float | str | None,
) -> Pool:
    """The records between --start and --end, checked to be of one unit and rate."""
    first, last = time_of(start, "--start", zero=True) or 0.0, time_of(end, "--end") or np.inf
    refuse_repeats(paths)
    rows = []
    for path, channel in zip(paths, channels, strict=True):
        with located(path):
            if None not in (unit, channel.unit) and unit != channel.unit:
                raise InputError(f"the file is in {channel.unit}, but --unit is {unit}. Remove it.")
            times = channel.dt * np.arange(channel.values.size)
            rows.append(channel.values[(times >= first) & (times <= last)])
            if not rows[-1].size:
                raise InputError(
                    f"no sample lies between --start and --end. It runs from 0 to {times[-1]:g} s."
                )
            pooled(rows[-1], channel.dt)
    return pooled(rows, *common_sampling([(c.dt, c.unit or unit) for c in channels]))


def models_of(
    evidence: Evidence, marginals: list[str] | None, method: str | None
) -> list[tuple[str, str | None]]:
    """Each marginal with its method. Beta is among the usual ones only where it has a reason."""
    names = list(dict.fromkeys(listed(*marginals or [])))
    if names == ["none"]:
        if method or evidence.known != Knowledge() or evidence.enveloped:
            raise InputError("counting has no use for a method, symmetry, bounds or an envelope.")
        return []
    if names:
        return [(name, method) for name in names]
    skewed = evidence.known.centre is None and evident_shape(evidence.steady)[0]
    names = [*_USUAL, *["beta"] * bool(evidence.known.bounded or skewed)]
    return [(name, method) for name in names] + [("max-entropy", "rice")] * (method is None)
