import jax
import numpy as np
import pytest

from jaxrel.probability.draws import philox


def in_whole_numbers(counter, key):
    for _ in range(10):
        (a_high, a_low), (c_high, c_low) = (
            divmod(word * factor, 2**32)
            for word, factor in ((counter[0], 0xD2511F53), (counter[2], 0xCD9E8D57))
        )
        counter = c_high ^ counter[1] ^ key[0], c_low, a_high ^ counter[3] ^ key[1], a_low
        key = (key[0] + 0x9E3779B9) % 2**32, (key[1] + 0xBB67AE85) % 2**32
    return counter


@pytest.mark.parametrize("double", [True, False])
def test_the_words_are_philoxs(double):
    key = 0xFFFFFFF1, 12345
    with jax.enable_x64(double):
        of_zeros, words = (np.array(philox(np.uint32(k), (3, 500))) for k in ((0, 0), key))
    # Random123's known answer for a counter and a key of zeros.
    assert of_zeros[:, 0, 0].tolist() == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    expected = [in_whole_numbers((0, place, 0, 0), key) for place in range(1500)]
    np.testing.assert_array_equal(words.reshape(4, -1).T, expected)
