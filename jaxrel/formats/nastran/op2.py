"""Real modes and static results from an OP2 file of MSC or NX Nastran, or of MYSTRAN."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged, first_beside, reading
from jaxrel.formats.nastran import mystran, results
from jaxrel.formats.nastran.bulk import CELLS, SOLIDS, Bulk
from jaxrel.formats.nastran.f06 import F06_NAMES
from jaxrel.formats.nastran.mesh import add_mesh
from jaxrel.formats.nastran.op2_bulk import parameter, read_bulk
from jaxrel.formats.nastran.op2_records import Op2, Record, reals
from jaxrel.formats.nastran.results import MODAL, NONLINEAR, STATIC, Rows
from jaxrel.formats.solutions.limits import parsing, result_size
from jaxrel.formats.solutions.solution import (
    ElementStress,
    ModeTable,
    Solution,
    Wanted,
    find,
    hertz,
)

_DISPLACEMENT, _SPC_FORCE, _STRESS, _EIGENVECTOR = 1, 3, 5, 7
_MOTION = [_DISPLACEMENT, _EIGENVECTOR]
_FIELDS = {**dict.fromkeys(_MOTION, "displacement"), _SPC_FORCE: "reaction", _STRESS: "stress"}
_HEADING_WORDS = 146
_IN_BASIC_AXES = ("BOUGV1", "BOPHIG", "OUGV1PAT")
_IS_STRAIN = 0b1010  # among the bits of a heading's eleventh word

# By element type: the card, and each length in words that an element's stresses may have.
_TYPES = {
    **{1: ("CROD", 5), 3: ("CTUBE", 5), 10: ("CONROD", 5), 2: ("CBEAM", 111)},
    **{34: ("CBAR", 16), 100: ("CBAR", 10)},
    **{33: ("CQUAD4", 17), 144: ("CQUAD4", 87), 64: ("CQUAD8", 87)},
    **{228: ("CQUADR", 17), 82: ("CQUADR", 87)},
    **{74: ("CTRIA3", 17), 75: ("CTRIA6", 70), 227: ("CTRIAR", 17), 70: ("CTRIAR", 70)},
    **{39: ("CTETRA", 109, 25), 68: ("CPENTA", 151, 25), 67: ("CHEXA", 193, 25)},
    255: ("CPYRAM", 130, 25),
}
_UNREAD = {
    **{4: "CSHEAR", 11: "CELAS1", 12: "CELAS2", 13: "CELAS3", 69: "CBEND", 102: "CBUSH"},
    **{95: "layered CQUAD4", 96: "layered CQUAD8", 97: "layered CTRIA3", 98: "layered CTRIA6"},
    **{232: "layered CQUADR", 233: "layered CTRIAR"},
}


class Block(NamedTuple):
    """One record of results, with what its heading says."""

    table: str
    analysis: int
    field: int
    element_type: int
    subcase: int
    mode: int
    eigenvalue: float
    width: int
    record: Record
    mystran_set: int | None  # its subcase in a static result, and else its mode


def read_op2(path: Path, wanted: Wanted) -> Solution:
    with path.open("rb") as file:
        op2 = Op2(file, result_size(path))
        every, bulk = _with_mystrans_modes(list(_blocks(op2))), read_bulk(op2)
        solution = Solution("Nastran OP2", results.REQUESTS, kind="element")
        solution.fields = sorted({_FIELDS[block.field] for block in every})
        forces = [block for block in every if block.field == _SPC_FORCE]
        every = [block for block in every if block.field != _SPC_FORCE]
        blocks = _of_one_subcase(every, wanted)
        stresses = [block for block in blocks if block.field == _STRESS]
        solution.modes, last = _modes(op2, stresses or blocks, wanted.static)
        solution.last_solved_mode = max([last, *(block.mode for block in blocks)])
        if blocks and not wanted.static and _is_one_analysis(op2, every):
            _add_factors(op2, solution.modes)
        modes = solution.modes.numbers.tolist()
        if blocks and any(b.analysis != MODAL and b.subcase <= blocks[0].subcase for b in every):
            bulk.unread_stiffness.append("a preload")
        _add_mesh(op2, solution, bulk, blocks, forces)
        results.add_stresses(solution, bulk, _tables(op2, stresses, modes), _unread(op2, stresses))
        _refuse_repeats(solution, wanted.static)
        if not wanted.static:
            _check_mystran(path, solution, every)
        if blocks and wanted.preload:
            held = ((b.subcase, b.analysis, b.field == _STRESS) for b in every)
            results.find_preload(solution, blocks[0].subcase, held)
        return solution


def _with_mystrans_modes(blocks: list[Block]) -> list[Block]:
    """MYSTRAN labels a mode's stresses as static, and gives only its shape an eigenvalue."""
    modes = {(b.subcase, b.mode): b for b in blocks if b.field == _EIGENVECTOR}
    return [
        block._replace(analysis=MODAL, mode=shape.mode, eigenvalue=shape.eigenvalue)
        if (shape := modes.get((block.subcase, block.mystran_set or 0))) and shape.analysis == MODAL
        else block
        for block in blocks
    ]


