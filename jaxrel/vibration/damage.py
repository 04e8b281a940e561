"""Fatigue damage at every location, for S-N curves that differ from part to part."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import for_each_part
from jaxrel.vibration.response import RandomResponse
from jaxrel.vibration.stress.fatigue import METHODS, SNCurve, fatigue_damage


def part_curves(
    model: ModalModel,
    fatigue: SNCurve | Mapping[str, SNCurve] | None,
    method: str | None,
    duration: float | None,
) -> list[SNCurve]:
    """Each part's S-N curve, checked; none without `fatigue`."""
    if fatigue is None:
        if method is not None:
            raise InputError("fatigue_method goes with fatigue, an S-N curve. Add one.")
        return []
    if duration is None:
        raise InputError("fatigue damage needs a duration. Add one.")
    if method is not None:
        known_name("fatigue method", method, METHODS)
    return list(for_each_part(model, fatigue, "S-N curve", _curve).values())


def _curve(entry: object) -> SNCurve:
    if not isinstance(entry, SNCurve):
        raise InputError(f"it must be an SNCurve; got {type(entry).__name__}.")
    return entry


def damage_by_location(
    response: RandomResponse,
    curves: list[SNCurve],
    method: str | None,
    duration: float | None,
    mean_stress: Array | None,
) -> Float[Array, " location"] | None:
    """Miner's sum over the duration, or None with no curves."""
    if duration is None:
        return None
    damage, options = None, {} if method is None else {"method": method}
    for curve in {id(curve): curve for curve in curves}.values():
        own = fatigue_damage(
            response.spectral_moments, curve, duration, mean_stress=mean_stress, **options
        )
        if own.shape != response.rms.shape:
            raise InputError("an S-N curve has one of each parameter, or one for each location.")
        has = jnp.asarray(np.array([each is curve for each in curves]))
        damage = own if damage is None else jnp.where(has[response.model.part_index], own, damage)
    return damage
