"""What `peak_stress` warns of."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxrel.core.errors import Note
from jaxrel.signals.faults import too_coarse
from jaxrel.signals.record import Record
from jaxrel.structures.modal import ModalModel

# A stress that is 5 % short loses 40 % of its risk at a modulus of 10.
_ENOUGH_MASS, _ENOUGH_WITH_STATIC = 0.95, 0.8


def model_notes(model: ModalModel, covered: int, shock: Record) -> Iterator[Note]:
    if left := len(model.ids) - covered:
        yield Note(
            "skipped-elements",
            f"{left} locations are in no solid with nodal stresses, so they have no volume and "
            "add no risk.",
        )
    if too_coarse(np.asarray(model.frequencies), float(shock.dt)).any():
        yield Note(
            "coarse-sampling",
            f"Some modes lie above {0.1 / shock.dt:.4g} Hz, a tenth of the sample rate, where the "
            "shock on the brittle part may hold more than its samples show.",
        )


def missing_mass(model: ModalModel, direction: Any, with_static: bool) -> Iterator[Note]:
    share = model.effective_mass_share(direction)
    enough = _ENOUGH_WITH_STATIC if with_static else _ENOUGH_MASS
    if model.complete or (with_static if share is None else float(share) >= enough):
        return
    held = "an unknown share" if share is None else f"{100 * float(share):.1f} %"
    rest = (
        "counts the rest as if it did not ring. Extract more modes to be sure."
        if with_static
        else "leaves out the rest, so its risk may be far too low. Extract more modes, or give a "
        "static result for the missing mass."
    )
    yield Note(
        "low-effective-mass",
        f"The modes hold {held} of the effective mass in the shock's direction, and the brittle "
        f"part's stress {rest}",
    )
