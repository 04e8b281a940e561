"""A deck's nodes, elements and sets. Each instance of a part numbers and names its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxrel.fem.elements import KINDS
from jaxrel.formats.decks.cards import Card, Line, label


class ElementType(NamedTuple):
    nodes: int
    section: str  # the keyword that gives its properties
    kind: str = ""
    integration: str | None = None


# A deck orders the nodes of each of these as VTK does.
TYPES = {
    **{
        name: ElementType(
            kind.element.cell.node_count,
            "SOLID SECTION" if kind.element.cell.is_solid else "SHELL SECTION",
            kind.name,
            kind.integration,
        )
        for kind in KINDS
        for name in kind.in_decks
    },
    "SPRINGA": ElementType(2, "SPRING"),
    "SPRING1": ElementType(1, "SPRING"),
    "SPRING2": ElementType(2, "SPRING"),
    "MASS": ElementType(1, "MASS"),
}
_INSTEAD = {"C3D8R": "C3D8I", "C3D4": "C3D10", "C3D10M": "C3D10", "S8R": "S4", "S8": "S4"}


class Element(NamedTuple):
    type: str
    nodes: list[int]  # rows of the mesh's points
    line: Line


@dataclass
class Names:
    """What one scope calls its nodes, or its elements. Both tables give rows of the whole mesh."""

    what: str
    rows: dict[int, int] = field(default_factory=dict)
    sets: dict[str, list[int]] = field(default_factory=dict)
    instances: dict[str, "Names"] = field(default_factory=dict)

    def find(self, text: str, line: Line) -> list[int]:
        """A number or a set, either of which may follow an instance's name and a dot."""
        if text.isascii() and text.isdigit():
            return [self.row(int(text), line)]
        name = label(text)
        if name in self.sets:
            return self.sets[name]
        instance, _, rest = name.partition(".")
        if instance in self.instances:
            return self.instances[instance].find(rest, line)
        known = ", ".join(list(self.sets)[:12]) or "none"
        raise line.error(f"there is no {self.what} set {text!r:.60}. The sets so far are: {known}.")

    def row(self, number: int, line: Line) -> int:
        if number not in self.rows:
            raise line.error(f"{self.what} {number} is not defined. Is an *INCLUDE missing?")
        return self.rows[number]


@dataclass
class Scope:
    """The deck's top level, or one instance."""

    cards: list[Card]
    nodes: Names = field(default_factory=lambda: Names("node"))
    elements: Names = field(default_factory=lambda: Names("element"))
    rotated: bool = False

    def having(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]


def supported_node_count(card: Card) -> int:
    name = card.required("TYPE")
    if name not in TYPES:
        fix = f"Remesh with {_INSTEAD[name]}" if name in _INSTEAD else f"Use {', '.join(TYPES)}"
        if name.startswith(("CPS", "T3D")):
            fix = "If Gmsh wrote these to mark a surface or an edge, delete them"
        raise card.error(
            f"the element type {name} is not supported. {fix}, or solve the deck with "
            "CalculiX and read its .frd."
        )
    return TYPES[name].nodes


@dataclass
class DeckMesh:
    """With a `node_count` it takes any type of element, and slips that CalculiX passes over.
    That gives 0 for a type with as many nodes as its lines show."""

    node_count: Callable[[str], int] | None = None
    points: list[list[float]] = field(default_factory=list)
    elements: list[Element] = field(default_factory=list)

    def add(self, scope: Scope) -> None:
        """Nodes first and sets last, wherever they stand, as CalculiX does."""
        for card in scope.having("NODE"):
            rows = [self._node(line, scope.nodes) for line in card.data]
            _extend(scope.nodes, card.parameters.get("NSET"), rows)
        for card in scope.having("ELEMENT"):
            _extend(scope.elements, card.parameters.get("ELSET"), list(self._elements(card, scope)))
        for card in scope.having("NSET", "ELSET"):
            names = scope.nodes if card.keyword == "NSET" else scope.elements
            rows = [*_members(card, _owner(card, names)), *self._nodes_of_elements(card, scope)]
            _extend(names, card.required(card.keyword), rows)

    def _node(self, line: Line, names: Names) -> int:
        number, *coordinates = line.fields
        if self.node_count is None and not 1 <= len(coordinates) <= 3:
            raise line.error(
                f"expected a node's number and up to three coordinates; got {line.text!r:.80}. "
                "Separate them with commas, use decimal points, and leave out any normal."
            )
        point = [*map(line.real, coordinates[:3]), 0.0, 0.0, 0.0][:3]
        row = names.rows.setdefault(line.whole(number), len(self.points))
        if row == len(self.points):
            self.points.append(point)
        elif self.points[row] != point:
            raise line.error(f"node {number} is defined twice, at two places. Renumber one.")
        return row

    def _elements(self, card: Card, scope: Scope) -> Iterator[int]:
        name = card.required("TYPE")
        count = supported_node_count(card) if self.node_count is None else self.node_count(name)
        for line, (number, *nodes) in _records(card, count, self.node_count is None):
            if number in scope.elements.rows:
                raise line.error(f"element {number} is defined twice. Renumber one.")
            scope.elements.rows[number] = len(self.elements)
            self.elements.append(Element(name, [scope.nodes.row(n, line) for n in nodes], line))
            yield len(self.elements) - 1

    def _nodes_of_elements(self, card: Card, scope: Scope) -> Iterator[int]:
        if card.keyword == "NSET" and "ELSET" in card.parameters:
            for row in _owner(card, scope.elements).find(card.required("ELSET"), card.line):
                yield from self.elements[row].nodes


def _records(card: Card, count: int, strict: bool) -> Iterator[tuple[Line, list[int]]]:
    """Each element's first line and its numbers, which may run on over several lines."""
    first = card.line
    numbers: list[int] = []
    for line in card.data:
        first = first if numbers else line
        numbers += map(line.whole, line.fields)
        if strict and len(numbers) > count + 1:
            break
        if count and len(numbers) > count:
            yield first, numbers[: count + 1]
            numbers = []
        elif not count and (line.text[-1] != "," or line is card.data[-1]):
            yield first, [numbers[0], *filter(None, numbers[1:])]  # a network's ends are 0
            numbers = []
    if numbers:
        name = card.required("TYPE")
        raise first.error(f"element {numbers[0]} does not have the {count} nodes of a {name}.")


def _extend(names: Names, name: str | None, rows: list[int]) -> None:
    if name:
        names.sets[name] = list(dict.fromkeys([*names.sets.get(name, []), *rows]))


def _owner(card: Card, names: Names) -> Names:
    if "INSTANCE" not in card.parameters:
        return names
    if (instance := card.required("INSTANCE")) not in names.instances:
        raise card.error(f"there is no instance {instance!r}. Check its name.")
    return names.instances[instance]


def _members(card: Card, names: Names) -> Iterator[int]:
    for line in card.data:
        if "GENERATE" in card.parameters:
            yield from _generated(line, names)
        else:
            for text in filter(None, line.fields):
                yield from names.find(text, line)


def generated(line: Line) -> range:
    numbers = [line.whole(text) for text in line.fields]
    first, last, step = [*numbers, 1, 1][:3]
    if len(numbers) not in (2, 3) or last < first or step < 1:
        raise line.error("GENERATE needs a first number, a last one no lower, and any step.")
    return range(first, last + 1, step)


def _generated(line: Line, names: Names) -> list[int]:
    """A range may span gaps in the numbering."""
    span = generated(line)
    candidates = span if len(span) < len(names.rows) else names.rows
    return [names.rows[number] for number in candidates if number in span and number in names.rows]
