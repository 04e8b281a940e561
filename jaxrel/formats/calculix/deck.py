"""The deck beside a .frd: whether it is the one that was solved, and what it holds. It is read
leniently, and only as far as each question needs."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.core.errors import InputError
from jaxrel.formats.calculix.frd import OWN_MATERIALS, Frd
from jaxrel.formats.decks.cards import Card, Line, label, read_cards
from jaxrel.formats.decks.mesh import generated
from jaxrel.formats.files import in_any_case
from jaxrel.formats.solutions.solution import Properties, find

Numbers = Int[np.ndarray, " number"]

SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "BEAMSECTION", "BEAMGENERALSECTION", "MEMBRANESECTION")
# These become solids in the .frd, and the number in each name counts its nodes.
CONTINUUM = re.compile(r"(?:D?C3D|CPS|CPE|CAX|M3D|S|T[23]D)(\d+)[A-Z]*|B[23]([12])R?")

# A deck is read leniently, so any question of it may fail.
UNREADABLE = (InputError, ValueError, IndexError, KeyError, OverflowError, MemoryError)


class Restraint(NamedTuple):
    """One line of a *BOUNDARY. `name` is a set's, or a node's number. A FIXED value is NaN."""

    name: str
    nodes: Numbers
    freedoms: range
    value: float
    line: Line


@dataclass(frozen=True)
class Deck:
    """`step` counts to the step of interest from 1. Bad data raises `InputError`."""

    cards: list[Card]
    step: int

    def having(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]

    @cached_property
    def steps(self) -> list[list[Card]]:
        """The cards before the first step, and then those of each step up to `step`."""
        starts = [row for row, card in enumerate(self.cards) if card.keyword == "STEP"]
        spans = zip([0, *starts], [*starts, None], strict=True)
        return [self.cards[start:end] for start, end in spans][: self.step + 1]

    @cached_property
    def nodes(self) -> Numbers:
        return joined(_first_numbers(card, 0) for card in self.having("NODE"))

    def points(self, nodes: Numbers) -> Float[np.ndarray, "node 3"]:
        """NaN for a node that the deck lacks."""
        lines = [line for card in self.having("NODE") for line in card.data]
        rows = find(nodes, self.nodes).tolist()
        return np.array(
            [point_on(lines[row]) if row >= 0 else [np.nan] * 3 for row in rows]
        ).reshape(-1, 3)

    @cached_property
    def elements(self) -> dict[str, Numbers]:
        """By type, such as "C3D8R"."""
        found: dict[str, list[Numbers]] = {}
        for row, numbers in self._element_cards.items():
            found.setdefault(self.cards[row].required("TYPE"), []).append(numbers)
        return {name: _union(each) for name, each in found.items() if any(map(len, each))}

    @cached_property
    def continua(self) -> dict[str, Numbers]:
        """Those of `elements` that become solids in the .frd."""
        return {name: own for name, own in self.elements.items() if CONTINUUM.fullmatch(name)}

    @property
    def is_preloaded(self) -> bool:
        return self.step > 1 and "PERTURBATION" in self.steps[-1][0].parameters

    @cached_property
    def materials(self) -> dict[str, Properties]:
        """By name, as far as a .frd gives it. Of two with one name, the first holds."""
        options: dict[str, dict[str, Card]] = {}
        own: dict[str, Card] = {}
        for card in self.cards:
            if card.keyword == "MATERIAL":
                options.setdefault(part_name(card.required("NAME")), own := {})
            else:
                own.setdefault(card.keyword, card)
        return {name: _properties(own) for name, own in options.items()}

    @cached_property
    def sections(self) -> list[tuple[Card, Numbers]]:
        """Each with its elements. Of two that name an element, the later holds."""
        return [(c, self.element_set(c.required("ELSET"))) for c in self.having(*SECTIONS)]

    @cached_property
    def plies(self) -> tuple[Numbers, np.ndarray]:
        """The shell and the material of each ply, in the order of the shells' numbers."""
        layups: dict[int, tuple[str, ...]] = {}
        if any("COMPOSITE" in card.parameters for card, _ in self.sections):
            for card, own in self.sections:
                lines = card.data if "COMPOSITE" in card.parameters else []
                layup = tuple(part_name(line.fields[2]) for line in lines)
                layups |= dict.fromkeys(own.tolist(), layup)
        shells = sorted(layups)
        names = np.array([name for shell in shells for name in layups[shell]], str)
        return np.repeat(np.array(shells, int), [len(layups[shell]) for shell in shells]), names

    @cached_property
    def point_masses(self) -> tuple[Numbers, Float[np.ndarray, " number"]]:
        """The node and the mass of each MASS element."""
        cards = [card for card in self.having("ELEMENT") if card.required("TYPE") == "MASS"]
        pairs = [[*map(line.whole, line.fields[:2])] for card in cards for line in card.data]
        numbers, nodes = np.array(pairs, int).reshape(-1, 2).T
        masses = np.zeros(len(nodes))
        for card in self.having("MASS"):
            own = np.isin(numbers, self.element_set(card.required("ELSET")))
            masses[own] = card.data[0].real(card.data[0].fields[0])
        return nodes, masses

    @cached_property
    def boundaries(self) -> list[Card]:
        """Those that hold in the step, in order: of two on one freedom, the later holds."""
        held: list[Card] = []
        for cards in self.steps:
            boundaries = [card for card in cards if card.keyword == "BOUNDARY"]
            if boundaries and boundaries[0].parameters.get("OP") == "NEW":
                held = []
            held += boundaries
        return held

    @cached_property
    def restraints(self) -> list[Restraint]:
        return [self._restraint(card, line) for card in self.boundaries for line in card.data]

    @property
    def may_have_knots(self) -> bool:
        """CalculiX ties shells and beams that meet at an angle with a small rigid body."""
        return any(re.match(r"S\d|B\d|M3D|T[23]D", name) for name in self.elements)

    def node_set(self, name: str) -> Numbers:
        return self._set("NSET", label(name), len(self.cards))

    def element_set(self, name: str) -> Numbers:
        """Less any number that is no element's."""
        members, known = self._set("ELSET", label(name), len(self.cards)), self._every_element
        return members[np.searchsorted(known, members) < np.searchsorted(known, members, "right")]

    @cached_property
    def _element_cards(self) -> dict[int, Numbers]:
        """By the card's row."""
        return {
            row: _first_numbers(card, node_count(card.required("TYPE")))
            for row, card in enumerate(self.cards)
            if card.keyword == "ELEMENT"
        }

    @cached_property
    def _every_element(self) -> Numbers:
        return _union(self.elements.values())

    @cached_property
    def _every_node(self) -> Numbers:
        return np.unique(self.nodes)

    @cached_property
    def _set_cards(self) -> dict[tuple[str, str], list[int]]:
        """The rows of the cards that add to each set."""
        rows: dict[tuple[str, str], list[int]] = {}
        kinds = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}
        for row, card in enumerate(self.cards):
            if (kind := kinds.get(card.keyword, "")) in card.parameters:
                rows.setdefault((kind, card.parameters[kind]), []).append(row)
        return rows

    def _set(self, kind: str, name: str, before: int) -> Numbers:
        """As it stands at the row `before`. The mesh's own sets count wherever they stand."""
        if name.isdecimal():
            return np.array([int(name)])
        members = []
        for row in self._set_cards.get((kind, name), []):
            card = self.cards[row]
            if card.keyword == "NODE":
                members.append(_first_numbers(card, 0))
            elif card.keyword == "ELEMENT":
                members.append(self._element_cards[row])
            elif row < before:
                members += self._members(card, row)
        return _union(members)

    def _members(self, card: Card, row: int) -> Iterator[Numbers]:
        if "GENERATE" in card.parameters:
            known = self._every_node if card.keyword == "NSET" else self._every_element
            for span in map(generated, card.data):
                within = known[slice(*np.searchsorted(known, [span.start, span.stop]))]
                yield within[(within - span.start) % span.step == 0]
            return
        words = label(",".join(run.text.replace("\n", ",") for run in card.runs)).split(",")
        yield np.array([int(word) for word in words if word.isdecimal()], int)
        for name in {word for word in words if not word.isdecimal()}:
            if name != card.parameters[card.keyword]:
                yield self._set(card.keyword, name, row)

    def _restraint(self, card: Card, line: Line) -> Restraint:
        name, first, last, value = [*line.fields, "", "", ""][:4]
        freedoms = range(line.whole(first), line.whole(last or first) + 1)
        size = math.nan if "FIXED" in card.parameters else line.real(value)
        return Restraint(label(name), self.node_set(name), freedoms, size, line)


