"""The plies of composite shells, which a .frd labels with the material of the first."""

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.calculix.deck import Deck
from jaxrel.formats.calculix.frd import OWN_MATERIALS, Frd


def name_plies(frd: Frd, deck: Deck | None) -> None:
    """Give each ply its own material. CalculiX numbers them last, shell by shell."""
    if deck is None:
        _refuse_unknown(frd)
    elif len(names := deck.plies[1]):
        numbers = {name: number for number, name in reversed(frd.materials.items())}
        kinds, which = np.unique(names, return_inverse=True)
        materials = np.array([numbers[name] for name in kinds])[which]
        plies = np.sort(np.concatenate([*frd.element_ids.values()]))[-len(names) :]
        for kind, ids in frd.element_ids.items():
            own = ids >= plies[0]
            frd.elements[kind][own, 0] = materials[np.searchsorted(plies, ids[own])]


def _refuse_unknown(frd: Frd) -> None:
    names = [name for name in frd.materials.values() if name not in OWN_MATERIALS]
    if frd.has_plies and len(names) > 1:
        raise InputError(
            "it has composite shells, and CalculiX labels every ply with the first one's material, "
            f"so the plies of {', '.join(names)} cannot be told apart. Put the deck that was "
            "solved beside it, under the same name with .inp, and any files that it includes."
        )
