"""What a shock asks of each mode."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.core.arrays import is_traced, non_negative, one_each, require, safe_sqrt
from jaxrel.core.errors import InputError
from jaxrel.core.units import known_unit, unit_system
from jaxrel.shock.limit_state import PerMode
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import peak_responses
from jaxrel.signals.srs_table import SrsTable, damping_ratio
from jaxrel.structures.modal import ModalModel


class ModalEnergies(eqx.Module):
    """A shock in the paper's own terms: each mode's nominal peak strain energy (Eq. 31).

    `unit` is such as "J"; `None` says that the values are in the model's own units.
    """

    values: PerMode
    unit: str | None = eqx.field(static=True)

    def __init__(self, values: Any, unit: str | None = None) -> None:
        self.values = jnp.atleast_1d(non_negative(values, "peak energies"))
        self.unit = None if unit is None else known_unit(unit, "energy")


Shock = Record | SrsTable | ModalEnergies


class Demand(eqx.Module):
    """The nominal response of each mode, in the model's units."""

    direction: Float[Array, "3"]
    omega: PerMode
    damping: PerMode
    participation: PerMode
    peak: PerMode  # the peak modal coordinate, signed as the participation is
    energy: PerMode  # (omega Gamma Sd)^2 / 2, Eq. 31
    rigid_acceleration: Float[Array, ""] | None  # what the modes that were left out feel


def modal_demand(model: ModalModel, shock: Shock, direction: Any, damping: Any) -> Demand:
    if not isinstance(shock, Shock):
        raise InputError(
            "shock must be a Record (from read_record, pulse or decayed_sines), an SrsTable or "
            f"ModalEnergies; got {type(shock).__name__}."
        )
    system, modes = unit_system(model.units), model.frequencies.size
    if direction is None:
        raise InputError('give the direction of the shock: an axis such as "z", or three numbers.')
    direction = model.base_direction(direction)
    damping = one_each(_damping(shock, damping), modes, "damping", "elastic mode")
    if isinstance(shock, SrsTable) and not is_traced(shock.q_exponent) and float(shock.q_exponent):
        rule = "above 0 under an SRS table, which sets no bound on an undamped mode"
        require(damping, lambda ratio: ratio > 0, "damping", f"{rule} (or give q_exponent = 0)")
    if isinstance(shock, ModalEnergies) and shock.values.shape != (modes,):
        raise InputError(f"give {modes} peak energies, one a mode; got {shock.values.size}.")
    scale = system.factor(
        shock.unit, "energy" if isinstance(shock, ModalEnergies) else "acceleration"
    )
    return _respond(model.frequencies, model.participation, shock, scale, direction, damping)


@jax.jit
def _respond(
    frequencies: PerMode,
    factors: Array,
    shock: Shock,
    scale: float,
    direction: Array,
    damping: PerMode,
) -> Demand:
    omega, participation = 2 * jnp.pi * frequencies, jnp.sum(factors * direction, axis=1)
    rigid = None
    if isinstance(shock, ModalEnergies):
        peak = jnp.where(participation < 0, -1, 1) * safe_sqrt(2 * scale * shock.values) / omega
    elif isinstance(shock, SrsTable):
        level = shock.level_at(frequencies) * shock.damping_factor(damping)
        peak = scale * participation * level / omega**2
        # A table may fall towards its end, and the modes left out may lie anywhere before that.
        last = frequencies.argmax()
        beyond = jnp.where(shock.frequencies > frequencies[last], shock.levels, 0.0).max()
        rigid = scale * jnp.maximum(beyond * shock.damping_factor(damping[last]), level[last])
    else:
        displacement = peak_responses(
            shock.values, shock.dt, frequencies, damping, "relative-displacement", refine=True
        )
        peak, rigid = scale * participation * displacement, scale * jnp.abs(shock.values).max()
    return Demand(direction, omega, damping, participation, peak, (omega * peak) ** 2 / 2, rigid)


def _damping(shock: Shock, damping: Any) -> Array:
    if damping is not None:
        return damping_ratio(damping)
    if isinstance(shock, Record):
        raise InputError("a record or pulse needs the model's damping, such as 0.05 for 5 %.")
    return 0.5 / shock.q if isinstance(shock, SrsTable) else jnp.zeros(())
