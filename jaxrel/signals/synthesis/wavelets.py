"""Wavelets on a grid of samples: `sin(pi k / L) sin(m pi k / L)` for `k` from 0 to `L`.

With `m` odd and `L` a whole number of steps, that is the difference of two cosines of whole
cycles. Its samples then sum to exactly zero and are symmetric, so the broken line through them
gains neither velocity nor displacement, whatever the step.

This is host code in double precision: its shapes change with every table.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

PerWavelet = Float[np.ndarray, " wavelet"]


@dataclass(frozen=True)
class Wavelets:
    """Wavelets of unit height, in a record of `steps + 1` samples."""

    start: Int[np.ndarray, " wavelet"]
    length: Int[np.ndarray, " wavelet"]
    half_sines: Int[np.ndarray, " wavelet"]
    steps: int

    @property
    def frequencies(self) -> PerWavelet:
        """In cycles a step."""
        return self.half_sines / (2 * self.length)

    def shapes(self) -> list[Float[np.ndarray, " sample"]]:
        """Each one's samples from its start, without the zero at its end."""
        angles = (np.pi * np.arange(length) / length for length in self.length)
        return [np.sin(x) * np.sin(m * x) for x, m in zip(angles, self.half_sines, strict=True)]

    def responses(
        self, frequencies: Float[np.ndarray, " row"], q: float, at: Int[np.ndarray, " row"]
    ) -> Float[np.ndarray, "row wavelet"]:
        """The absolute acceleration that each wavelet gives each oscillator at one sample.

        These are the derivatives of the oscillator scan's response by the heights. Its impulse
        response is geometric, so they have a closed form that costs nothing for each sample.
        """
        exponent, direct, kick = _impulse_response(frequencies[:, None], q)
        pole, elapsed = np.exp(exponent), np.maximum(at[:, None] - self.start, 0)
        driven = np.minimum(elapsed, self.length)
        decay = np.exp(exponent * driven)
        state, now = np.zeros_like(decay), np.zeros(decay.shape)
        for sign in (1, -1):
            turn = (self.half_sines - sign) * np.pi / self.length
            cosine, first = np.cos(turn * driven), np.cos(turn)
            summed = np.cos(turn * (driven - 1)) - pole * cosine - decay * (first - pole)
            state += sign / 2 * summed / ((pole - first) ** 2 + np.sin(turn) ** 2)
            now += sign / 2 * cosine
        return direct * now + np.real(kick * state * np.exp(exponent * (elapsed - driven)))


def _impulse_response(frequencies: np.ndarray, q: float) -> tuple[np.ndarray, ...]:
    """A unit sample gives `direct` at once, and `Re(kick exp((k - 1) exponent))` `k` steps on."""
    root = np.sqrt(1 - 0.25 / q**2)
    mu, angle = -0.5 / q + 1j * root, 2 * np.pi * frequencies
    exponent, gain = mu * angle, 1j * mu**2 / root * angle
    ramp = np.expm1(exponent) / exponent
    return exponent, np.real(gain * (ramp - 1) / exponent), gain * ramp**2


def draw_wavelets(
    random: np.random.Generator, low: float, high: float, q: float, steps: int
) -> Wavelets:
    """Wavelets of many lengths and delays across a band, given in cycles a step.

    As in a real shock all frequencies start together, and the high ones are over first.
    """
    octaves = np.log2(high / low) + 0.25
    count = max(round(octaves * (24 + 0.8 * q)), 64)
    frequencies = high * 2 ** (-octaves * (np.arange(count) + random.random(count)) / count)
    window = np.minimum(np.maximum(steps * (low / frequencies) ** 0.5, 3 * q / frequencies), steps)
    # An oscillator is near its full resonance after 6 Q half-sines; more would add nothing.
    most = np.clip(2 * frequencies * window, 3, max(6 * q, 9))
    half_sines = 2 * ((2 * ((most + 1) / 2) ** random.random(count) - 1) // 2).clip(1) + 1
    length = np.minimum(np.round(half_sines / (2 * frequencies)), steps)
    start = np.round(np.maximum(window - length, 0) * random.random(count) ** 2)
    return Wavelets(start.astype(int), length.astype(int), half_sines.astype(int), steps)
