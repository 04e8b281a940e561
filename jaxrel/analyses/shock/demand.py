"""What a shock asks of each mode."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.shock.limit_state import PerMode
from jaxrel.core.arrays import non_negative, on_host, require, safe_sqrt
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.core.units import known_unit, unit_system
from jaxrel.response.basis import BaseResponse, base_response
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import peak_responses
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.modal import ModalModel


class ModalEnergies(eqx.Module):
    """A shock in the paper's own terms: each mode's nominal peak strain energy (Eq. 31).

    `unit` is such as "J"; `None` says that the values are in the model's own units.
    """

    values: PerMode
    unit: str | None = eqx.field(static=True)

    def __init__(self, values: ArrayLike, unit: str | None = None) -> None:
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

    def pseudo_acceleration(self) -> np.ndarray:
        """The peak of each mode's `omega^2 x`, or 0 where the shock does not move it."""
        omega, peak, factor = map(np.asarray, (self.omega, self.peak, self.participation))
        return omega**2 * peak / np.where(factor == 0, 1, factor)


def shock_response(
    model: ModalModel,
    shock: Shock,
    direction: Direction | None,
    damping: Amount | None,
    criterion: str | None,
    static: GravityCases | None,
) -> tuple[ModalModel, BaseResponse]:
    """As `base_response`, with the checks and the default damping of each kind of shock."""
    if not isinstance(shock, Shock):
        raise InputError(
            "shock must be a Record (from read_record, pulse or decayed_sines), an SrsTable or "
            f"ModalEnergies; got {type(shock).__name__}."
        )
    if damping is None and not isinstance(shock, Record):
        damping = 0.5 / on_host(shock.q) if isinstance(shock, SrsTable) else 0.0
    model, response = base_response(
        model, direction=direction, damping=damping, criterion=criterion, static=static
    )
    if isinstance(shock, SrsTable):
        rule = "above 0 under an SRS table, which sets no bound on an undamped mode"
        bounded = on_host(response.damping) + (on_host(shock.q_exponent) == 0)
        require(bounded, lambda ratio: ratio > 0, "damping", f"{rule} (or give q_exponent = 0)")
    if isinstance(shock, ModalEnergies):
        if shock.values.shape != (modes := model.frequencies.shape):
            raise InputError(f"give {modes[0]} peak energies, one a mode; got {shock.values.size}.")
        if response.static:
            raise InputError(
                "the missing mass needs a peak acceleration, which energies do not give."
            )
    return model, response


def modal_demand(response: BaseResponse, shock: Shock, units: str) -> Demand:
    """Each mode's peak under the nominal shock."""
    dimension = "energy" if isinstance(shock, ModalEnergies) else "acceleration"
    scale = unit_system(units).factor(shock.unit, dimension)
    # Without the locations, so that one compilation serves every mesh.
    return _respond(replace(response, quantity=None, static=(), preload=None), shock, scale)  # type: ignore[arg-type]


@jax.jit
def _respond(modes: BaseResponse, shock: Shock, scale: float) -> Demand:
    frequencies, omega, damping = modes.frequencies, modes.omega, modes.damping
    direction, participation = modes.direction, modes.participation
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