def _check_mystran(path: Path, solution: Solution, blocks: list[Block]) -> None:
    own = [block for block in blocks if block.mystran_set is not None]
    static = {(block.subcase, block.mystran_set) for block in own if block.analysis == STATIC}
    if len(static) > len(dict(static)):
        solution.lacks.append(mystran.NO_FREQUENCIES)
    elif any(block.analysis == MODAL for block in own):
        solution.solver, solution.requests = "MYSTRAN OP2", mystran.REQUESTS
        printed = first_beside(path, F06_NAMES)
        with reading(printed or path), parsing():
            solution.lacks += mystran.grounded_bushes(printed, "CBUSH" in solution.skipped)


def _add_mesh(
    op2: Op2, solution: Solution, bulk: Bulk, blocks: list[Block], forces: list[Block]
) -> None:
    shapes = [block for block in blocks if block.field != _STRESS]
    basic = [block for block in shapes if block.table.startswith(_IN_BASIC_AXES)]
    axes = None if not basic and _may_be_basic(op2, shapes) else bool(basic)
    chosen = {(block.analysis, block.subcase) for block in blocks}
    forces = [block for block in forces if (block.analysis, block.subcase) in chosen]
    if _eigenvalues([*blocks, *forces]) is None:
        forces = []
    modes = solution.modes.numbers.tolist()
    motion = partial(_vectors, op2, basic or shapes, modes)
    add_mesh(solution, bulk, motion, partial(_vectors, op2, forces, modes), axes)


def _may_be_basic(op2: Op2, shapes: list[Block]) -> bool:
    """Whether tables that usually hold each grid's own components may not do so here."""
    return b"BASI" in parameter(op2, "OUGCORD") or any(b.table == "OUG1" for b in shapes)


def _refuse_repeats(solution: Solution, static: bool) -> None:
    """A static result has no eigenvalue by which to tell its design cycles apart."""
    for piece in solution.stresses if static else []:
        assert isinstance(piece, ElementStress)
        ids = piece.elements.ids
        if piece.along is None and len(np.unique(ids)) < len(ids):
            raise InputError(
                "one subcase gives an element several stresses, from design cycles or "
                "superelements. Write the results of one SOL 101 run on one structure."
            )


