"""Double precision by default. This module must not import JAX: `jaxrel --help` loads it."""

import os
import sys


def prefer_double_precision() -> None:
    """Turn on float64, unless the user has chosen with `JAX_ENABLE_X64`."""
    if "JAX_ENABLE_X64" in os.environ:
        return
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
