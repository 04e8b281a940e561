"""`[shock]` and `[monte_carlo]`."""

from pydantic import BaseModel

from jaxrel.app.sections.keys import (
    Breakpoints,
    Channel,
    Direction,
    Matrix,
    Number,
    Numbers,
    Quantities,
    Quantity,
    Section,
)


class PulseEntry(Section):
    shape: str
    peak: Quantity = None
    duration: Quantity = None
    rise: Quantity = None
    fall: Quantity = None
    amplitudes: Quantities = None
    frequencies: Quantities = None
    decay: Numbers = None
    samples: int | None = None


class StaticEntry(Section):
    file: str
    gravity: Quantity
    direction: Direction
    step: int | None = None


class RecordKeys(BaseModel):
    """How to read a record's file."""

    unit: str | None = None
    channel: Channel = None
    dt: Quantity = None
    time_unit: str | None = None
    sheet: Channel = None
    scale: Number = None


class ShockSection(Section, RecordKeys):
    direction: Direction
    record: str | None = None
    pulse: PulseEntry | None = None
    srs: Breakpoints = None
    peak_energy: Numbers = None
    q: Number = None
    q_exponent: Number = None
    energy_cov: Numbers = None
    scatter_db: Numbers = None
    level: str | None = None
    correlation: Matrix = None
    static: list[StaticEntry] | None = None
    transient: bool = True
    probability: bool = False


class RecordsEntry(Section, RecordKeys):
    files: list[str]


class MonteCarloSection(Section):
    trials: Number = None
    seed: int = 0
    input: str | None = None
    decay: Number = None
    duration: Quantity = None
    energy_threshold: Number = None
    records: RecordsEntry | None = None
    frequency_cov: Numbers = None
    damping_cov: Numbers = None
    draw_strengths: bool = False
    integrator: str | None = None
    dt: Quantity = None