def point_on(line: Line) -> list[float]:
    return [line.real(text) for text in [*line.fields, "", "", ""][1:4]]


def part_name(material: str) -> str:
    """A .frd has room for 58 characters of a material's name."""
    return label(material)[:58]


def node_count(name: str) -> int:
    """0 for an element of any other type, which is taken to fit on one line."""
    if match := CONTINUUM.fullmatch(name):
        return int(match[1] or int(match[2]) + 1)
    return 0


def _first_numbers(card: Card, nodes: int) -> Numbers:
    """The number of each node or element. An element runs on until it has all its `nodes`."""
    numbers, owed = [], 0
    for run in card.runs:
        for text in run.text.split("\n"):
            if text := text.rstrip(", \t"):
                if owed <= 0:
                    numbers.append(text.partition(",")[0])
                    owed = nodes + 1
                owed -= text.count(",") + 1
    return np.array([*map(int, numbers)], int)


def _properties(options: dict[str, Card]) -> Properties:
    """To CalculiX, a material with no *DENSITY has no mass."""
    elastic, density = options.get("ELASTIC"), options.get("DENSITY")
    modulus = ratio = math.nan
    if elastic is not None and elastic.parameters.get("TYPE", "ISO").startswith("ISO"):
        modulus, ratio = _constant(elastic, 2)
    return Properties(modulus, ratio, 0.0 if density is None else _constant(density, 1)[0])


