"""`Flaws`: one kind of flaw in a material, as the Weibull law of a piece of known size."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import is_traced, non_negative, on_host, positive, single
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.printing import Printed
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import split_quantity, system_name, unit_system

_POWERS = {"volume": 3, "surface": 2}
_POWER_OF_LENGTH = re.compile(r"(.*?)\s*(?:\^|\*\*)?([23\u00b2\u00b3])")


class Draws(NamedTuple):
    """Laws that the specimens leave possible, all equally likely."""

    shape: Float[np.ndarray, " draw"]
    log_scale: Float[np.ndarray, " draw"]
    log_size: Float[np.ndarray, " draw"]


class Flaws(Printed, eqx.Module):
    """Flaws in the volume or in the surface. A piece of the reference size, in uniform uniaxial
    tension `s`, breaks with the probability `1 - exp(-((s - threshold) / scale)^shape)`.

    Args:
        shape: the Weibull modulus.
        scale: a stress: a number, or text such as "400 MPa".
        reference_volume: the effective volume at which `scale` was measured, such as "12 mm^3".
        reference_area: in place of that, for flaws in the surface: the effective area.
        threshold: the stress below which nothing breaks.
        units: the system of bare numbers, such as "mm-t-s". By default, that of the stresses.
        parts: the names of the parts that have these flaws. By default all have.
    """

    shape: Float[Array, ""]
    scale: Float[Array, ""]
    size: Float[Array, ""]
    threshold: Float[Array, ""] | None
    _draws: Draws | None
    kind: str = eqx.field(static=True)
    units: str | None = eqx.field(static=True)
    parts: tuple[str, ...] | None = eqx.field(static=True)
    notes: tuple[Note, ...] = eqx.field(static=True)

    def __init__(
        self,
        shape: ArrayLike,
        scale: Amount,
        *,
        reference_volume: Amount | None = None,
        reference_area: Amount | None = None,
        threshold: Amount | None = None,
        units: str | None = None,
        parts: str | Sequence[str] | None = None,
        _draws: Draws | None = None,
        _notes: Sequence[Note] = (),
    ) -> None:
        if (reference_volume is None) == (reference_area is None):
            raise InputError(
                "give reference_volume, the effective volume of the specimens on which scale was "
                "measured; or, for flaws in the surface, reference_area in its place."
            )
        if units is not None:
            units = system_name(units)
        self.kind, self.units = "surface" if reference_volume is None else "volume", units
        name = "reference_area" if reference_volume is None else "reference_volume"
        size = reference_area if reference_volume is None else reference_volume
        self.shape = single(positive(shape, "shape"), "shape")
        self.scale = single(positive(self._stress(scale, "scale"), "scale"), "scale")
        self.size = single(self._size(size, name), name)
        self.threshold = None
        if threshold is not None:
            given = non_negative(self._stress(threshold, "threshold"), "threshold")
            single(given, "threshold")
            self.threshold = given if is_traced(given) or np.asarray(given) > 0 else None
        self.parts = None if parts is None else tuple(np.atleast_1d(parts).astype(str).tolist())
        if self.parts == ():
            raise InputError("parts is empty. Name at least one, or leave it out for all.")
        self._draws, self.notes = _draws, tuple(_notes)

    @property
    def material_scale(self) -> Array:
        """The scale of Eq. 24, in stress times the `shape`-th root of volume, or of area."""
        return self.scale * self.size ** (1 / self.shape)

    def scale_at(self, size: Amount) -> Array:
        """The scale of a part with this effective volume, or area: larger parts are weaker."""
        return self.scale * (self.size / self._size(size, "size")) ** (1 / self.shape)

    def to(self, units: str) -> "Flaws":
        """The same flaws in another unit system."""
        old, new = unit_system(self.units), unit_system(units)
        stress = old.size("stress") / new.size("stress")
        size = (old.length / new.length) ** _POWERS[self.kind]

        draws = self._draws
        if draws is not None:
            draws = Draws(
                draws.shape, draws.log_scale + np.log(stress), draws.log_size + np.log(size)
            )
        return Flaws(
            self.shape,
            on_host(self.scale) * stress,
            **{reference_key(self.kind): on_host(self.size) * size},
            threshold=None if self.threshold is None else on_host(self.threshold) * stress,
            units=units,
            parts=self.parts,
            _draws=draws,
            _notes=self.notes,
        )

    def _stress(self, value: Amount, name: str) -> Amount:
        if not isinstance(value, str):
            return value
        with located(name):
            return unit_system(self.units).convert(value, "stress")

    def _size(self, value: Amount | None, name: str) -> Array:
        with located(name):
            number, unit = split_quantity(value)
            if unit is not None:
                power, match = _POWERS[self.kind], _POWER_OF_LENGTH.fullmatch(unit)
                if match is None or (2 if match[2] in "2\u00b2" else 3) != power:
                    raise InputError(f'its unit must be such as "mm^{power}"; got {unit!r}.')
                number *= unit_system(self.units).factor(match[1], "length") ** power
        return positive(number, name)

    def _blocks(self) -> list[str]:
        shape, scale, size, threshold = jax.device_get(
            (self.shape, self.scale, self.size, self.threshold)
        )
        more = "" if threshold is None else f", threshold={threshold:.6g}"
        more += "" if self.units is None else f", units={self.units!r}"
        more += "" if self.parts is None else f", parts={self.parts}"
        reference = f"{reference_key(self.kind)}={size:.6g}"
        return [f"Flaws(shape={shape:.6g}, scale={scale:.6g}, {reference}{more})"]


def describe_flaws(flaws: Flaws) -> dict[str, object]:
    """As results.json and weibull.json have them."""
    return {
        "kind": flaws.kind,
        "shape": flaws.shape,
        "scale": flaws.scale,
        reference_key(flaws.kind): flaws.size,
        "threshold": 0.0 if flaws.threshold is None else flaws.threshold,
        "material_scale": flaws.material_scale,
    }


def reference_key(kind: str) -> str:
    """The argument of `Flaws` that gives the size of that kind."""
    return "reference_volume" if kind == "volume" else "reference_area"


def unit_labels(units: str | None, kind: str) -> tuple[str, str]:
    """The names of a system's stress, and of its volume or area; "" where there is none."""
    if units is None:
        return "", ""
    system = unit_system(units)
    return system.label("stress"), f"{system.label('length')}^{_POWERS[kind]}"
