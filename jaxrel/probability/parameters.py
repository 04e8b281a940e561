"""The intake of a distribution's parameters: native ones, or a mean and a scatter."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import AnyArray, as_floats, common_shape, is_traced, require
from jaxrel.core.errors import InputError, located
from jaxrel.core.types import Amount


def checked(
    value: Array,
    holds: Callable[..., AnyArray],
    name: str,
    rule: str,
    kept: Array | None = None,
) -> Array:
    """`value`, or else `kept`, after `require`. A traced one cannot raise, so where it is wrong the
    result is NaN."""
    require(value, holds, name, rule)
    kept = value if kept is None else kept
    return jnp.where(holds(value), kept, jnp.nan) if is_traced(value) else kept


class Parameters:
    """The keywords that a family's constructor was given. Messages name the family."""

    def __init__(self, law: object, **keywords: Amount | None) -> None:
        self.family = type(law).__name__
        self.given = {
            name: as_floats(value, f"{self.family}: {name}")
            for name, value in keywords.items()
            if value is not None
        }
        with located(self.family):
            common_shape(**{name: value.shape for name, value in self.given.items()})

    def are_native(self, *native: str, always: Sequence[str] = ()) -> bool:
        """Whether `native` are given, rather than the moments. `always` go with either."""
        names = set(self.given) - set(always)
        if native and names == set(native):
            return True
        if names in ({"mean", "std"}, {"mean", "cov"}):
            return False
        other = f", or else {' and '.join(native)}" if native else ""
        raise InputError(
            f"{self.family}: give mean with one of std and cov{other}; "
            f"got {', '.join(self.given) or 'nothing'}."
        )

    def finite(self, name: str, default: float | None = None) -> Array:
        if name not in self.given:
            return as_floats(default, f"{self.family}: {name}")
        return checked(
            self.given[name], lambda x: abs(x) < np.inf, f"{self.family}: {name}", "finite"
        )

    def positive(self, name: str) -> Array:
        return self.above(self.finite(name), 0, name)

    def above(self, value: Array, bound: float, name: str) -> Array:
        rule = f"above {bound:g}" if bound else "positive"
        return checked(value, lambda x: (x > bound) & (x < np.inf), f"{self.family}: {name}", rule)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        mean, name = self.finite("mean"), "std" if "std" in self.given else "cov"
        scatter = checked(
            self.finite(name),
            lambda x: x > 0,
            f"{self.family}: {name}",
            "positive (give a plain number for a constant)",
        )
        if name == "std":
            return mean, scatter
        size = checked(
            abs(mean), lambda x: x > 0, f"{self.family}: mean", "other than 0 when cov is given"
        )
        return mean, scatter * size

    def height_above(self, lower: Array) -> Array:
        """The mean's height above `lower`."""
        name = "mean - lower" if "lower" in self.given else "mean"
        return self.above(self.finite("mean") - lower, 0, name)

    def moments_above(self, lower: Array) -> tuple[Array, Array]:
        """The mean's height above `lower`, and the standard deviation over that height."""
        height = self.height_above(lower)
        return height, self.moments()[1] / height

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = self.finite("lower", 0), self.finite("upper", 1)
        name = f"{self.family}: upper - lower"
        return lower, checked(
            upper - lower, lambda x: (x > 0) & (x < np.inf), name, "positive", kept=upper
        )

    def optional(self, name: str, default: float) -> Array:
        return self.given.get(name, as_floats(default, name))

    def refuse(self, name: str, reason: str) -> None:
        if name in self.given:
            raise InputError(f"{self.family}: leave out {name}, since {reason}.")
