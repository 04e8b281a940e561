"""What a deck or a mesh holds, and what it lacks for the built-in solver."""

from collections.abc import Mapping
from pathlib import Path

from jaxrel.app.documents import plain
from jaxrel.app.output.model_check import mass_text, mass_unit
from jaxrel.core.text import GAP, MOST_ROWS, Block, Table, printable
from jaxrel.core.units import unit_system
from jaxrel.formats.files import reading
from jaxrel.formats.outline import Facts, outline_deck, outline_mesh

_FREEDOMS = dict(enumerate(("x", "y", "z", "rx", "ry", "rz"), 1))


def inspect_structure(path: Path, units: str | None) -> Facts:
    """The facts of a deck or a mesh."""
    if path.suffix.lower() == ".inp":
        facts = {"kind": "deck", "units": units, "mass_unit": mass_unit(units)} | outline_deck(path)
    else:
        with reading(path):
            facts = {"kind": "mesh", "units": units} | outline_mesh(path)
    return plain(facts | {"warnings": []})


def describe_structure(facts: Facts) -> list[Block]:
    units, sizes = facts["units"], {"nodes": facts["nodes"], **facts["elements"]}
    lines = [
        f"{facts['kind'].capitalize()}: {counts_text(sizes) or 'its mesh cannot be laid out'}",
        f"Units: {units or 'the file has none; give them with --units'}",
    ]
    if facts["size"] is not None:
        length = "" if units is None else f" {unit_system(units).label('length')}"
        lines.append(f"Size: {' x '.join(f'{side:.4g}' for side in facts['size'])}{length}")
    if facts["kind"] == "deck":
        return [*map(printable, lines), *_of_a_deck(facts)]
    groups = [[name, counts_text(cells) or "none"] for name, cells in facts["groups"].items()]
    lines += [_sets("Node sets", facts["node_sets"]), *["Groups: none"] * (not groups)]
    return [*map(printable, lines), GAP, *_table(["group", "cells"], groups, 2)]


def counts_text(counts: Mapping[str, int | None]) -> str:
    """Such as "1,200 nodes, 96 hex8"."""
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def _of_a_deck(facts: Facts) -> list[Block]:
    mass = "not known" if facts["mass"] is None else mass_text(facts["mass"], facts["units"])
    if facts["mass"] is not None and facts["mass_leaves_out"]:
        mass += f", without that of {', '.join(facts['mass_leaves_out'])}"
    parts = [
        [name, counts_text(part["elements"]), _figure(part["mass"])]
        for name, part in facts["parts"].items()
    ]
    materials = [[name, *map(_figure, own.values())] for name, own in facts["materials"].items()]
    lines = [f"Steps: {_listed(facts['steps'])}"]
    if facts["restraints"] is not None:
        lines = [
            _sets("Node sets", facts["node_sets"]),
            _sets("Element sets", facts["element_sets"]),
            f"Restraints: {_listed([*map(_restraint, facts['restraints'])], '; ')}",
            *lines,
        ]
    unit = f" ({facts['mass_unit']})" if facts["mass_unit"] else ""
    return [
        *(printable(f"Mass: {mass}"), GAP),
        *_table(["part", "elements", f"mass{unit}"], parts, 2),
        *_table(["material", "modulus", "Poisson's ratio", "density"], materials, 1),
        *map(printable, lines),
    ]


def _table(headings: list[str], rows: list[list[str]], left: int) -> list[Block]:
    shown = [headings, *([*map(printable, row)] for row in rows[:MOST_ROWS])]
    return [Table(shown, left, hidden=len(rows) - MOST_ROWS), GAP] if rows else []


def _figure(value: float | None) -> str:
    return "not known" if value is None else f"{value:.6g}"


def _listed(items: list[str], between: str = ", ") -> str:
    more = len(items) - MOST_ROWS
    return between.join(items[:MOST_ROWS] + [f"and {more:,} more"] * (more > 0)) or "none"


def _sets(title: str, sizes: Mapping[str, int]) -> str:
    return f"{title}: {_listed([f'{name} ({count:,})' for name, count in sizes.items()])}"


def _restraint(held: Facts) -> str:
    nodes = f"{held['nodes']:,} node{'s' * (held['nodes'] != 1)}"
    freedoms = " ".join(_FREEDOMS.get(each, str(each)) for each in held["freedoms"])
    return (f"{held['set']} ({nodes})" if held["set"] else nodes) + f" in {freedoms}"
