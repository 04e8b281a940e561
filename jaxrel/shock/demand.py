"""What a shock asks of each mode."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, is_traced, non_negative, one_each, safe_divide, safe_sqrt
from jaxrel.core.errors import InputError
from jaxrel.core.units import known_unit, unit_system
from jaxrel.shock.limit_state import PerMode
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import peak_responses
from jaxrel.signals.srs_table import SrsTable, damping_ratio
from jaxrel.structures.direction import unit_vector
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
    rigid_acceleration: Float[Array, ""] | None  # the peak of an oscillator too stiff to ring

    @property
    def energy(self) -> PerMode:
        """`E_i = (omega_i Gamma_i Sd_i)^2 / 2` (Eq. 31)."""
        return (self.omega * self.peak) ** 2 / 2


def modal_demand(model: ModalModel, shock: Shock, direction: Any, damping: Any) -> Demand:
    if not isinstance(shock, Shock):
        raise InputError(
            "shock must be a Record (from read_record, pulse or decayed_sines), an SrsTable or "
            f"ModalEnergies; got {type(shock).__name__}."
        )
    system, modes = unit_system(model.units), model.frequencies.size
    if direction is None:
        raise InputError('give the direction of the shock: an axis such as "z", or three numbers.')
    direction = unit_vector(direction)
    damping = one_each(_damping(shock, damping), modes, "damping", "elastic mode")
    omega = 2 * jnp.pi * model.frequencies
    participation = jnp.matmul(model.participation, direction, precision=HIGHEST)

    if isinstance(shock, ModalEnergies):
        if shock.values.shape != (modes,):
            raise InputError(f"give {modes} peak energies, one a mode; got {shock.values.size}.")
        size = safe_sqrt(2 * shock.values * system.factor(shock.unit, "energy")) / omega
        peak = jnp.where(participation < 0, -size, size)
        return Demand(direction, omega, damping, participation, peak, None)
    scale = system.factor(shock.unit, "acceleration")
    if isinstance(shock, SrsTable):
        displacement, rigid = shock.level_at(model.frequencies) / omega**2, shock.levels[-1]
    else:
        displacement = peak_responses(
            shock.values, shock.dt, model.frequencies, damping, "relative-displacement", refine=True
        )
        rigid = jnp.abs(shock.values).max()
    peak = participation * displacement * scale
    return Demand(direction, omega, damping, participation, peak, rigid * scale)


def _damping(shock: Shock, damping: Any) -> Array:
    if damping is not None:
        return damping_ratio(damping)
    if isinstance(shock, Record):
        raise InputError("a record or pulse needs the model's damping, such as 0.05 for 5 %.")
    return 0.5 / shock.q if isinstance(shock, SrsTable) else jnp.zeros(())
