"""From a study's shock and its scatter to the inputs of the trials."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrel.analyses.shock.case import Case
from jaxrel.analyses.shock.demand import ModalEnergies, Shock
from jaxrel.analyses.shock.simulation.calibration import calibrate, modes_with_sines
from jaxrel.analyses.shock.simulation.energies import Energies, Factors
from jaxrel.analyses.shock.simulation.modal import ModalTrials
from jaxrel.analyses.shock.simulation.records import RecordTrials, level_of
from jaxrel.analyses.shock.simulation.settings import SCALED, SINES, Settings
from jaxrel.analyses.shock.simulation.sines import SineTrials
from jaxrel.analyses.shock.simulation.structure import Structure
from jaxrel.core.errors import InputError, Note
from jaxrel.response.stepping import Modes
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable
from jaxrel.signals.synthesis.shock import phasings
from jaxrel.structures.failure import Level

# The records made for a table follow it for an octave each side of the modes that have this share
# of some part's summed peak. Their cost goes by the width of that band.
_BAND_SHARE, _BAND_MARGIN = 0.01, 2.0

Source = SineTrials | ModalTrials | RecordTrials


class Inputs(NamedTuple):
    """The source of the trials, with its kind and its warnings."""

    kind: str
    trials: Source
    notes: tuple[Note, ...] = ()

    @property
    def of_table(self) -> bool:
        return isinstance(self.trials, RecordTrials) and self.trials.held


def inputs_like(
    shock: Shock,
    case: Case,
    energies: Energies,
    structure: Structure,
    settings: Settings,
    drawn: Modes | None,
) -> Inputs:
    """Sines or scaled records that stand for a nominal shock."""
    correlation = energies.score_correlation(case.correlation, structure.model)
    one_level = case.one_level or not energies.cov.any()
    if (settings.input or _default_input(shock, settings, one_level)) == SINES:
        return Inputs(SINES, _sines(shock, energies, correlation, structure, settings, drawn))
    settings.refuse(("decay", "energy_threshold"), "to a scaled record, which has no sines")
    trials = _scaled(shock, level_of(case), energies, structure, settings, drawn)
    scatters = (energies.cov > 0) & (energies.mean > 0)
    together = correlation[np.ix_(scatters, scatters)].min(initial=1) > 1 - 1e-5
    return Inputs(SCALED, trials, () if together else (_moved_as_one(case),))


def _default_input(shock: Shock, settings: Settings, one_level: bool) -> str:
    """The shock itself where one level scales it, unless a setting is for the sines alone."""
    of_sines = [settings.decay, settings.energy_threshold]
    if isinstance(shock, Record):
        of_sines.append(settings.duration)
    asked = any(setting is not None for setting in of_sines)
    return SCALED if one_level and not asked and not isinstance(shock, ModalEnergies) else SINES


def _sines(
    shock: Shock,
    energies: Energies,
    correlation: np.ndarray,
    structure: Structure,
    settings: Settings,
    drawn: Modes | None,
) -> ModalTrials:
    modes = modes_with_sines(structure, energies, settings.energy_threshold)
    factors = Factors.of(energies, correlation, np.isin(np.arange(len(correlation)), modes))
    fit = calibrate(structure, energies, factors, modes, settings.decay, settings.duration, drawn)
    if not isinstance(shock, Record):
        return ModalTrials(fit, None)
    return ModalTrials(fit, RecordTrials.of(structure, [shock], Level(1.0, 0.0), drawn))


def _scaled(
    shock: Shock,
    level: Level,
    energies: Energies,
    structure: Structure,
    settings: Settings,
    drawn: Modes | None,
) -> RecordTrials:
    if isinstance(shock, ModalEnergies):
        raise InputError('peak energies give no record to scale. Use input = "decayed-sines".')
    if isinstance(shock, Record):
        settings.refuse(("duration",), "to a record or pulse, which has its own")
        return RecordTrials.of(structure, [shock], level, drawn)
    table = _round_the_modes(shock, structure, energies)
    made = phasings(table, settings.key, settings.duration)
    return replace(RecordTrials.of(structure, made, level, drawn), held=True)


def _moved_as_one(case: Case) -> Note:
    stated = "independently" if case.correlation is None else "with the correlation that was given"
    return Note(
        "correlation-not-simulated",
        f"A record is scaled as a whole, so its peak energies move as one, and not {stated}. That "
        "raises the risk where modes stress one place, and lowers the risk to the whole where they "
        "stress different parts. Leave out input, and the simulation follows the study.",
    )


def _round_the_modes(table: SrsTable, structure: Structure, energies: Energies) -> SrsTable:
    """The table about the modes that matter, carried on to any outside it as the index does."""
    own, modes = np.asarray(table.frequencies), np.asarray(structure.model.frequencies)
    shares = energies.shares.max(0)[: len(modes)]
    modes = modes[shares >= min(_BAND_SHARE, shares.max())]
    low, high = modes.min() / _BAND_MARGIN, modes.max() * _BAND_MARGIN
    frequencies = np.array([low, *own[(own > low) & (own < high)], high])
    rows = np.column_stack([frequencies, table.level_at(frequencies)])
    return SrsTable(rows, table.unit, q=table.q, q_exponent=table.q_exponent)
