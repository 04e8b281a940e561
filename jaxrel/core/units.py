"""Unit systems, and quantities written as text such as "90 MPa".

A short table serves in place of a general unit library: in this trade "g" is an acceleration and
"kg" can be a thousand of them, and such a library would read both as masses.
"""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from jaxrel.core.errors import InputError, unknown
from jaxrel.core.foreign import native

STANDARD_GRAVITY = 9.80665
_INCH, _FOOT, _POUND = 0.0254, 0.3048, 0.45359237
_LBF = _POUND * STANDARD_GRAVITY
_PSI = _LBF / _INCH**2
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": _INCH, "ft": _FOOT}

# For each dimension, each unit's size in SI.
_UNITS: dict[str, dict[str, float]] = {
    "acceleration": {
        "g": STANDARD_GRAVITY,
        "mg": 1e-3 * STANDARD_GRAVITY,
        "ug": 1e-6 * STANDARD_GRAVITY,
        "kg": 1e3 * STANDARD_GRAVITY,
        "gal": 1e-2,
        **{f"{name}/s^2": size for name, size in _LENGTHS.items()},
    },
    "stress": {
        **{"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "N/m^2": 1.0, "N/mm^2": 1e6},
        **{"psi": _PSI, "ksi": 1e3 * _PSI, "psf": _LBF / _FOOT**2, "dyn/cm^2": 0.1},
    },
    "force": {"N": 1.0, "kN": 1e3, "MN": 1e6, "lbf": _LBF, "kip": 1e3 * _LBF, "dyn": 1e-5},
    "length": _LENGTHS,
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0},
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6},
    "mass": {"kg": 1.0, "g": 1e-3, "t": 1e3, "lb": _POUND, "slug": _LBF / _FOOT},
    "stiffness": {"N/m": 1.0, "N/mm": 1e3, "kN/m": 1e3, "kN/mm": 1e6, "lbf/in": _LBF / _INCH},
    "energy": {"J": 1.0, "mJ": 1e-3, "kJ": 1e3, "in*lbf": _LBF * _INCH, "ft*lbf": _LBF * _FOOT},
}

# Powers of length and mass. Every system counts time in seconds, so frequencies are in Hz.
_POWERS = {
    "acceleration": (1, 0),
    "stress": (-1, 1),
    "force": (1, 1),
    "length": (1, 0),
    "time": (0, 0),
    "frequency": (0, 0),
    "mass": (0, 1),
    "stiffness": (0, 1),
    "energy": (2, 1),
}

# In order. They turn words into symbols, and leave the case of what was typed as a symbol.
_SPELLINGS = {
    r"[\s_-]per[\s_-]": "/",
    r"(?<=milli|micro)[_-]|(?<=kilo|mega)[_-]|\s+": "",
    "[\u00b5\u03bc]": "u",
    r"((\^|\*\*)?[2\u00b2]|_?squared)$": "^2",
    **{"milli": "m", "centi": "c", "micro(?!n)": "u", "nano": "n"},
    **{"kilo": "k", "mega": "M", "giga": "G"},
    **{"^msec(ond)?s?": "ms", "sec(ond)?s?": "s", "^min(ute)?s?$": "min", "^h(ou)?rs?$": "h"},
    **{"met(re|er)s?": "m", "inch(es)?": "in", "f(oo|ee)t": "ft"},
    **{r"^i(?=ps\^2)": "in", r"^f(?=ps\^2)": "ft", "(?<=m)(?-i:ss)$": "/ss"},
    **{"pascals?": "Pa", "newtons?": "N", "joules?": "J", "hertz": "Hz"},
    r"/s/?s$|[*.\u00b7_]?s(\^?-\^2|\u207b\^2)$|(?<=[a-z])[p_]?s\^2$": "/s^2",
    r"^(m?)g('?s|_?n|[_-]?(pk|peak))$": r"\1g",
    r"(?<=[a-z])[.\u00b7-](?=[a-z])": "*",
}
# Names that hold for one dimension alone: a kilogram is no thousand g.
_OTHER_NAMES = {
    "acceleration": {"gals": "gal"},
    "stress": {"lbf/in^2": "psi", "lb/in^2": "psi", "kpsi": "ksi", "kN/mm^2": "GPa"}
    | {"kN/m^2": "kPa", "MN/m^2": "MPa", "lbf/ft^2": "psf"},
    "force": {"lb": "lbf", "lbs": "lbf", "kips": "kip"},
    "length": {"micron": "um", "microns": "um"},
    "frequency": {"cps": "Hz"},
    "mass": {"gram": "g", "grams": "g", "kgram": "kg", "kgrams": "kg", "slugs": "slug"}
    | {"tonne": "t", "tonnes": "t", "Mg": "t", "lbm": "lb", "lbs": "lb"},
    "stiffness": {"lb/in": "lbf/in"},
    "energy": {"N*m": "J", "N*mm": "mJ", "lbf*in": "in*lbf", "lbf*ft": "ft*lbf"},
}
# Case is all that tells milli from mega. Nobody means a millipascal or a megasecond by these.
_MILLI_OR_MEGA = re.compile(r"[mM](?!in$|icron)[a-zA-Z]")
_CASE_SAYS_NOTHING = re.compile(r"mpa|MS|MM(/[sS]\^2)?")
# The arguments and keys that are shares of a whole. Those in decibels end in "_db".
_SHARE = re.compile(
    r"(\w+_)?(cov|pf)|damping|confidence|coverage|probability|energy_threshold|least_above"
)
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s,.].*?)\s*")