def _blocks(op2: Op2) -> Iterator[Block]:
    for table in op2.named("OES1", "OUGV1", "OUG1", "BOUGV1", "OPHIG", "BOPHIG", "OQG1"):
        for heading, record in zip(table.records[::2], table.records[1::2], strict=False):
            words = op2.words(heading)
            if len(words) != _HEADING_WORDS:
                raise damaged(f"a heading in {table.name} has {len(words)} words")
            approach, code, kind, subcase, mode, _, _, _, _, width, form = words[:11].tolist()
            analysis, fields = approach // 10, [_SPC_FORCE] if table.name == "OQG1" else _MOTION
            if table.name.startswith("OES"):
                fields = [] if form & _IS_STRAIN else [_STRESS]
            if analysis in (STATIC, MODAL, NONLINEAR) and code in fields and record:
                marked = table.trailer.tolist() == mystran.TRAILER
                own = mode if marked and (analysis, code) == (STATIC, _STRESS) else None
                mode, value = (1, 0.0) if analysis != MODAL else (mode, float(reals(words)[5]))
                yield Block(
                    table.name, analysis, code, kind, subcase, mode, value, width, record, own
                )


def _of_one_subcase(blocks: list[Block], wanted: Wanted) -> list[Block]:
    blocks = [b for b in blocks if b.analysis == (STATIC if wanted.static else MODAL)]
    if not blocks:
        return []
    stresses = [block for block in blocks if block.field == _STRESS]
    subcase = results.chosen_subcase((block.subcase for block in stresses or blocks), wanted)
    return [block for block in blocks if block.subcase == subcase]


def _modes(op2: Op2, blocks: list[Block], static: bool) -> tuple[ModeTable, int]:
    """And the last that was solved. The frequencies come from the eigenvalues, since their own
    word is in Hz, in rad/s or empty."""
    if (eigenvalues := _eigenvalues(blocks)) is None:
        raise InputError(
            "it gives one mode several eigenvalues, so it is damaged, or holds design cycles or "
            "superelements' own modes. Write the results of one SOL 103 run."
        )
    numbers = np.array(sorted(eigenvalues), int)
    if static or not blocks:
        return ModeTable(numbers), 0
    values = np.array([eigenvalues[number] for number in numbers.tolist()])
    table, last = ModeTable(numbers, hertz(values)), 0
    for summary in _summaries(op2):
        rows = find(numbers, summary[:, 0])
        if (rows >= 0).all() and np.allclose(reals(summary)[rows, 2], values, rtol=1e-5):
            table.modal_mass = reals(summary)[rows, 5].astype(float)
            # The mass is 0 where no vector was computed.
            last = int(summary[reals(summary)[:, 5] > 0, 0].max(initial=0))
    return table, last


def _eigenvalues(blocks: list[Block]) -> dict[int, float] | None:
    """By mode, unless one has several."""
    found = {block.mode: block.eigenvalue for block in blocks}
    agree = np.allclose([b.eigenvalue for b in blocks], [found[b.mode] for b in blocks], rtol=1e-5)
    return found if agree else None


def _is_one_analysis(op2: Op2, blocks: list[Block]) -> bool:
    """A matrix does not say which subcase it is of, so it serves only if they share their modes."""
    one_summary = len({summary.tobytes() for summary in _summaries(op2)}) <= 1
    return one_summary and _eigenvalues([b for b in blocks if b.analysis == MODAL]) is not None


def _add_factors(op2: Op2, table: ModeTable) -> None:
    table.participation = _by_mode(_matrix(op2, "MPFACS"), table.numbers)
    table.effective_mass = _by_mode(_matrix(op2, "MEFMASS"), table.numbers)
    rigid = _matrix(op2, "RBMASS")
    table.total_mass = None if rigid is None else np.diag(rigid)[:3]


def _summaries(op2: Op2) -> Iterator[np.ndarray]:
    """A row is the mode, its order, eigenvalue, rad/s, Hz, generalised mass and stiffness."""
    for table in op2.named("LAMA"):
        for heading, record in zip(table.records[::2], table.records[1::2], strict=False):
            if op2.words(heading)[9:10].tolist() == [7]:
                yield op2.words(record).reshape(-1, 7)


def _matrix(op2: Op2, name: str) -> np.ndarray | None:
    matrices = [op2.matrix(table) for table in op2.named(name)]
    return matrices[0] if len(matrices) == 1 else None


