"""The deck beside a .frd, if it is the one that was solved, and the plies that only it can name."""

from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.calculix.deck import CONTINUUM, UNREADABLE, Deck, part_name, point_on
from jaxrel.formats.calculix.frd import OWN_MATERIALS, Frd
from jaxrel.formats.decks.cards import Line, read_cards
from jaxrel.formats.files import in_any_case
from jaxrel.formats.solutions.solution import find


def deck_beside(result: Path, step: int = 0) -> Deck | None:
    """None if it is missing or cannot be read: a result is of use without it."""
    path = in_any_case(result.with_suffix(".inp"))
    if not path.is_file():
        return None
    try:
        deck = Deck(read_cards(path, strict=False), step)
        # Each is kept, so that no later question can fail.
        _ = deck.elements, deck.materials, deck.plies, deck.point_masses, deck.restraints
        if len(deck.point_masses[0]):
            deck.points(deck.point_masses[0])
    except UNREADABLE:
        return None
    return deck


def solved_deck(result: Path, frd: Frd, step: int = 0) -> Deck | None:
    """None too if it plainly did not give `frd`, or the modes in any `step` that is named."""
    deck = deck_beside(result, step)
    if deck is None or len(deck.steps) <= step:
        return None
    if step and not any(card.keyword == "FREQUENCY" for card in deck.steps[step]):
        return None
    if not {*deck.plies[1]} <= deck.materials.keys() <= {*frd.materials.values()}:
        return None
    try:
        return deck if _same_elements(deck, frd) and _same_points(deck, frd) else None
    except UNREADABLE:
        return None


def _same_elements(deck: Deck, frd: Frd) -> bool:
    """Plies are numbered after the other elements, and stand in for their shells."""
    solid = [own for name, own in deck.elements.items() if CONTINUUM.fullmatch(name)]
    if not solid or not frd.elements:
        return False
    written = np.concatenate([*frd.element_ids.values()])
    order = np.argsort(written)
    parts = frd.part_names(np.concatenate([rows[:, 0] for rows in frd.elements.values()])[order])
    shells, plies = deck.plies
    if (plain := len(written) - len(shells)) < 0:
        return False
    written = written[order[:plain]]
    absent = np.setdiff1d(np.concatenate(solid), np.concatenate([written, shells]))
    strange = np.setdiff1d(written, np.concatenate([*deck.elements.values()]))
    if len(strange) or (len(absent) and not deck.having("MODELCHANGE")):
        return False
    expected = parts[:plain].astype(object)
    for card, own in deck.sections:
        if "MATERIAL" in card.parameters:
            rows = np.searchsorted(written, own)
            shown = rows < np.searchsorted(written, own, "right")
            expected[rows[shown]] = part_name(card.parameters["MATERIAL"])
    labels = (plies, plies[np.searchsorted(shells, shells)])
    return any(np.array_equal(parts, np.concatenate([expected, each])) for each in labels)


def _same_points(deck: Deck, frd: Frd) -> bool:
    """By the ends of each list of nodes. A tie or a contact may move a node a little."""
    ends = [
        Line(run.path, run.number, text.strip())
        for card in deck.having("NODE")
        for run in card.runs[:1]
        for text in (run.text.partition("\n")[0], run.text.rpartition("\n")[2])
        if text.strip(", \t")
    ]
    rows = find(np.array([end.whole(end.fields[0]) for end in ends], int), frd.nodes)
    gaps = np.abs(np.reshape([*map(point_on, ends)], (-1, 3)) - frd.points[rows])[rows >= 0]
    return bool((gaps <= 0.02 * np.ptp(frd.points, axis=0).max()).all())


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