def _constant(card: Card, count: int) -> tuple[float, ...]:
    """The first values of a table by temperature, or NaN if they vary."""
    rows = {tuple(map(line.real, [*line.fields, ""][:count])) for line in card.data}
    return rows.pop() if len(rows) == 1 else (math.nan,) * count


def held_nodes(deck: Deck, axis: int) -> Numbers:
    return _union([each.nodes for each in deck.restraints if axis + 1 in each.freedoms])


def rotation_nodes(deck: Deck) -> Numbers:
    """Of the rigid bodies. It is 0 for one that leaves CalculiX to make its own."""
    return np.array([_node(card, "ROTNODE") for card in deck.having("RIGIDBODY")], int)


def has_free_rotations(deck: Deck) -> bool:
    """A rigid body that is held fast, as a base often is, adds no freedom."""
    turning = rotation_nodes(deck)
    free = any(not np.isin(turning, held_nodes(deck, axis)).all() for axis in range(3))
    return free or bool(deck.having("COUPLING", "DISTRIBUTINGCOUPLING"))


def ties_a_restraint(deck: Deck) -> bool:
    """What a tie or a coupling brings to a restrained node is not in that node's RF."""
    names = {label(n) for tie in deck.having("TIE") for line in tie.data for n in line.fields}
    names |= {card.parameters.get("SURFACE", "") for card in deck.having("COUPLING")}
    tied = [np.array([_node(card, "REFNODE") for card in deck.having("COUPLING")], int)]
    try:
        elements: list[Numbers] = []
        for card in deck.having("SURFACE"):
            members = [line.fields[0] for line in card.data if card.required("NAME") in names]
            if card.parameters.get("TYPE") == "NODE":
                tied += map(deck.node_set, members)
            else:
                elements += map(deck.element_set, members)
        tied.append(_nodes_of(deck, _union(elements)))
    except UNREADABLE:
        return True
    return bool(np.isin(_union(tied), _union([r.nodes for r in deck.restraints])).any())


def _node(card: Card, parameter: str) -> int:
    name = card.parameters.get(parameter, "")
    return int(name) if name.isdecimal() else 0


def joined(numbers: Iterable[Numbers]) -> Numbers:
    return np.concatenate([np.zeros(0, int), *numbers])


def _union(numbers: Iterable[Numbers]) -> Numbers:
    return np.unique(joined(numbers))


def _nodes_of(deck: Deck, elements: Numbers) -> Numbers:
    found = []
    for card in deck.having("ELEMENT"):
        kind = card.required("TYPE")
        if np.isin(elements, deck.elements.get(kind, [])).any():
            words = " ".join(run.text for run in card.runs).replace(",", " ").split()
            table = np.array(words, int).reshape(-1, 1 + (node_count(kind) or 1))
            found.append(table[np.isin(table[:, 0], elements), 1:].ravel())
    return _union(found)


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
    if not deck.continua or not frd.elements:
        return False
    written = np.concatenate([*frd.element_ids.values()])
    order = np.argsort(written)
    parts = frd.part_names(np.concatenate([rows[:, 0] for rows in frd.elements.values()])[order])
    shells, plies = deck.plies
    if (plain := len(written) - len(shells)) < 0:
        return False
    written = written[order[:plain]]
    absent = np.setdiff1d(joined(deck.continua.values()), np.concatenate([written, shells]))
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
