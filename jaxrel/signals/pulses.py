"""Classical pulses and decayed sines, sampled into a `Record`."""

import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import (
    AnyArray,
    finite,
    non_negative,
    one_each,
    plain_number,
    positive,
    require,
    single,
)
from jaxrel.core.boundary import host_check, refuse_tracers
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import SI, split_quantity, unit_size
from jaxrel.signals.faults import absurd_speed
from jaxrel.signals.record import Record, seconds

SHAPES = ("half-sine", "haversine", "sawtooth", "trapezoid")
_SYNONYMS = {
    "half-sin": "half-sine",
    "versed-sine": "haversine",
    "terminal-peak-sawtooth": "sawtooth",
    "trapezoidal": "trapezoid",
    "decayed-sine": "decayed-sines",
}
_PULSE_SAMPLES = 4097
# In seconds. Nobody types a shorter one and means milliseconds, and a gun's pulse is that short.
_LONGEST_BARE_DURATION = 0.1
_MOST_SAMPLES = 10_000_000
# Straight lines between this many samples a cycle lose 0.02 % of a sine's amplitude.
_SINE_SAMPLES_PER_CYCLE = 128


def pulse(
    shape: str,
    peak: Amount,
    duration: Amount,
    *,
    unit: str | None = None,
    rise: Amount | None = None,
    fall: Amount | None = None,
    samples: int = _PULSE_SAMPLES,
) -> Record:
    """A classical pulse: "half-sine", "haversine", "sawtooth" or "trapezoid".

    Args:
        peak: text such as "100 g", or a number in `unit`. With neither it is in the model's units,
            with a warning.
        duration: from zero to zero, in seconds or as text such as "11 ms".
        rise: a trapezoid's time to its peak; a tenth of the duration by default.
        fall: the time back to zero. A trapezoid's is a tenth of the duration by default, and a
            sawtooth's is 0: it peaks at its end.
        samples: how many span the duration.
    """
    shape = pulse_shape(shape)
    if rise is not None and shape != "trapezoid":
        raise InputError(f"a {shape} pulse takes no rise; only a trapezoid does.")
    if fall is not None and shape not in ("trapezoid", "sawtooth"):
        raise InputError(f"a {shape} pulse takes no fall; only a trapezoid or a sawtooth does.")
    (height,), unit = _in_one_unit([peak], unit)
    bare_duration, duration = not isinstance(duration, str), seconds(duration, "duration")
    time = np.linspace(0, 1, _sample_count(samples))
    if shape in ("half-sine", "haversine"):
        form: AnyArray = np.sin(np.pi * time) ** (1 if shape == "half-sine" else 2)
    else:
        down = _share(fall, duration, "fall", default=0.0 if shape == "sawtooth" else 0.1)
        up = 1 - down if shape == "sawtooth" else _share(rise, duration, "rise", default=0.1)
        require(up + down, lambda x: x <= 1 + 1e-6, "(rise + fall) / duration", "at most 1")
        form = jnp.minimum(_ramp(time, up), _ramp(1 - time, down))
    values = single(finite(height, "peak"), "peak") * form
    record = Record(values, duration / (len(time) - 1), unit, measured=False)
    if bare_duration:
        _refuse_milliseconds(record, duration)
    _warn_if_bare(unit, "peak")
    return record


