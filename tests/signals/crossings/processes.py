"""Processes whose crossing rates are known."""

import numpy as np
from scipy import signal

DT = 0.002
LOW, HIGH = 15.0, 25.0
# That of a flat spectrum between the two frequencies.
ZERO_RATE = np.sqrt((HIGH**3 - LOW**3) / (3 * (HIGH - LOW)))


def band(seed, size=2**15, low=LOW, high=HIGH):
    """Gaussian, of unit variance, with a flat spectrum."""
    rng, lines = np.random.default_rng(seed), np.fft.rfftfreq(size, DT)
    inside = (lines >= low) & (lines <= high)
    spectrum = inside * (rng.standard_normal(lines.size) + 1j * rng.standard_normal(lines.size))
    return np.fft.irfft(spectrum) * size / (2 * np.sqrt(inside.sum()))


def resonance(seed, size, damping, samples_a_cycle=25):
    """Gaussian and narrow, so that its crossings come in clumps."""
    pole = np.exp(2 * np.pi / samples_a_cycle * (-damping + 1j))
    noise = np.random.default_rng(seed).standard_normal(size + 20_000)
    return signal.lfilter([1], np.poly([pole, pole.conjugate()]), noise)[20_000:]


def gaussian_rate(scores):
    return ZERO_RATE * np.exp(-np.square(scores) / 2)


def codes(result):
    return {note.code for note in result.warnings}
