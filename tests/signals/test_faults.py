import numpy as np
import pytest

import jaxrel as rel
from jaxrel.signals.faults import record_notes

TIME = np.arange(5000) * 1e-5
AFTER = np.maximum(TIME - 0.005, 0)
NOISE = np.random.default_rng(0).normal(size=TIME.size)
RINGING = 1000 * np.exp(-300 * AFTER) * np.sin(2 * np.pi * 3170 * AFTER) + NOISE
DROP = 500 * np.sin(np.pi * np.minimum(AFTER / 0.004, 1))


def codes(values):
    return {note.code for note in record_notes(rel.Record(values, 1e-5, "g"))}


@pytest.mark.parametrize(
    "values",
    [
        RINGING,
        NOISE,
        DROP + NOISE,
        np.round(DROP / 4) * 4,  # a digitised crest is flat
        DROP[500:901],  # it ends with the pulse
        np.sin(2 * np.pi * np.arange(2000) / 10),
        np.zeros(100),
        np.array([0.0, 1.0]),
    ],
)
def test_sound_records_pass(values):
    assert not codes(values)


@pytest.mark.parametrize(
    "values",
    [
        RINGING + 20 * (AFTER > 0),
        RINGING - 50 * (AFTER > 0) * np.exp(-AFTER / 0.03),
        DROP + NOISE + 15 * (AFTER > 0.002),
    ],
)
def test_a_zero_shift_is_found(values):
    assert codes(values) == {"zero-shift"}


@pytest.mark.parametrize(
    "values",
    [
        RINGING.clip(-600, 600),
        RINGING[::4].clip(-500, 500),
        (DROP + NOISE).clip(max=400),
        DROP.clip(max=400),
        (-DROP).clip(min=-480),
    ],
)
def test_clipping_is_found(values):
    assert "clipping" in codes(values)
