"""The reactions in a CalculiX result: RF as it is printed in the .dat, or FORC in the .frd.

Both hold the force at every node that was asked for, which at a free node is its inertia. So a
sum is the base's reaction only if it covers each restrained freedom and no other.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrel.core.errors import InputError
from jaxrel.formats.calculix.dat import number_row
from jaxrel.formats.calculix.deck import Deck, Numbers, held_nodes, rotation_nodes, ties_a_restraint
from jaxrel.formats.calculix.frd import Block, gather
from jaxrel.formats.fingerprints import fingerprint
from jaxrel.formats.solutions.solution import Solution, find

_FORCES = re.compile(r" (total force|forces) \(fx,fy,fz\) for set (\S+) and time\s+(\S+)")
_MODE, _NEW_STEP = "E I G E N V A L U E    N U M B E R", "E I G E N V A L U E   O U T P U T"
# Through these a load may reach the ground, or a restraint, and not show in the restraints' RF.
_BYPASSES = ("EQUATION", "MPC", "TRANSFORM", "CONTACTPAIR", "MATRIXASSEMBLE")
_STATIC = -1


class Forces(NamedTuple):
    """Of one set, in each mode. With no `nodes`, the one row is its total."""

    name: str
    nodes: Numbers | None
    values: Float[np.ndarray, "node mode 3"]


def add_reactions(
    solution: Solution, deck: Deck | None, forces: list[Forces], blocks: list[Block]
) -> None:
    """`forces` are those printed, and `blocks` those of the step in the .frd."""
    written = [block for block in blocks if block.name == "FORC"]
    if len(written) == len(solution.modes.numbers):
        nodes = written[0].nodes
        forces = [*forces, Forces("", nodes, gather(written, nodes))]
    whole = None if deck is None else _over_restraints(deck, forces)
    faults = solution.faults
    # Where nothing can have spoilt the solver's factors, reactions may only confirm them.
    if whole is not None and (faults is None or faults.possible):
        solution.reactions = whole
        return
    totals = list({each.name: each.values.sum(axis=0) for each in forces if each.name}.values())
    sums = [whole, *totals, np.sum(totals, axis=0) if len(totals) > 1 else None]
    sums += [_where_still(solution, each) for each in forces]
    solution.set_reactions = [each for each in sums if each is not None]


def printed_forces(dat: Path, step: int, modes: list[int]) -> list[Forces]:
    """In the .dat's `step`th frequency step from 0. A set that lacks a mode is left out."""
    found: dict[tuple[str, bool], dict[int, dict[int, np.ndarray]]] = {}
    for table in _tables(dat, step):
        if table.mode != _STATIC:
            # A later step's output follows the last mode's, with no heading of its own.
            found.setdefault((table.name, table.is_total), {}).setdefault(table.mode, table.rows)
    return [
        Forces(
            name,
            None if is_total else np.array([*first]),
            np.array([[by_mode[mode][node] for mode in modes] for node in first]),
        )
        for (name, is_total), by_mode in found.items()
        if (first := by_mode.get(modes[0]))
        and all(by_mode.get(mode, {}).keys() == first.keys() for mode in modes)
    ]


def static_reaction(dat: Path, deck: Deck | None, time: float) -> np.ndarray | None:
    """At that time. With no deck to tell, it is that of the only set that is printed."""
    forces = [
        Forces(
            table.name,
            None if table.is_total else np.array([*table.rows]),
            np.array([*table.rows.values()])[:, None],
        )
        for table in _tables(dat, None)
        if table.mode == _STATIC and table.rows and np.isclose(table.time, time, 1e-5, 0)
    ]
    if deck is not None:
        whole = _over_restraints(deck, forces)
        return None if whole is None else whole[0]
    totals = {each.name: each.values.sum(axis=0)[0] for each in forces}
    return next(iter(totals.values())) if len(totals) == 1 else None


def _over_restraints(deck: Deck, forces: list[Forces]) -> np.ndarray | None:
    """(modes, 3), if the forces and the deck show it for certain."""
    if not forces or deck.is_preloaded or "SPRING1" in deck.elements or deck.having(*_BYPASSES):
        return None
    sums = []
    for axis in range(3):
        owed = np.setdiff1d(held_nodes(deck, axis), rotation_nodes(deck))
        total = np.zeros(forces[0].values.shape[1])
        for each in sorted(forces, key=lambda each: each.nodes is not None):
            nodes = deck.node_set(each.name) if each.nodes is None else each.nodes
            counted = np.isin(nodes, owed)
            if each.nodes is not None:
                total += each.values[counted, :, axis].sum(axis=0)
            elif len(nodes) and counted.all():
                total += each.values[0, :, axis]
            else:
                continue
            owed = np.setdiff1d(owed, nodes)
        if len(owed):
            return None
        sums.append(total)
    return None if ties_a_restraint(deck) else np.column_stack(sums)


def _where_still(solution: Solution, forces: Forces) -> np.ndarray | None:
    """The sum over the freedoms that move in no mode."""
    nodes = solution.nodes
    if forces.nodes is None or nodes is None or nodes.shapes is None:
        return None
    rows = find(forces.nodes, nodes.ids)
    still = ~nodes.shapes[rows].any(axis=1) & (rows >= 0)[:, None]
    return np.einsum("nma,na->ma", forces.values, still) if still.any() else None


class _Table(NamedTuple):
    name: str
    is_total: bool
    time: float
    mode: int
    rows: dict[int, np.ndarray]


def _tables(dat: Path, step: int | None) -> Iterator[_Table]:
    """Those in one frequency step, or all. One that is damaged, or in local axes, has no rows."""
    steps, mode, table = -1, _STATIC, None
    with fingerprint(dat).open(encoding="latin-1") as file:
        for line in file:
            if table is not None and (words := line.replace(",", ".").split()):
                if not words[0][0].isalpha() and _add_row(table, words):
                    continue
                yield table
                table = None
            if "(fx" in line and (heading := _FORCES.match(line)) and step in (None, steps):
                time = _numbers(heading[3].replace(",", ".").split(), 1)
                is_total = heading[1] != "forces"
                table = _Table(heading[2], is_total, np.nan if time is None else time[0], mode, {})
            elif _MODE in line and (number := line.split()[-1]).isdecimal():
                mode = int(number)
            elif _NEW_STEP in line:
                steps, mode = steps + 1, _STATIC
                if step is not None and steps > step:
                    return
    if table is not None:
        yield table


def _add_row(table: _Table, words: list[str]) -> bool:
    node = "0" if table.is_total else words[0]
    if node.isdecimal() and (row := _numbers(words[not table.is_total :], 3)) is not None:
        table.rows[int(node)] = row
        return True
    table.rows.clear()
    return False


def _numbers(words: list[str], count: int) -> np.ndarray | None:
    try:
        return number_row(words, count, 0)
    except InputError:
        return None