@dataclass(frozen=True)
class UnitSystem:
    """A consistent system, by the size in SI of its length and its mass."""

    length: float
    mass: float

    def size(self, dimension: str) -> float:
        length_power, mass_power = _POWERS[dimension]
        return float(self.length**length_power * self.mass**mass_power)

    def label(self, dimension: str) -> str:
        """The name of this system's unit of `dimension`, or "" if it has no common one."""
        size = self.size(dimension)
        return next((n for n, s in _UNITS[dimension].items() if math.isclose(s, size)), "")

    def factor(self, unit: str | None, dimension: str) -> float:
        """What turns a number in `unit` into this system. No unit means this system's own."""
        return 1.0 if unit is None else unit_size(unit, dimension) / self.size(dimension)

    def convert(self, value: Any, dimension: str) -> Any:
        """Text with a unit, or a list with some, in this system. Bare numbers pass unchanged."""
        value = native(value)
        if isinstance(value, list | tuple):
            return [self.convert(item, dimension) for item in value]
        number, unit = split_quantity(value)
        return number if unit is None else number * self.factor(unit, dimension)


SYSTEMS = {
    "m-kg-s": UnitSystem(1.0, 1.0),
    "mm-t-s": UnitSystem(1e-3, 1e3),
    "mm-kg-s": UnitSystem(1e-3, 1.0),
    "mm-g-s": UnitSystem(1e-3, 1e-3),
    "cm-g-s": UnitSystem(1e-2, 1e-3),
    "in-lbf-s": UnitSystem(_INCH, _LBF / _INCH),
    "ft-lbf-s": UnitSystem(_FOOT, _LBF / _FOOT),
}
SI = SYSTEMS["m-kg-s"]


def system_name(name: str | None) -> str:
    """The usual name of a system, from its units in any order: "mm-t-s" for "N, mm, sec"."""
    if name is None:
        raise InputError(
            f"no unit system is given, and units are never guessed. Set units to one of: "
            f"{', '.join(SYSTEMS)}."
        )
    if str(name) in SYSTEMS:
        return str(name)
    sizes = [_size_in_system(word) for word in re.findall(r"[^\W_]+", str(name))]
    named = {dimension for dimension, _ in sizes}
    if {"length", "time"} < named and "" not in named:
        for usual, system in SYSTEMS.items():
            if all(math.isclose(system.size(dimension), size) for dimension, size in sizes):
                return usual
    raise unknown("unit system", name, SYSTEMS)


def _size_in_system(word: str) -> tuple[str, float]:
    # Mass goes first, so that "in-lb-s" does not pass for the system of the pound of force.
    for dimension in ("length", "time", "mass", "force", "stress"):
        if find_unit(word, dimension):
            return dimension, unit_size(word, dimension)
    return "", math.nan


