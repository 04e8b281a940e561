"""Where each oscillator peaks, by the oscillator scan on tiles of one shape.

A synthesis tries records of several lengths on several grids. Tiles compile once for them all.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.runtime.chunks import select
from jaxrel.signals.oscillator import Oscillators, State

_TILE_SAMPLES, _TILE_OSCILLATORS = 1024, 64


def signed_peaks(
    samples: Float[np.ndarray, " sample"], frequencies: Float[np.ndarray, " line"], q: float
) -> tuple[Float[np.ndarray, " line"], Int[np.ndarray, " line"]]:
    """The absolute acceleration furthest from zero, and its sample. Frequencies are per step."""
    padded = np.pad(frequencies, (0, -len(frequencies) % _TILE_OSCILLATORS), mode="edge")
    banks = [_bank_peaks(samples, bank, q) for bank in padded.reshape(-1, _TILE_OSCILLATORS)]
    values, at = (np.concatenate(part)[: len(frequencies)] for part in zip(*banks, strict=True))
    return values, at


def _bank_peaks(samples: np.ndarray, frequencies: np.ndarray, q: float) -> tuple[np.ndarray, ...]:
    # The free decay has its highest crest within half a cycle of the record's end.
    tiles = math.ceil((len(samples) + 0.6 / frequencies.min()) / _TILE_SAMPLES)
    padded = np.pad(samples, (0, tiles * _TILE_SAMPLES - len(samples)))
    oscillators, state = _tuned(frequencies, q)
    found = []
    for tile in padded.reshape(tiles, _TILE_SAMPLES):
        state, peaks = _tile_peaks(oscillators, state, tile)
        found.append(peaks)
    values, at = np.array(found, float).transpose(1, 0, 2)
    highest = np.abs(values).argmax(0), np.arange(len(frequencies))
    return values[highest], highest[0] * _TILE_SAMPLES + at[highest].astype(int)


@jax.jit
def _tuned(frequencies: Array, q: Array) -> tuple[Oscillators, State]:
    oscillators = Oscillators.tuned(2 * jnp.pi * frequencies, 0.5 / q, 1.0, derivative=2)
    return oscillators, oscillators.at_rest()


@jax.jit
def _tile_peaks(
    oscillators: Oscillators, state: State, samples: Array
) -> tuple[State, Float[Array, "2 oscillator"]]:
    responses, state = oscillators.history(samples, state)

    def keep_furthest(step: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        further = jnp.abs(responses[step]) > jnp.abs(found[0])
        return select(further, (responses[step], step + 0 * found[1]), found)

    # On a CPU this loop is several times quicker than `argmax` along the samples.
    start = jnp.zeros_like(responses[0])
    return state, jnp.stack(jax.lax.fori_loop(0, len(samples), keep_furthest, (start, start)))
