"""The settings of a simulation, checked before any work is done."""

import numpy as np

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


class Settings:
    """As `simulate_shock` takes them. `None` is a default that depends on the study."""

    def __init__(
        self,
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
    ) -> None:
        trials = native(trials)
        if trials is not None and whole_number(trials, "trials", 1) > _MOST_TRIALS:
            raise InputError(f"trials must be at most {_MOST_TRIALS:,}; got {trials:,}.")
        self.trials = None if trials is None else int(trials)
        self.input = None if input is None else known_name("input", input, (SINES, SCALED))
        self.integrator = known_name("integrator", integrator, INTEGRATORS)
        self.energy_threshold = threshold = _share(energy_threshold, "energy_threshold")
        if threshold is not None:
            require(threshold, lambda share: share < 1, "energy_threshold", "below 1 (1 % is 0.01)")
        self.key = as_key(key)
        self.decay = _share(decay, "decay")
        self.duration = None if duration is None else seconds(duration, "duration")
        self.frequency_cov = _cov(frequency_cov, "frequency_cov")
        self.damping_cov = _cov(damping_cov, "damping_cov")
        self.draw_strengths = flag(draw_strengths, "draw_strengths")
        self.dt = None if dt is None else seconds(dt, "dt")
        self.chunk_size = min(whole_number(chunk_size, "chunk_size", 1), _LARGEST_CHUNK)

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
