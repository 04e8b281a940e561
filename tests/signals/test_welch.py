import numpy as np
import pytest
from scipy import signal

import jaxrel as rel
from jaxrel.signals.welch import estimate_psd


def noise(seed, width=None):
    white = np.random.default_rng(seed).normal(size=2**15)
    return white if width is None else signal.lfilter(*signal.iirpeak(0.1, 0.1 / width), white)


@pytest.mark.parametrize("width", [None, 0.02, 0.002])
def test_a_steady_record_keeps_its_own_psd(width):
    for seed in range(20):
        record = rel.Record(noise(seed, width), 1e-4, "g")
        psd, notes = estimate_psd(record, None)
        assert not any("raised" in note.message for note in notes)
    np.testing.assert_array_equal(psd.levels, rel.welch_psd(record).levels)


@pytest.mark.parametrize("gain", [1.3, 1.7, 5])
@pytest.mark.parametrize("eighth", [0, 3])
def test_an_unsteady_record_is_designed_for_at_its_loudest(gain, eighth):
    values = noise(0).reshape(8, -1)
    values[eighth] *= gain
    record = rel.Record(values.ravel(), 1e-4, "g")
    psd, (note,) = estimate_psd(record, None)
    assert psd.rms == pytest.approx(gain, rel=0.03)
    assert note.code == "psd-hides-peaks" and "raised" in note.message
    with pytest.warns(rel.ReliabilityWarning, match="psd-hides-peaks"):
        assert rel.welch_psd(record).rms == pytest.approx(values.std(), rel=0.1)