def decayed_sines(
    amplitudes: Amount,
    frequencies: Amount,
    decay: ArrayLike,
    *,
    unit: str | None = None,
    duration: Amount | None = None,
    samples: int | None = None,
) -> Record:
    """`sum_i A_i exp(-c_i t) sin(2 pi f_i t)` (Guthrie, Eq. 36).

    Args:
        amplitudes: texts such as "4 g", or numbers in `unit`; or else as a `pulse`'s peak.
        frequencies: Hz, one for each amplitude.
        decay: `c` in 1/s: one, or one for each amplitude.
        duration: by default, until the slowest decay is down to a thousandth.
        samples: by default, 128 for each cycle of the highest frequency. Give it under `jit`.
    """
    frequencies = jnp.atleast_1d(positive(SI.convert(frequencies, "frequency"), "frequencies"))
    if isinstance(amplitudes, list | tuple | str):
        amplitudes, unit = _in_one_unit(
            [amplitudes] if isinstance(amplitudes, str) else amplitudes, unit
        )
    amplitudes = jnp.atleast_1d(finite(amplitudes, "amplitudes"))
    if amplitudes.shape != frequencies.shape or frequencies.ndim != 1 or not frequencies.size:
        raise InputError(
            f"give one amplitude for each frequency; got shapes {amplitudes.shape} and "
            f"{frequencies.shape}."
        )
    decay = one_each(non_negative(decay, "decay"), frequencies.size, "decay", "frequency")
    if duration is None:
        require(decay, lambda c: c > 0, "decay", "positive, unless a duration is given")
        duration = math.log(1000) / decay.min()
    duration = seconds(duration, "duration")
    if samples is None:
        cycles = jax.lax.stop_gradient(frequencies.max() * duration)
        instead = "Give decayed_sines its count of samples."
        refuse_tracers("counting traced cycles", cycles, instead=instead)
        samples = math.ceil(float(cycles) * _SINE_SAMPLES_PER_CYCLE) + 1
    time = jnp.linspace(0, duration, _sample_count(samples))[:, None]
    sines = amplitudes * jnp.exp(-decay * time) * jnp.sin(2 * jnp.pi * frequencies * time)
    _warn_if_bare(unit, "amplitudes")
    return Record(sines.sum(1), duration / (samples - 1), unit, measured=False)


def pulse_shape(shape: object, shapes: Iterable[str] = SHAPES) -> str:
    """The usual name of one of `shapes`, however it was typed."""
    return known_name("pulse shape", shape, shapes, _SYNONYMS)


@host_check
def _refuse_milliseconds(record: Record, duration: float) -> None:
    if (speed := absurd_speed(record)) and duration >= _LONGEST_BARE_DURATION:
        raise InputError(
            f"duration has no unit, and in seconds the pulse would change the speed by "
            f'{speed:,.0f} m/s. Write "{duration:g} ms", or "{duration:g} s" if that is meant.'
        )


def _warn_if_bare(unit: str | None, name: str) -> None:
    if unit is None:
        message = (
            f"No unit is given for {name}, so an analysis takes the model's own, and not g: in "
            'mm-t-s, 1000 is 0.1 g. Give unit, such as "g" or "mm/s^2".'
        )
        warn([Note("bare-acceleration", message)])


def _in_one_unit(quantities: Iterable[Amount], unit: str | None) -> tuple[list, str | None]:
    """The numbers, in `unit` or else in the first one's own."""
    split = [split_quantity(quantity) for quantity in quantities]
    stated = [own for _, own in split if own is not None]
    if unit is None and stated and len(stated) < len(split):
        raise InputError("some amplitudes have a unit and some have none. Give each its unit.")
    unit = unit or next(iter(stated), None)
    size = 1.0 if unit is None else unit_size(unit, "acceleration")
    return [
        n if own is None else n * unit_size(own, "acceleration") / size for n, own in split
    ], unit


def _sample_count(samples: int) -> int:
    samples = plain_number(samples)
    if not isinstance(samples, int | np.integer) or not 3 <= samples <= _MOST_SAMPLES:
        raise InputError(
            f"samples must be a whole number from 3 to {_MOST_SAMPLES:,}; got {samples}. "
            "A shorter duration needs fewer."
        )
    return int(samples)


def _share(time: Amount | None, duration: float, name: str, default: float) -> float | Array:
    if time is None:
        return default
    share = single(non_negative(SI.convert(time, "time"), name), name) / duration
    require(share, lambda x: x <= 1 + 1e-6, f"{name} / duration", "at most 1")
    return share


def _ramp(time: np.ndarray, length: float | Array) -> Array:
    instant = length <= 0
    return jnp.where(instant, 1.0, jnp.minimum(time / jnp.where(instant, 1.0, length), 1.0))
