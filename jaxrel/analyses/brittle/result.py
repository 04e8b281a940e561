"""What `weakest_link` returns, and what is said of it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrel.analyses.assessment import Assessed, Assessment, Headline, unchecked
from jaxrel.analyses.brittle.bounds import drawn_curves, drawn_probabilities
from jaxrel.analyses.brittle.exposure import Exposure
from jaxrel.analyses.brittle.flaws import Flaws, describe_flaws, unit_labels
from jaxrel.analyses.brittle.integral import Scalar
from jaxrel.analyses.brittle.loading import Curves, Loading, index, probability
from jaxrel.analyses.brittle.peaks import PeakStress
from jaxrel.analyses.charts import Field, Row
from jaxrel.analyses.figures import (
    ALLOWED_LOAD,
    BETA,
    PF,
    PF_BOUNDS,
    Entry,
    Figure,
    Listing,
    counted,
    typeset,
)
from jaxrel.analyses.places import WholeElements, highest_by_part, place
from jaxrel.analyses.verdict import Index, Verdict
from jaxrel.core.arrays import as_floats, positive, require
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.charts import Chart, Series
from jaxrel.core.errors import InputError, Note
from jaxrel.core.printing import batch_table
from jaxrel.core.text import Block
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.weibull.fit import checked_confidence
from jaxrel.structures.modal import Location
from jaxrel.structures.principal import principal_stresses
from jaxrel.structures.static_stress import StaticStress


class FlawRisk(eqx.Module):
    """What one kind of flaw adds.

    Attributes:
        flaws: in the units of the stresses.
        peak_stress: the greatest principal stress that they feel, at the result's `load_factor`.
        effective_size: the volume, or area, that has their risk when it is all in uniaxial tension
            at `peak_stress`, before any proof test.
    """

    flaws: Flaws
    risk: Scalar
    element_risk: Float[Array, " element"]
    peak_stress: Scalar
    effective_size: Scalar


class WeakestLinkResult(Assessed, eqx.Module):
    """The probability that a brittle part breaks. It prints as a table.

    Attributes:
        pf: in service, among the parts that pass any proof test.
        risk: `-log(1 - pf)`, which adds up over elements and over kinds of flaw.
        element_risk: that of each element; or of each point, for bare arrays.
        populations: a `FlawRisk` for each kind of flaw, in the order given.
        proof_pf: the share of parts that a proof test breaks.
        load_factor: as given; of a random one, the value that accounts for the most failures.
            It includes a shock's level.
        stress: the `StaticStress`, if one was given.
    """

    pf: Scalar
    risk: Scalar
    element_risk: Float[Array, " element"]
    populations: tuple[FlawRisk, ...]
    proof_pf: Scalar | None
    load_factor: Scalar
    stress: StaticStress | None
    warnings: tuple[Note, ...] = eqx.field(static=True)
    _log_risk: Scalar
    _exposures: tuple[Exposure, ...]
    _loading: Loading
    _target_pf: float | None = eqx.field(static=True, default=None)  # a study's, to be reported
    _study_loading: str = eqx.field(static=True, default="null")  # as JSON, to be hashable

    @property
    def beta(self) -> Array:
        """The reliability index of `pf`: what `optimize` takes. With no risk it is infinite."""
        return index(self._log_risk)

    @property
    def criterion(self) -> str:
        return self._exposures[0].criterion.name

    @property
    def has_bounds(self) -> bool:
        """Whether every kind of flaw comes from a two-parameter fit to specimens."""
        return all(each.flaws._draws is not None for each in self.populations)

    def pf_at(self, multiple: ArrayLike) -> Array:
        """The probability under each multiple of the service load. A proof load stays as it is."""
        return _pf_at(self._curves(), self._loading, positive(multiple, "multiple"))

    def allowed_load(self, pf: ArrayLike) -> Array:
        """The multiple of the service load at which the probability is `pf`."""
        target = as_floats(pf, "pf")
        require(target, lambda p: (p > 0) & (p < 1), "pf", "above 0 and below 1")
        return _allowed(self._curves(), self._loading, target)

    def bounds(self, multiple: ArrayLike = 1.0, confidence: float = 0.9) -> tuple[Array, Array]:
        """Two-sided bounds on `pf_at(multiple)`, from the doubt in the fits alone."""
        refuse_tracers("bounds", self, multiple)
        if not self.has_bounds:
            raise InputError(
                "bounds need every kind of flaw to come from a two-parameter fit (Specimen.flaws)."
            )
        tail = (1 - checked_confidence(confidence)) / 2
        multiples = np.asarray(positive(multiple, "multiple"))
        # A seed goes by rank, so that the order in which the flaws are listed changes nothing.
        pairs = sorted(
            zip(self._exposures, self.populations, strict=True),
            key=lambda pair: (pair[1].flaws.kind != "volume", float(pair[1].risk)),
        )
        curves = [
            drawn_curves(exposure, each.flaws._draws, self._loading, seed)  # type: ignore[arg-type]
            for seed, (exposure, each) in enumerate(pairs)
        ]
        drawn = drawn_probabilities(curves, self._loading, multiples.ravel())
        low, high = np.quantile(np.asarray(drawn), [tail, 1 - tail], axis=1).reshape(
            2, *multiples.shape
        )
        return as_floats(low, "bounds"), as_floats(high, "bounds")

    def assess(self) -> "BrittleAssessment":
        return BrittleAssessment(self)

    def _curves(self) -> list[Curves]:
        return [_curves(exposure, self._loading) for exposure in self._exposures]

    def _blocks(self) -> list[Block]:
        if self.pf.ndim:
            return [batch_table("pf", self.pf, ".4g", lowest=False)]
        return super()._blocks()


@jax.jit
def _curves(exposure: Exposure, loading: Loading) -> Curves:
    return loading.curves(exposure)


@jax.jit
def _pf_at(curves: list[Curves], loading: Loading, multiples: Array) -> Array:
    return jnp.vectorize(lambda x: probability(loading.log_risk(curves, jnp.log(x))))(multiples)


@jax.jit
def _allowed(curves: list[Curves], loading: Loading, targets: Array) -> Array:
    return jnp.vectorize(lambda pf: loading.allowed(curves, pf))(targets)


def probability_curve(
    result: WeakestLinkResult, places: np.ndarray, multiples: np.ndarray
) -> list[Series]:
    """The probability under each multiple of the load, drawn at `places`, with any bounds."""
    series = [Series(places, result.pf_at(multiples), result.criterion)]
    if result.has_bounds:
        series.append(Series(places, result.bounds(multiples), "90 % bounds of the fit", "band"))
    return series


class BrittleAssessment(Assessment):
    kind, title = "brittle", "Brittle fracture"

    def __init__(self, result: WeakestLinkResult) -> None:
        super().__init__(result.warnings)
        self.result, self._risks = result, np.asarray(result.element_risk, float)
        if (stress := result.stress) is not None:
            self.places = WholeElements(stress.parts, stress.part_index, stress.ids, stress.mesh)

    @property
    def pf(self) -> float:
        return float(self.result.pf)

    @cached_property
    def parts(self) -> dict[str, Entry]:
        if (places := self.places) is None:
            return {}
        risks = np.bincount(places.part_index, self._risks, len(places.parts))
        return {name: _with_pf(risk) for name, risk in zip(places.parts, risks, strict=True)}

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        if self.places is None:
            return {}
        kinds = self.result.populations
        greatest = {"greatest_principal_stress": self._greatest(float(self.result.load_factor))}
        each = {
            f"risk_of_flaws_{n}": np.asarray(kind.element_risk) for n, kind in enumerate(kinds, 1)
        }
        return _with_pf(self._risks) | greatest | (each if kinds[1:] else {})

    def _greatest(self, load: float) -> np.ndarray:
        """Each element's greatest principal stress under this load factor."""
        field = self.result.stress
        assert field is not None
        stress = field.stress
        if isinstance(field, PeakStress):
            stress = field.transients["volume"].per_unit(stress, load)
        values, greatest = (
            np.asarray(principal_stresses(stress)) * load,
            np.full(len(field.ids), -np.inf),
        )
        np.maximum.at(greatest, field.element_index, values.max(axis=1))
        return greatest

    @cached_property
    def _design_stresses(self) -> dict[str, float]:
        """Under the nominal load, which a random one's likeliest value at failure is not."""
        assert self.places is not None
        greatest, loading = self.fields["greatest_principal_stress"], self.result._loading
        if loading.is_random:
            factor = loading.factor
            greatest = self._greatest(
                float(factor.mean if isinstance(factor, Distribution) else factor)
            )
        return highest_by_part(self.places, greatest)

    @cached_property
    def _riskiest(self) -> Location | None:
        if self.places is None or not self._risks.any():
            return None
        return self.places.location(int(self._risks.argmax()))

    @cached_property
    def _bounds(self) -> list[float] | None:
        return [*map(float, self.result.bounds())] if self.result.has_bounds else None

    @cached_property
    def _allowed(self) -> float | None:
        target = self.result._target_pf
        return None if target is None else float(self.result.allowed_load(target))

    def verdict(self) -> Verdict:
        index = Index(float(self.result.beta), Index.of_pf(self.pf, self._bounds).interval)
        basis = "the worse of the fit's 90 % bounds" if self._bounds else "the whole part"
        parts = {name: Index.of_pf(float(part["pf"])) for name, part in self.parts.items()}
        return Verdict(index, basis, parts)

    def entries(self) -> Entry:
        result = self.result
        flaws = [
            describe_flaws(each.flaws)
            | {"parts": each.flaws.parts, "peak_stress": each.peak_stress}
            | {"effective_size": each.effective_size, **_with_pf(np.asarray(each.risk))}
            for each in result.populations
        ]
        return {
            "beta": result.beta,
            "risk": result.risk,
            "status": "no-risk" if float(result.beta) == np.inf else "ok",
            "pf_bounds": self._bounds,
            "criterion": result.criterion,
            "load_factor": result.load_factor,
            "loading": json.loads(result._study_loading),
            "proof_pf": result.proof_pf,
            "target_pf": result._target_pf,
            "allowed_load": self._allowed,
            "governing": self._riskiest and place(self._riskiest),
            "flaws": flaws,
        }

    def part_details(self, name: str) -> Entry:
        return {"design_stress": self._design_stresses[name]}

    def lines(self) -> list[str]:
        result = self.result
        lines = [
            f"Weakest link, by {result.criterion}: pf {self.pf:.4g}, index {float(result.beta):.3f}"
        ]
        if self._bounds:
            lines.append("90 % bounds from the fit: {:.3g} to {:.3g}".format(*self._bounds))
        if self._riskiest:
            lines.append(f"Most risk: {self._riskiest}")
        if (level := result._loading.level) is not None:
            decibels, median = 20 * level.log_std / np.log(10), level.median
            lines.append(
                f"Over the shock's level: {decibels:.3g} dB about {median:.4g} times the nominal"
            )
        if isinstance(result.stress, PeakStress) and result.stress.preloaded:
            lines.append(
                "The stresses include the model's preload, which no load factor multiplies"
            )
        if result._loading.is_random:
            lines.append(f"Likeliest load factor at failure: {float(result.load_factor):.4g}")
        if result.proof_pf is not None:
            lines.append(f"Share that the proof test breaks: {float(result.proof_pf):.4g}")
        if self._allowed is not None:
            allowed = f"{self._allowed:.4g} times the service load"
            lines.append(f"Load allowed for pf {result._target_pf:g}: {allowed}")
        return lines

    def about(self) -> str:
        return (
            f"Weibull's weakest link, by the {self.result.criterion} criterion, over "
            f"{counted(len(self._risks), 'element')}. The risk adds up over all of them, so one "
            "element's own probability is only a share of the part's, and depends on its size."
        )

    def part_listing(self, rows: Sequence[Entry]) -> Listing:
        return self.parts_by([PF], rows if rows[1:] else [])

    def listings(self) -> Iterator[Listing]:
        rows: list[Entry] = []
        for each in self.result.populations:
            flaws, field = each.flaws, self.result.stress
            stress, size = unit_labels(flaws.units if field is None else field.units, flaws.kind)
            amounts = {
                "shape": (flaws.shape, ""),
                "scale": (flaws.scale, stress),
                "at size": (flaws.size, size),
                "threshold": (0 if flaws.threshold is None else flaws.threshold, stress),
                "peak stress": (each.peak_stress, stress),
                "effective size": (each.effective_size, size),
            }
            name = (
                flaws.kind if flaws.parts is None else f"{flaws.kind} of {', '.join(flaws.parts)}"
            )
            texts = {key: f"{float(v):.4g} {unit}".strip() for key, (v, unit) in amounts.items()}
            rows.append({"flaws": name, **texts, "pf": -np.expm1(-float(each.risk))})
        figures = [PF if key == PF.key else Figure(key, key) for key in rows[0]]
        yield Listing("The flaws to blame", figures, sorted(rows, key=lambda row: -row["pf"]))

    def field(self) -> Field | None:
        if self.places is None or self._riskiest is None:
            return None
        label, title = "element's own failure probability", f"Most risk in {self._riskiest}"
        return Field(
            label, -np.expm1(-self._risks), self.places, self._riskiest, True, False, title
        )

    def location_figures(self) -> list[Figure]:
        return [
            replace(PF, label="its own probability"),
            Figure("share", "share of the risk", ".1%"),
        ]

    def at(self, row: int) -> Entry:
        return super().at(row) | {"share": self._risks[row] / self._risks.sum()}

    def headline(self) -> Headline:
        result, alarms = self.result, unchecked(self._risks, "element")
        if self.pf >= 0.5:
            alarms.append("Fracture is more likely than not.")
        meaning = "The chance that a flaw anywhere breaks the part"
        meaning += "." if result.proof_pf is None else ", among those that pass the proof test."
        allowed = f"Factor on the stresses for a probability of {result._target_pf or 0:g}"
        facts = {
            "90 % bounds, from the fit alone": PF_BOUNDS.fact(self._bounds),
            "Index of that probability": BETA.fact(result.beta),
            "Share that the proof test breaks": PF.fact(result.proof_pf),
            allowed: ALLOWED_LOAD.fact(self._allowed),
        }
        where = "of the whole" + f", with most risk at {self._riskiest}" * bool(self._riskiest)
        return Headline("Failure probability", typeset(self.pf), where, meaning, facts, alarms)

    def assumptions(self) -> Iterator[str]:
        if isinstance(stress := self.result.stress, PeakStress):
            yield (
                "The shock's level is exact, but for any scatter of the load factor."
                if stress.level is None
                else "The probability is taken over the shock's level, one lognormal variable."
            )
            if stress.preloaded:
                yield "The model's preload is added. It is exact, and no load factor multiplies it."
        yield "Fracture is fast: there is no slow crack growth, fatigue or change with temperature."
        yield (
            "Flaws are spread evenly and face every way alike, the part has the specimens' flaws, "
            "and Weibull's law holds far below the weakest specimen."
        )
        yield (
            "The mesh resolves the peak stress. A stress a few per cent low loses much of the "
            "risk, and at a clamp or a sharp corner the risk grows as the mesh is refined."
        )
        if self.result.proof_pf is not None:
            yield "The proof test has the service load's stress field, and does no damage."

    def plots(self) -> dict[str, list[Row]]:
        field = self.field()
        where = field if field is not None and field.has_surface else self._spread()
        caption = "Where the risk lies, and the whole part's probability against its load."
        return {
            "brittle.png": [Row([where, self._against_load()], caption, "The risk and the load")]
        }

    def _spread(self) -> Chart:
        counts = np.unique(np.geomspace(1, len(self._risks), 200).round().astype(int))
        shares = np.sort(self._risks)[::-1].cumsum()[counts - 1] / (self._risks.sum() or 1)
        labels = "count of elements, the riskiest first", "share of the risk (%)"
        series = [Series(counts, 100 * shares, marker=".")]
        return Chart("How the risk is spread", series, *labels, log="x", ylim=(0, 102))

    def _against_load(self) -> Chart:
        result, pf, target = self.result, self.pf, self.result._target_pf
        lowest = max(min(1e-9, (pf or 1) / 100, (target or 1) / 100), 1e-30)
        low, high = np.asarray(result.allowed_load(np.array([lowest, 0.999])))
        if not np.isfinite(high):
            low, high = 0.5, 2.0
        # A preload alone may pass any probability, and then no load is low enough.
        start, end = min(low / 1.5, 0.9), max(high, 1.1)
        multiples = np.geomspace(max(start, min(end, 10) / 1e3), end, 80)
        series = probability_curve(result, multiples, multiples)
        if pf >= lowest:
            series.append(Series([1], [pf], f"in service: {pf:.3g}", "dots", "red"))
        if target is not None and (allowed := self._allowed) is not None:
            label = f"allowed: {allowed:.3g} times"
            series.append(Series([allowed], [target], label, "dots", "black", "s"))
        labels = "multiple of the service load", "probability of failure"
        return Chart("The whole part against its load", series, *labels, log="y", ylim=(lowest, 2))


def _with_pf(risk: np.ndarray) -> Entry:
    return {"pf": -np.expm1(-risk), "risk": risk}
