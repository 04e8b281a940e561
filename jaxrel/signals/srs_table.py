"""A shock given as the breakpoints of its response spectrum."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import as_floats, on_host, positive, require, single
from jaxrel.core.errors import InputError
from jaxrel.core.printing import Printed, columns_table, spread_rows
from jaxrel.core.text import Block
from jaxrel.core.types import ArrayLike
from jaxrel.core.units import known_unit
from jaxrel.signals.psd import check_frequencies

Q_EXPONENT = 0.5


class SrsTable(Printed, eqx.Module):
    """A maximax acceleration spectrum, straight between its breakpoints on log-log axes.

    Args:
        breakpoints: rows of (frequency in Hz, level), with the frequency rising.
        unit: of the levels, such as "g". `None` says that they are in the model's own units.
        q: the quality factor that the table was drawn for.
        q_exponent: a mode with a higher Q than the table's has its level raised by the ratio of
            the two to this power. The default suits a shock that rings; a half-sine needs 0.05.
    """

    frequencies: Float[Array, " breakpoint"]
    levels: Float[Array, " breakpoint"]
    q: Float[Array, ""]
    q_exponent: Float[Array, ""]
    unit: str | None = eqx.field(static=True)

    def __init__(
        self,
        breakpoints: ArrayLike,
        unit: str | None,
        q: ArrayLike = 10.0,
        *,
        q_exponent: ArrayLike = Q_EXPONENT,
    ) -> None:
        table = positive(breakpoints, "the SRS table's frequencies and levels")
        if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
            raise InputError(
                f"an SRS table is at least two rows of (frequency, level); got shape {table.shape}."
            )
        frequencies, levels = on_host(table).T
        name = "the SRS table's frequencies"
        check_frequencies(frequencies, name)
        self.frequencies, self.levels = as_floats(frequencies, name), as_floats(levels, "levels")
        self.q = single(quality_factor(q), "q")
        self.q_exponent = single(as_floats(q_exponent, "q_exponent"), "q_exponent")
        require(self.q_exponent, lambda x: (x >= 0) & (x <= 1), "q_exponent", "from 0 to 1")
        self.unit = None if unit is None else known_unit(unit, "acceleration")

    def level_at(self, frequencies: ArrayLike) -> Array:
        """Above the table its last level holds, and below it its first pseudo-velocity."""
        return _interpolate(self, positive(frequencies, "frequencies"))

    def damping_factor(self, damping: Array) -> Array:
        """What raises the level for a mode with less damping than the table's. It never lowers."""
        own = 0.5 / self.q
        return (own / jnp.where(damping < own, damping, own)) ** self.q_exponent

    def _blocks(self) -> list[Block]:
        columns = {"Hz": (self.frequencies, "g"), self.unit or "level": (self.levels, ".5g")}
        table = columns_table(columns, spread_rows(self.levels.size), "rows between")
        return [f"SRS table, Q = {', '.join(f'{q:g}' for q in np.unique(self.q))}", table]


@jax.jit
def _interpolate(table: SrsTable, frequencies: Array) -> Array:
    log_f, log_table = jnp.log(frequencies), jnp.log(table.frequencies)
    within = jnp.interp(log_f, log_table, jnp.log(table.levels))
    return jnp.exp(within + jnp.where(log_f < log_table[0], log_f - log_table[0], 0.0))


def quality_factor(q: ArrayLike) -> Array:
    """Q, checked to be that of an oscillator that rings."""
    array = as_floats(q, "q")
    require(array, lambda x: x > 0.5, "q", "above 0.5 (it is 1 / (2 damping); 10 is usual)")
    return array
