"""Reliability of structures under shock and random vibration, from a modal analysis, on JAX.

The exports are listed in `__init__.pyi`. They load on first use, so that importing jaxrel, and
`jaxrel --help`, need no JAX.
"""

import lazy_loader as _lazy_loader

from jaxrel.core.runtime.precision import prefer_double_precision as _prefer_double_precision

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_prefer_double_precision()