def _by_mode(matrix: np.ndarray | None, numbers: np.ndarray) -> np.ndarray | None:
    if matrix is None or len(matrix) != 6 or numbers.min() < 1 or numbers.max() > matrix.shape[1]:
        return None
    return matrix[:3, numbers - 1].T


def _by_number(blocks: list[Block]) -> dict[int, list[Block]]:
    found: dict[int, list[Block]] = {}
    for block in blocks:
        found.setdefault(block.mode, []).append(block)
    return found


def _words(op2: Op2, blocks: list[Block]) -> np.ndarray:
    """One row for each element or grid. A record that another table repeats is taken once."""
    tables: list[np.ndarray] = []
    for block in blocks:
        table = op2.words(block.record).reshape(-1, block.width)
        if not any(np.array_equal(table, other) for other in tables):
            tables.append(table)
    return tables[0] if len(tables) == 1 else np.concatenate(tables)


def _vectors(op2: Op2, blocks: list[Block], modes: list[int]) -> Iterator[tuple]:
    by_mode = _by_number([block for block in blocks if block.width == 8])
    for mode in modes if set(modes) <= by_mode.keys() else []:
        words = _words(op2, by_mode[mode])
        yield words[:, 0] // 10, reals(words)[:, 2:]


def _is_read(block: Block) -> bool:
    return block.width in _TYPES.get(block.element_type, ())[1:]


def _tables(
    op2: Op2, blocks: list[Block], modes: list[int]
) -> Iterator[tuple[str, Iterator[Rows]]]:
    for kind in sorted({(b.element_type, b.width) for b in blocks if _is_read(b)}):
        name = str(_TYPES[kind[0]][0])
        by_mode = _by_number([b for b in blocks if (b.element_type, b.width) == kind])
        if lacking := set(modes) - by_mode.keys():
            raise damaged(f"mode {min(lacking)} has no {name} stresses")
        yield name, map(partial(_rows, op2, name), [by_mode[mode] for mode in modes])


def _unread(op2: Op2, blocks: list[Block]) -> Counter:
    counts = Counter[str]()
    for block in blocks:
        if block.mode == blocks[0].mode and not _is_read(block):
            name = _UNREAD.get(block.element_type, f"of element type {block.element_type}")
            counts[name] = max(counts[name], len(np.unique(_words(op2, [block])[:, 0])))
    return counts


def _rows(op2: Op2, name: str, blocks: list[Block]) -> Rows:
    words = _words(op2, blocks)
    ids, values, count = words[:, 0] // 10, reals(words), len(words)
    if name in SOLIDS:
        at_grids = b"GAUS" not in words[:, 2].tobytes() + words[:, 2].byteswap().tobytes()
        stress = values[:, 4:].reshape(count, -1, 21)[..., [1, 9, 15, 2, 10, 16]]
        first, stress = mystran.by_element(ids, stress)
        return results.solid_rows(ids[first], words[first, 1], at_grids, stress)
    if CELLS[name] != "line":
        # A place is a grid's number, then eight words for each fibre. A lone centre has the
        # element's number in that place.
        places = values if words.shape[1] == 17 else values[:, 2:]
        fibres = places.reshape(count, -1, 17)[..., 1:].reshape(count, -1, 2, 8).swapaxes(1, 2)
        return results.shell_rows(ids, fibres[:, :, 0, 0], fibres[..., 1:4])
    if name == "CBEAM":
        stations, grids = values[:, 1:].reshape(count, 11, 10), words[:, 1::10]
        return results.beam_rows(ids, grids, stations[..., 1], stations[..., 2:6])
    if name != "CBAR":
        return results.rod_rows(ids, values[:, 1], values[:, 3])
    if words.shape[1] == 10:
        return results.bar_rows(ids, values[:, 1:2], values[:, None, 2:6] + values[:, None, 6:7])
    bending = np.stack([values[:, 1:5], values[:, 9:13]], axis=1)
    return results.bar_rows(ids, np.tile([0.0, 1.0], (count, 1)), bending + values[:, None, 5:6])
