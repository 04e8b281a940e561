"""The warnings that come from the shape of a PSD near the modes that matter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import Note
from jaxrel.response.random.excitation import Excitation
from jaxrel.response.random.forcing import input_place
from jaxrel.signals.psd import Psd

_NEAR_EDGE = 1.15
_JOINING_MATTERS = 1.1  # in the level, which is 5 % of the RMS
_LOBE, _TONE = 3, 10  # a window spreads a tone over so many lines; its height over its shoulders


class Resonance(NamedTuple):
    """A mode that matters."""

    name: str
    hertz: float
    damping: float


def band_of(psd: Psd) -> tuple[float, float]:
    """Where the density is not zero."""
    frequencies, levels = np.asarray(psd.frequencies), np.asarray(psd.levels)
    live = np.flatnonzero((levels[1:] > 0) | (levels[:-1] > 0))
    return (frequencies[live[0]], frequencies[live[-1] + 1]) if live.size else (0.0, 0.0)


def psd_cautions(inputs: dict[str, Excitation], modes: list[Resonance]) -> Iterator[Note]:
    """Of each input, near each of these modes."""
    yield from _at_edge([band_of(each.psd) for each in inputs.values()], modes)
    for name, each in inputs.items():
        psd, place = each.psd, input_place(name)
        first, second = np.asarray(psd.frequencies)[:2]
        if each.kind == "support" and first == 0:
            yield Note(
                "support-psd-from-zero",
                f"The PSD of {place} starts at 0 Hz, where a support's displacement has no bound, "
                f"so that was taken from {second:g} Hz. The pseudo-static stress rests on the "
                "lowest lines: start the PSD where they can be trusted.",
            )
        if psd._guessed:
            yield from _joining(psd, place, modes)
        if smeared := [mode.name for mode in modes if _smears_a_tone(psd, mode)]:
            yield Note(
                "tone-at-resonance",
                f"The PSD of {place} has a peak as narrow as its lines allow at "
                f"{', '.join(smeared)}, whose resonance is narrower still. If it is a tone, the "
                "stress may be many times higher. Estimate it with a finer resolution.",
            )


def _at_edge(bands: list[tuple[float, float]], modes: list[Resonance]) -> Iterator[Note]:
    def within(hertz: float, margin: float) -> bool:
        return any(low / margin <= hertz <= high * margin for low, high in bands)

    if missed := [m.name for m in modes if within(m.hertz, _NEAR_EDGE) and not within(m.hertz, 1)]:
        yield Note(
            "mode-at-psd-edge",
            f"The PSD ends within 15 % of {', '.join(missed)}, and is zero outside its table. A "
            "small error in the frequency would bring a resonance into it: extend it to see.",
        )


def _joining(psd: Psd, place: str, modes: list[Resonance]) -> Iterator[Note]:
    """Where the choice that was made for the user is the milder one."""
    way = "log-log" if psd.interpolation == "linear" else "linear"
    other = Psd(np.column_stack([psd.frequencies, psd.levels]), psd.unit, interpolation=way)
    for mode in modes:
        lines = mode.hertz * (1 + max(mode.damping, 0.02) * np.linspace(-1, 1, 41))
        ours, theirs = (np.asarray(each.level_at(lines)).sum() for each in (psd, other))
        if theirs > _JOINING_MATTERS * ours > 0:
            yield Note(
                "psd-interpolation",
                f"The rows of the PSD of {place} were joined by {psd.interpolation} lines, and "
                f"{way} ones give {theirs / ours:.2f} times the level at {mode.name}. Give "
                'interpolation: "log-log" for a specification, or "linear" for an estimate.',
            )
            return


def _smears_a_tone(psd: Psd, mode: Resonance) -> bool:
    frequencies, levels = np.asarray(psd.frequencies), np.asarray(psd.levels)
    row = int(np.abs(frequencies - mode.hertz).argmin())
    if psd.interpolation != "linear" or not _LOBE < row < len(levels) - _LOBE - 1:
        return False
    peak = row - 1 + int(levels[row - 1 : row + 2].argmax())
    spacing = (frequencies[peak + 1] - frequencies[peak - 1]) / 2
    narrow = levels[peak] > _TONE * max(levels[peak - _LOBE], levels[peak + _LOBE])
    return narrow and spacing > 2 * mode.damping * mode.hertz
