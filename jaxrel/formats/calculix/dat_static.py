"""The stresses and element volumes that CalculiX prints in a .dat for S and EVOL.

The file has no mesh. Each element's stress is the polynomial through its integration points, and
its volume is spread over it as if it were not distorted.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.formats.calculix.dat import number_row
from jaxrel.formats.files import checked_size
from jaxrel.formats.solutions.solution import chosen_step
from jaxrel.structures.cells import INTEGRATION_POINTS
from jaxrel.structures.mesh_stress import ONE_STRESS, gauss_order
from jaxrel.structures.static_stress import StaticStress

_HEADING = re.compile(r"\s*(stresses \(elem|volume \(element).* for set (\S+) and time\s+(\S+)")
_REQUEST = "Solve a *STATIC step with S and EVOL under one *EL PRINT, or read the .frd."


@dataclass
class _Printed:
    """At one time, by element. An element in two sets keeps the first one's name."""

    stresses: dict[int, dict[int, np.ndarray]] = field(default_factory=dict)
    volumes: dict[int, float] = field(default_factory=dict)
    sets: dict[int, str] = field(default_factory=dict)


def read_dat_static(
    path: Path, units: str, step: int | None, order: int | None, notes: Sequence[Note]
) -> StaticStress:
    by_time = _read(path)
    if not by_time:
        raise InputError(f"it holds no stresses at integration points. {_REQUEST}")
    index = chosen_step([f"time {time}" for time in by_time], step, "static results")
    printed = list(by_time.values())[index]
    for element in printed.stresses.keys() ^ printed.volumes.keys():
        lacking = "volume" if element in printed.stresses else "stress"
        raise InputError(f"element {element} has no {lacking}, or the file is cut off. {_REQUEST}")
    groups: dict[int, list[int]] = {}
    for element, points in printed.stresses.items():
        if len(points) not in INTEGRATION_POINTS or list(points) != list(range(1, len(points) + 1)):
            raise InputError(
                f"element {element} has {len(points)} integration points, which no plain solid "
                "has. Check that the file is whole, or read the .frd."
            )
        groups.setdefault(len(points), []).append(element)
    ids = np.concatenate(list(groups.values()))
    given = {n: np.array([[*printed.stresses[e].values()] for e in es]) for n, es in groups.items()}
    volumes = {n: [printed.volumes[element] for element in es] for n, es in groups.items()}

    def sampled(order: int, **more: Any) -> StaticStress:
        stress, volume = [], []
        for count in groups:
            cell, _, basis = INTEGRATION_POINTS[count]
            points, weights = cell.rule(order)
            # The file has xz before yz.
            stress.append(
                (basis.values(points) @ given[count]).reshape(-1, 6)[:, [0, 1, 2, 3, 5, 4]]
            )
            volume.append(np.outer(volumes[count], weights / weights.sum()).ravel())
        return StaticStress(
            np.concatenate(stress),
            np.concatenate(volume),
            units=units,
            part=[printed.sets[element] for element in ids.tolist()],
            ids=ids,
            element_index=np.repeat(np.arange(len(ids)), order**3),
            **more,
        )

    order = gauss_order(order, len(ids))
    notes = [*notes, *([ONE_STRESS] if 1 in groups or order == 1 else [])]
    return sampled(order, rough=sampled(order - 1) if order > 1 else None, notes=notes)


def _read(path: Path) -> dict[str, _Printed]:
    checked_size(path)
    by_time: dict[str, _Printed] = {}
    heading, modal = None, False
    with path.open(encoding="latin-1") as file:
        for number, line in enumerate(file, 1):
            words = line.replace(",", ".").split()
            if words and not words[0].isdecimal():
                heading = _HEADING.search(line)
                modal = modal or "".join(words).startswith(("EIGENVALUE", "BUCKLINGFACTOR"))
                if heading and modal:
                    raise InputError(f"line {number}: these stresses are a mode's. {_REQUEST}")
            elif words and heading:
                printed = by_time.setdefault(heading[3], _Printed())
                element = int(words[0])
                if heading[1].startswith("volume"):
                    (printed.volumes[element],) = number_row(words[1:], 1, number)
                else:
                    numbered = len(words) > 1 and words[1].isdecimal()
                    values = number_row(words[2:8] if numbered else [], 6, number)
                    printed.stresses.setdefault(element, {})[int(words[1])] = values
                    printed.sets.setdefault(element, heading[2])
    return by_time
