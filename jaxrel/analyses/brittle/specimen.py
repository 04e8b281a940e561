"""`Specimen`: the effective volume and area of a test piece, which tie a fit to its material."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxrel.analyses.brittle.flaws import Draws, Flaws, reference_key
from jaxrel.core.arrays import positive, single
from jaxrel.core.errors import InputError, located
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import system_name, unit_system
from jaxrel.probability.weibull.result import WeibullFit

_SYNONYMS = {"3-point": "three-point", "4-point": "four-point", "tension": "tensile"}
_DIMENSIONS = {
    "tensile": ({"length", "diameter"}, {"length", "width", "depth"}),
    "three-point": ({"width", "depth", "span"},),
    "four-point": ({"width", "depth", "span", "inner_span"},),
}
_DRAWS = 4181  # of Fibonacci's, which suits the golden lattice that they lie on


@dataclass(frozen=True, init=False)
class Specimen:
    """A test piece. Bars follow simple beam theory, and only their tensile side counts.

    Args:
        kind: "tensile", with the gauge's `length` and its `diameter`, or its `width` and `depth`;
            "three-point", with `width`, `depth` and `span`; or "four-point", with `inner_span` too.
        units: the system of bare numbers and of the results, such as "mm-t-s".
        dimensions: numbers, or text such as "4 mm". `depth` lies along the load.
    """

    kind: str
    units: str
    dimensions: dict[str, float]

    def __init__(self, kind: str, *, units: str, **dimensions: Amount) -> None:
        system = unit_system(units)
        kind = known_name("kind of specimen", kind, _DIMENSIONS, _SYNONYMS)
        if set(dimensions) not in _DIMENSIONS[kind]:
            wanted = "; or ".join(", ".join(sorted(names)) for names in _DIMENSIONS[kind])
            given = ", ".join(sorted(dimensions)) or "none"
            raise InputError(f"a {kind} specimen needs {wanted}. Got {given}.")
        lengths = {}
        for name, value in dimensions.items():
            with located(name):
                length = system.convert(value, "length")
            lengths[name] = float(np.asarray(single(positive(length, name), name)))
        if lengths.get("inner_span", 0) >= lengths.get("span", np.inf):
            raise InputError("inner_span, between the loads, must be shorter than span.")
        vars(self).update(kind=kind, units=system_name(units), dimensions=lengths)

    def effective_volume(self, shape: ArrayLike) -> Array:
        """The volume that, all at the greatest stress, is as likely to break."""
        return self._size("volume", positive(shape, "shape"))

    def effective_area(self, shape: ArrayLike) -> Array:
        """The area that, all at the greatest stress, is as likely to break."""
        return self._size("surface", positive(shape, "shape"))

    def flaws(
        self,
        fit: WeibullFit,
        kind: str,
        *,
        unit: str | None = None,
        parts: str | Sequence[str] | None = None,
    ) -> Flaws:
        """The material's flaws, from a fit to the strengths of such specimens.

        Args:
            kind: where the flaws that broke them lie: "volume" or "surface".
            unit: that of the strengths, such as "MPa". By default it is that of `units`.
            parts: as in `Flaws`.
        """
        if not isinstance(fit, WeibullFit):
            raise InputError(
                "fit must be one fit from fit_weibull; of a fit by origins, pick one by its name. "
                f"Got {type(fit).__name__}."
            )
        kind = known_name("kind of flaw", kind, ("volume", "surface"))
        if fit.threshold > 0 and self.kind != "tensile":
            raise InputError(
                "with a threshold, a bent bar's effective size changes with its load, so its fit "
                "is not the material's law. Fit two parameters, or use tensile specimens."
            )
        factor, draws = unit_system(self.units).factor(unit, "stress"), None
        if fit._conditional is not None:
            shapes, log_scales = fit._conditional.draws(_DRAWS)
            draws = Draws(shapes, log_scales + np.log(factor), np.log(self._size(kind, shapes)))
        return Flaws(
            fit.shape,
            fit.scale * factor,
            **{reference_key(kind): self._size(kind, fit.shape)},
            threshold=fit.threshold * factor,
            units=self.units,
            parts=parts,
            _draws=draws,
            _notes=fit.warnings,
        )

    def _size(self, kind: str, m: Any) -> Any:
        given = self.dimensions
        if "diameter" in given:
            section = pi * given["diameter"] * (given["diameter"] / 4 if kind == "volume" else 1)
            return section * given["length"] + 0 * m
        width, depth = given["width"], given["depth"]
        if self.kind == "tensile":
            section = width * depth if kind == "volume" else 2 * (width + depth)
            return section * given["length"] + 0 * m
        length = (given["span"] + m * given.get("inner_span", 0)) / (m + 1)
        if kind == "volume":
            return length * width * depth / (2 * (m + 1))
        return length * (width + depth / (m + 1))
