"""The fit, the report and the files of `jaxrel weibull`."""

from jaxrel.analyses.brittle.flaws import Flaws, describe_flaws, unit_labels
from jaxrel.analyses.brittle.specimen import Specimen
from jaxrel.app.commands.options import flag
from jaxrel.app.documents import command_json
from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.errors import InputError
from jaxrel.core.text import text_table
from jaxrel.formats.tables.strengths import Strengths
from jaxrel.probability.weibull.fit import fit_weibull
from jaxrel.probability.weibull.result import WeibullFit, weibull_plot

FILES = _DOCUMENT, _PLOT = "weibull.json", "weibull.png"
_KINDS = ("volume", "surface")
_FIGURES = (
    *("shape", "scale", "threshold", "unbiased_shape", "bounds"),
    *("log_likelihood", "anderson_darling", "p_value"),
)


def chosen_specimen(
    kind: str | None, units: str | None, sizes: dict[str, str | None]
) -> Specimen | None:
    """The specimen that the options describe, if any."""
    given = {name: size for name, size in sizes.items() if size is not None}
    if kind is None:
        for name in [*given, *(["units"] if units else [])]:
            raise InputError(f"{flag(name)} goes with --specimen. Add that.")
        return None
    for name, size in given.items():
        if not size.strip()[-1:].isalpha():
            raise InputError(f"{flag(name)} needs a unit, such as {size}mm.")
    return Specimen(kind, units=units or "mm-t-s", **given)


class WeibullJob:
    """The fits to `data`, and with a `specimen` the material's flaws."""

    def __init__(
        self,
        data: Strengths,
        specimen: Specimen | None = None,
        parameters: int = 2,
        unbiased: bool = False,
        confidence: float = 0.9,
    ) -> None:
        self.unit, self.specimen = data.unit, specimen
        if specimen is not None and data.unit is None:
            raise InputError(
                "it does not state its unit, and units are never guessed. Give --unit, such as MPa."
            )
        self.result = fit_weibull(
            data.values,
            data.censored,
            origins=data.origins,
            parameters=parameters,
            unbiased=unbiased,
            confidence=confidence,
        )
        self.fits: dict[str, WeibullFit] = (
            {"": self.result} if isinstance(self.result, WeibullFit) else dict(self.result)
        )
        self.flaws = {name: self._flaws(name) for name in self.fits}

    def _flaws(self, name: str) -> list[Flaws]:
        """Unless an origin's name says where its flaws lie, both readings are given."""
        if self.specimen is None:
            return []
        kinds = [name.lower()] if name.lower() in _KINDS else _KINDS
        return [self.specimen.flaws(self.fits[name], kind, unit=self.unit) for kind in kinds]

    def as_json(self) -> str:
        first = next(iter(self.fits.values()))
        fits = [
            {"origin": name or None, "failures": (~fit.censored).sum()}
            | {key: getattr(fit, key) for key in _FIGURES}
            | {"flaws": [describe_flaws(flaws) for flaws in self.flaws[name]]}
            for name, fit in self.fits.items()
        ]
        return command_json(
            {
                "unit": self.unit,
                "units": self.specimen and self.specimen.units,
                "specimens": len(first.strengths),
                "confidence": first.confidence,
                "fits": fits,
                "warnings": self.result.warnings,
            }
        )

    def write(self, folder: OutputFolder) -> None:
        with folder.staged() as scratch:
            (scratch / _DOCUMENT).write_text(self.as_json(), encoding="utf-8")
            weibull_plot(self.fits, self.unit).save(scratch / _PLOT)

    def __str__(self) -> str:
        text = f"Strengths in {self.unit}\n{self.result}" if self.unit else str(self.result)
        rows = [_row(name, flaws) for name, each in self.flaws.items() for flaws in each]
        heading = ["flaws", "specimen's effective size", "material scale"]
        return f"{text}\n\n{text_table([heading, *rows])}" if rows else text


def _row(name: str, flaws: Flaws) -> list[str]:
    stress, size = unit_labels(flaws.units, flaws.kind)
    root = f"({size})^(1/{float(flaws.shape):.4g})"
    return [
        name if name.lower() == flaws.kind else f"{name} if in the {flaws.kind}".strip(),
        f"{float(flaws.size):.5g} {size}",
        f"{float(flaws.material_scale):.5g} {stress} {root}",
    ]
