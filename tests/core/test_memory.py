import jax
import numpy as np
import pytest

from jaxrel.core.arrays import aligned_empty, handed_over


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="only a CPU shares the host's memory")
def test_an_array_is_shared_unless_it_may_be_a_view_of_a_file():
    array = aligned_empty((7, 3), float)
    array[:] = 1.5
    assert handed_over(array).unsafe_buffer_pointer() == array.ctypes.data

    view = array.view()
    view.flags.writeable = False
    kept = handed_over(view)
    array[:] = 0
    assert (np.asarray(kept) == 1.5).all()
