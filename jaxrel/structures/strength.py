"""The strength of each part of a model."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import equinox as eqx
from jaxtyping import Array, Float

from jaxrel.core.arrays import is_traced, non_negative, positive, single
from jaxrel.core.errors import InputError, located
from jaxrel.core.names import by_known_name, known_name
from jaxrel.core.units import split_quantity, unit_system
from jaxrel.probability.moments import DISTRIBUTIONS
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.plausible import check_limits

Out = TypeVar("Out")

OTHER_PARTS = "*"


class Strength(eqx.Module):
    """A part's limit, and its scatter in one of two forms.

    Args:
        limit: text such as "90 MPa", or a number in the model's units.
        cov: the coefficient of variation of the strength itself, whose mean is `limit`.
        distribution: "weibull" (the default), "lognormal" or "normal". With `energy_cov` it is
            that of the squared strength, cannot be "normal", and leaves the index as it is.
        energy_cov: the paper's form: that of the squared strength, whose mean is `limit^2`.
    """

    limit: Float[Array, ""]
    cov: Float[Array, ""] | None
    energy_cov: Float[Array, ""] | None
    unit: str | None = eqx.field(static=True)
    distribution: str = eqx.field(static=True)

    def __init__(
        self,
        limit: Any,
        *,
        cov: Any = None,
        energy_cov: Any = None,
        distribution: str | None = None,
    ) -> None:
        number, self.unit = split_quantity(limit)
        self.limit = single(positive(number, "limit"), "limit")
        if (cov is None) == (energy_cov is None):
            raise InputError(
                "give the strength's scatter in exactly one form: cov, for the strength itself, or "
                "energy_cov, for its square. Use 0 for none."
            )
        named = "weibull" if distribution is None else distribution
        self.distribution = known_name("distribution", named, DISTRIBUTIONS, {"gaussian": "normal"})
        if self.distribution == "normal" and cov is None:
            raise InputError(
                "with energy_cov the distribution is that of the squared strength, which cannot be "
                'negative and so cannot be "normal". Use "weibull" or "lognormal", or give cov.'
            )
        self.cov, self.energy_cov = (
            None if value is None else single(non_negative(value, name), name)
            for value, name in ((cov, "cov"), (energy_cov, "energy_cov"))
        )


def limit_in(strength: Strength, units: str, dimension: str | None) -> Float[Array, ""]:
    """The limit in a model's units."""
    if strength.unit is None:
        return strength.limit
    if dimension is None:
        raise InputError("this response has no known unit, so give its limit as a bare number.")
    return strength.limit * unit_system(units).factor(strength.unit, dimension)


def limits_by_part(
    model: ModalModel, strength: Any, dimension: str | None
) -> dict[str, tuple[Strength, Float[Array, ""]]]:
    """Each part's strength, with its limit in the model's units, which must suit its modulus."""
    rows = by_part(model, strength, lambda one: (one, limit_in(one, model.units, dimension)))
    if model.check is not None and dimension == "stress":
        limits = {name: float(limit) for name, (_, limit) in rows.items() if not is_traced(limit)}
        check_limits(model.check.stiffnesses, limits, model.units)
    return rows


def by_part(model: ModalModel, strength: Any, convert: Callable[[Strength], Out]) -> dict[str, Out]:
    """`strength` is one `Strength`, or a mapping from part names, where "*" is every other part."""
    if not isinstance(strength, Strength | Mapping):
        raise InputError("strength must be a Strength, or a mapping from part names to them.")
    return for_each_part(model, strength, "strength", lambda entry: convert(_as_strength(entry)))


def for_each_part(
    model: ModalModel, entries: Any, what: str, convert: Callable[[Any], Out]
) -> dict[str, Out]:
    """In the order of the model's parts, from one entry for all or a mapping from their names."""
    typed = entries if isinstance(entries, Mapping) else {OTHER_PARTS: entries}
    with located(what):
        named = by_known_name("part", typed, [*model.parts, OTHER_PARTS])
    given = {}
    for name, entry in named.items():
        with located(f"{what} of {name}"):
            given[name] = convert(entry)
    lacking = [name for name in model.parts if name not in given]
    if lacking and OTHER_PARTS not in given:
        raise InputError(
            f"no {what} is given for {', '.join(lacking)}. Add each by name, or add "
            f'"{OTHER_PARTS}" for every part that is not named.'
        )
    return {name: given[name if name in given else OTHER_PARTS] for name in model.parts}


def _as_strength(entry: Any) -> Strength:
    if isinstance(entry, Strength):
        return entry
    keys = ("limit", "cov", "energy_cov", "distribution")
    given = by_known_name("key", entry, keys) if isinstance(entry, Mapping) else {}
    if "limit" not in given:
        raise InputError('give a limit and its scatter, such as Strength("90 MPa", cov=0.1).')
    return Strength(**given)
