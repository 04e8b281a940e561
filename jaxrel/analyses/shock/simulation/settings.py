"""The settings of a simulation, checked before any work is done."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Array

from jaxrel.analyses.shock.simulation.stepping import INTEGRATORS
from jaxrel.core.arrays import as_key, flag, non_negative, require, single, whole_number
from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount, KeyLike
from jaxrel.signals.record import seconds

SINES, SCALED, RECORDS = "decayed-sines", "scaled-record", "records"
TRIALS, ENERGY_THRESHOLD = 10_000, 0.01
_MOST_TRIALS, _LARGEST_CHUNK = 10_000_000, 2**16


@dataclass(frozen=True)
class Settings:
    """As `simulate_shock` takes them. `None` is a default that depends on the study."""

    trials: int | None
    key: Array
    input: str | None
    decay: float | None
    duration: float | None
    energy_threshold: float | None
    frequency_cov: np.ndarray
    damping_cov: np.ndarray
    draw_strengths: bool
    integrator: str
    dt: float | None
    chunk_size: int

    @staticmethod
    def checked(
        *,
        trials: int | None = None,
        key: KeyLike = 0,
        input: str | None = None,
        decay: Amount | None = None,
        duration: Amount | None = None,
        energy_threshold: Amount | None = None,
        frequency_cov: Amount = 0.0,
        damping_cov: Amount = 0.0,
        draw_strengths: bool = False,
        integrator: str = "exact",
        dt: Amount | None = None,
        chunk_size: int = 1024,
    ) -> "Settings":
        trials = native(trials)
        if trials is not None and whole_number(trials, "trials", 1) > _MOST_TRIALS:
            raise InputError(f"trials must be at most {_MOST_TRIALS:,}; got {trials:,}.")
        if input is not None:
            input = known_name("input", input, (SINES, SCALED))
        integrator = known_name("integrator", integrator, INTEGRATORS)
        threshold = _share(energy_threshold, "energy_threshold")
        if threshold is not None:
            require(threshold, lambda share: share < 1, "energy_threshold", "below 1 (1 % is 0.01)")
        return Settings(
            None if trials is None else int(trials),
            as_key(key),
            input,
            _share(decay, "decay"),
            None if duration is None else seconds(duration, "duration"),
            threshold,
            _cov(frequency_cov, "frequency_cov"),
            _cov(damping_cov, "damping_cov"),
            flag(draw_strengths, "draw_strengths"),
            integrator,
            None if dt is None else seconds(dt, "dt"),
            min(whole_number(chunk_size, "chunk_size", 1), _LARGEST_CHUNK),
        )

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        refuse({name: getattr(self, name) for name in names}, reason)


def refuse(arguments: dict[str, object], reason: str) -> None:
    """An argument that would have no effect is an error, lest it be thought to have had one."""
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} does not apply {reason}. Remove it.")


def _cov(value: Amount, name: str) -> np.ndarray:
    cov = np.asarray(non_negative(native(value), name))
    require(cov, lambda c: c <= 1, name, "at most 1 (5 % is 0.05)")
    return cov


def _share(value: Amount | None, name: str) -> float | None:
    return None if value is None else float(single(non_negative(value, name), name))