def unit_system(name: str | None) -> UnitSystem:
    """The system of that name, however it was typed."""
    return SYSTEMS[system_name(name)]


def find_unit(text: str, dimension: str) -> str | None:
    """The usual spelling of `text` if it is a unit of `dimension`, else None."""
    symbol = _symbol(text)
    name = _in_any_case(symbol, dimension)
    if name is None or _swaps_milli_and_mega(symbol, name):
        return None
    return _OTHER_NAMES.get(dimension, {}).get(name, name)


def known_unit(text: str, dimension: str) -> str:
    """The usual spelling of `text`, which must be a unit of `dimension`."""
    unit = find_unit(str(text), dimension)
    if unit is None:
        refuse_milli_or_mega(str(text), dimension)
        raise unknown(f"unit of {dimension}", text, _UNITS[dimension])
    return unit


def refuse_milli_or_mega(text: str, dimension: str) -> None:
    """If `text` is a unit of `dimension` but for the case of its m."""
    symbol = _symbol(text)
    if (name := _in_any_case(symbol, dimension)) and _swaps_milli_and_mega(symbol, name):
        raise InputError(
            f"the unit {text!r} is ambiguous: m is milli, and M is mega. Write {name!r} if that "
            f"is meant, or use one of: {', '.join(_UNITS[dimension])}."
        )


@lru_cache(maxsize=4096)
def _symbol(text: str) -> str:
    for pattern, replacement in _SPELLINGS.items():
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    return text


def _in_any_case(symbol: str, dimension: str) -> str | None:
    names = (*_UNITS[dimension], *_OTHER_NAMES.get(dimension, ()))
    return next((name for name in names if name.lower() == symbol.lower()), None)


def _swaps_milli_and_mega(symbol: str, name: str) -> bool:
    swapped = _MILLI_OR_MEGA.match(name) and symbol[0] != name[0]
    return bool(swapped and not _CASE_SAYS_NOTHING.fullmatch(symbol))


def unit_size(text: str, dimension: str) -> float:
    """Of the unit `text`, in SI."""
    return _UNITS[dimension][known_unit(text, dimension)]


def dimension_of(text: str) -> str | None:
    """The first dimension of which `text` is a unit, if any."""
    return next((dimension for dimension in _UNITS if find_unit(text, dimension)), None)


def readable_unit(unit: str) -> tuple[str, float]:
    """The unit to show a stress or a force in, and the factor to it. Pascals make long numbers."""
    return ("MPa", 1e-6) if unit == "Pa" else (unit, 1.0)


def split_quantity(value: Any) -> tuple[Any, str | None]:
    """ "90 MPa" as `(90.0, "MPa")`. Anything but text is a bare number, with no unit."""
    if not isinstance(value, str):
        return value, None
    match = _QUANTITY.fullmatch(value.replace("\u2212", "-"))
    if match is None or re.fullmatch(r"[eE][-+]?\d+", match[2]):
        raise InputError(
            f"cannot read {value!r} as a quantity. Write a number with a decimal point and its "
            'unit, such as "2.5 ms", or a bare number without quotes.'
        )
    return float(match[1]), match[2]


def bare_ratio(value: Any, name: str) -> Any:
    """0.03 for "3 %" if `name` is a share, and 1.5 for "1.5 dB" if it is in decibels.

    Lists are looked into. Under any other name, and with no text, `value` stays as it is.
    """
    if not isinstance(value, str | list | tuple):
        return value
    name = name.rpartition(" ")[2]
    if name.endswith("_db"):
        units, whole, example = ("db", "decibel", "decibels"), 1, '1.5, or as "1.5 dB"'
    elif _SHARE.fullmatch(name):
        units, whole, example = ("%", "percent", "per cent"), 100, '0.03, or as "3 %"'
    else:
        return value
    if not isinstance(value, str):
        return [bare_ratio(item, name) for item in value]
    match = _QUANTITY.fullmatch(value.replace("\u2212", "-"))
    if match is None or match[2].lower() not in units:
        raise InputError(f"cannot read {value!r} as {name}. Write it without quotes as {example}.")
    # In decimals, so that "7 %" is 0.07 to the last bit.
    return float(Decimal(match[1]) / whole)
