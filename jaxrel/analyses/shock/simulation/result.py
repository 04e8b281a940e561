"""What `simulate_shock` returns."""

import equinox as eqx
from jaxtyping import Array, Float

from jaxrel.analyses.assessment import Assessed
from jaxrel.analyses.shock.result import ShockResult
from jaxrel.analyses.shock.simulation.assessment import SimulationAssessment
from jaxrel.analyses.shock.simulation.calibration import Calibration
from jaxrel.core.errors import Note
from jaxrel.reliability.problem import Scalar
from jaxrel.signals.random_sines import RandomSines
from jaxrel.signals.record import Record
from jaxrel.structures.strength import StrengthLaw


class Reliability(eqx.Module):
    """The chance that no location fails. The intervals are 95 %, for the sampling error alone."""

    reliability: Scalar
    interval: Float[Array, "2"]
    pf: Scalar
    pf_interval: Float[Array, "2"]
    cov: Scalar  # of `pf`


class PartReliability(Reliability):
    limit: Scalar
    mean_peak_stress: Scalar
    # The summed peak under an input, over that under the shock that it stands for: 1, since every
    # mode is held to its peak. `None` where the input is the shock itself.
    coverage: Scalar | None
    # Of drawn strengths: the error of their squares' mean and standard deviation (Table 4).
    failure_energy_error: Float[Array, "2"] | None


class Method(eqx.Module):
    """What was used. `dt` and `steps` are the longest of any input, without its free decay."""

    input: str = eqx.field(static=True)
    integrator: str = eqx.field(static=True)
    dt: float
    steps: int
    draw_strengths: bool = eqx.field(static=True)
    importance_sampled: bool = eqx.field(static=True)
    random_modes: bool = eqx.field(static=True)


class SimulationResult(Assessed, Reliability):
    """The reliability of all locations together, and of each part. It prints as a table.

    Statistics of `peak_stress` must be taken with `weights`, which sum to 1. They are all equal
    unless harsh inputs were drawn on purpose.
    """

    trials: int = eqx.field(static=True)
    peak_stress: Float[Array, "trial part"]
    weights: Float[Array, " trial"]
    # Of the sines, in their unit, as each one's own mode feels it; or the factor on the record.
    amplitudes: Float[Array, "trial sine"]
    frequencies: Float[Array, "trial mode"] | None  # where they or the damping are random
    damping: Float[Array, "trial mode"] | None
    strengths: Float[Array, "trial part"] | None  # if they were drawn
    input: RandomSines | Record | tuple[Record, ...]
    calibration: Calibration | None
    method: Method
    nominal: ShockResult | None  # the index and the safety factor
    units: str = eqx.field(static=True)
    stress_unit: str = eqx.field(static=True)
    _names: tuple[str, ...] = eqx.field(static=True)
    _parts: tuple[PartReliability, ...]
    _laws: tuple[StrengthLaw, ...]
    warnings: tuple[Note, ...] = eqx.field(static=True)
    _seed: int | None = eqx.field(static=True, default=None)  # a study's, to be reported

    @property
    def parts(self) -> dict[str, PartReliability]:
        return dict(zip(self._names, self._parts, strict=True))

    def assess(self) -> SimulationAssessment:
        return SimulationAssessment(self)
