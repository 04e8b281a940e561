"""Integrals of `exp(-a z^2 - b z^4)`, for NumPy and JAX arrays alike."""

from functools import cache
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import AnyArray

LEAST_KURTOSIS = 1.03
# With `a < 0` there are two wells. Above this barrier between them the rule loses digits.
HIGHEST_BARRIER = 20.0

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(56)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_NEGLIGIBLE = 38.0


class Well(NamedTuple):
    """The potential `a z^2 + b z^4`, with `b >= 0`."""

    a: AnyArray
    b: AnyArray

    @classmethod
    def of_form(cls, form: AnyArray) -> "Well":
        """Every shape, by one number: 0 is normal, and above 1 there are two wells."""
        return cls(1 - form, form)

    @property
    def _xp(self) -> ModuleType:
        return jnp if isinstance(self.a, jax.Array) else np

    @property
    def barrier(self) -> AnyArray:
        where = self._xp.where
        return where(self.a < 0, self.a**2 / (4 * where(self.a < 0, self.b, 1.0)), 0.0)

    def potential(self, z: AnyArray) -> AnyArray:
        return z**2 * (self.a + self.b * z**2)

    def reach(self, height: AnyArray | float) -> AnyArray:
        """The positive `z` at which the potential has this positive height."""
        xp, rising = self._xp, self.a > 0
        total = xp.abs(self.a) + xp.sqrt(self.a**2 + 4 * self.b * height)
        square = xp.where(rising, 2 * height / total, total / (2 * xp.where(rising, 1.0, self.b)))
        return xp.sqrt(square)

    def _rule(self, z: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Nodes from `z >= 0` outwards, on a new last axis, and the density's mass at each over
        the density at `z`."""
        xp = self._xp
        width = self.reach(xp.maximum(self.potential(z), 0) + _NEGLIGIBLE) - z
        width = xp.maximum(width, 1e-6 * z)
        width = (width if xp is np else jax.lax.stop_gradient(width))[..., None]
        a, b, start = self.a[..., None], self.b[..., None], z[..., None]
        step = width * _NODES
        nodes = start + step
        rise = step * (start + nodes) * (a + b * (start**2 + nodes**2))
        return nodes, width * _WEIGHTS * xp.exp(-xp.minimum(rise, 2 * _NEGLIGIBLE))

    def log_beyond(self, z: AnyArray) -> AnyArray:
        return self._xp.log(self._rule(z)[1].sum(-1)) - self.potential(z)

    @property
    def log_total(self) -> AnyArray:
        return self.log_beyond(0 * (self.a + self.b)) + np.log(2).item()

    def log_tail(self, z: AnyArray) -> AnyArray:
        """The log probability above `z >= 0`."""
        return self.log_beyond(z) - self.log_total

    def moments(self) -> tuple[AnyArray, AnyArray]:
        """The standard deviation and the kurtosis."""
        nodes, mass = self._rule(0 * (self.a + self.b))
        second, fourth = ((mass * nodes**power).sum(-1) / mass.sum(-1) for power in (2, 4))
        return second**0.5, fourth / second**2


@cache
def forms_by_kurtosis() -> tuple[np.ndarray, np.ndarray]:
    """A table of kurtoses, rising to 3, and the form that has each."""
    forms = 0.02 * np.sinh(np.linspace(np.arcsinh(75 / 0.02), 0, 2000))
    return np.asarray(Well.of_form(forms).moments()[1]), forms
