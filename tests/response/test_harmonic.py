"""A sweep's peak and its gradient, where a resonance meets a row, a step or an end of the table."""

from itertools import pairwise

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as rel
from jaxrel.response.basis import base_response
from jaxrel.response.harmonic import harmonic_response

TABLES = {
    "on a row": [[20, 1], [100, 5], [300, 1], [900, 1]],
    "at a step up": [[20, 1], [100, 1], [100, 4], [900, 4]],
    "at a step down": [[20, 4], [100, 4], [100, 1], [900, 1]],
    "just past a step": [[20, 4], [99, 4], [99, 1], [900, 1]],
    "at the start": [[100, 2], [200, 2], [300, 2], [900, 2]],
    "at the end": [[20, 2], [40, 2], [60, 2], [100, 2]],
    "just past the end": [[20, 2], [40, 2], [60, 2], [99, 2]],
    "at a step that ends it": [[20, 2], [40, 2], [100, 2], [100, 3]],
}


@jax.jit
@jax.value_and_grad
def peak(parameters, sine):
    hertz, damping = parameters
    model = rel.spring_chain([1.0], (2 * np.pi * hertz[None]) ** 2, units="m-kg-s")
    _, response = base_response(model, direction="x", damping=damping)
    return harmonic_response(response, sine, 1.0, None).peak[0]


def on_dense_lines(rows, hertz, damping):
    close = hertz * (1 + damping * np.linspace(-3, 3, 60001))
    peaks = []
    for (low, first), (high, last) in pairwise(rows):
        lines = np.append(close.clip(low, high), [low, high])
        level = max(first, last)
        if high > low:
            level = first * (last / first) ** (np.log(lines / low) / np.log(high / low))
        ratio = lines / hertz
        peaks.append((level / np.hypot(1 - ratio**2, 2 * damping * ratio)).max())
    return max(peaks)


@pytest.mark.parametrize("damping", [0.05, 1e-6])
@pytest.mark.parametrize("name", TABLES)
def test_a_resonance_beside_a_row_has_its_peak_and_gradient(name, damping):
    rows, sine = TABLES[name], rel.Sine(TABLES[name], None)
    assert_allclose(peak((100.0, damping), sine)[0], on_dense_lines(rows, 100, damping), 1e-7)

    # Off the row itself, where the peak has a kink.
    hertz, step = 100 * (1 + 0.3 * damping), 1e-3 * damping
    found, (by_hertz, by_damping) = peak((hertz, damping), sine)
    at, moves = np.array([hertz, damping]), np.diag([100 * step, step])
    changes = [
        (on_dense_lines(rows, *(at + move)) - on_dense_lines(rows, *(at - move))) / 2
        for move in moves
    ]
    assert_allclose([by_hertz * 100 * step, by_damping * step], changes, 1e-3, 1e-8 * found)
