"""A clamped bar's axial modes, whose factors have a closed form, in each solver's format."""

import struct
from dataclasses import dataclass

import numpy as np

LENGTH, DENSITY, WAVE_SPEED = 2.0, 7800.0, 5000.0


@dataclass
class Bar:
    """Bricks in a row along x, with a section of 1 by 1. The first half is one part."""

    bricks: int = 24
    modes: int = 2

    def __post_init__(self):
        x = np.repeat(np.linspace(0, LENGTH, self.bricks + 1), 4)
        self.points = np.column_stack(
            [x, np.tile([[0, 0], [1, 0], [1, 1], [0, 1]], (len(x) // 4, 1))]
        )
        self.cells = 4 * np.arange(self.bricks)[:, None] + np.arange(8)
        self.node_ids, self.ids = 100 + np.arange(len(x))[::-1], 7 + 2 * np.arange(self.bricks)
        self.parts = 1 + (np.arange(self.bricks) >= self.bricks // 2)
        waves = (np.arange(self.modes) + 0.5) * np.pi / LENGTH
        self.frequencies, self.mass = WAVE_SPEED * waves / (2 * np.pi), DENSITY * LENGTH
        size = np.sqrt(2 / self.mass)
        self.shapes = size * np.sin(np.outer(x, waves))[..., None] * [1, 0, 0]
        self.factors = (DENSITY * size / waves)[:, None] * [1, 0, 0]
        rng = np.random.default_rng(0)
        self.stress = rng.integers(-999, 999, (len(x), self.modes, 6)).astype(float)
        self.centre_stress = self.stress[self.cells].mean(axis=1)

    def table(self):
        return {"frequencies": self.frequencies, "participation": self.factors, "modal_mass": 1}


def von_mises(stress):
    s = np.asarray(stress, float)
    normal = np.sum((s[..., :3] - np.roll(s[..., :3], 1, axis=-1)) ** 2, axis=-1)
    return np.sqrt(normal / 2 + 3 * np.sum(s[..., 3:] ** 2, axis=-1))


class Op2Writer:
    """`order` is "<" or ">", and `word` 4 or 8."""

    def __init__(self, order="<", word=4):
        self.order, self.word, self.tables = order, word, []

    def words(self, *columns):
        """Columns side by side. Whole numbers stay whole."""
        typed = [np.atleast_2d(np.transpose(c)).T if np.ndim(c) < 2 else c for c in columns]
        typed = [np.asarray(c, f"{self.order}{c.dtype.kind}{self.word}") for c in typed]
        rows = max(map(len, typed))
        raw = [np.broadcast_to(c.view(f"V{self.word}"), (rows, c.shape[1])) for c in typed]
        return np.hstack(raw).tobytes()

    def _block(self, data):
        length = struct.pack(f"{self.order}i", len(data))
        return length + data + length

    def _key(self, *keys):
        return b"".join(self._block(self.words(key)) for key in keys)

    def _record(self, data, most=4096):
        pieces = (data[at : at + most * self.word] for at in range(0, len(data), most * self.word))
        return b"".join(self._key(len(p) // self.word) + self._block(p) for p in pieces)

    def table(self, name, records, trailer=(0,) * 7):
        title = self._record(name.ljust(2 * self.word).encode())
        parts = [title, self._key(-1), self._record(self.words(*trailer))]
        for number, record in enumerate([name.ljust(2 * self.word).encode(), *records]):
            parts += [self._key(-2 - number, 1, 0), self._record(record)]
        self.tables.append(b"".join([*parts, self._key(-3 - len(records), 1, 0, 0)]))

    def cards(self, name, by_code):
        self.table(name, [self.words(code, 0, 0) + data for code, data in by_code.items()])

    def heading(self, field, kind, mode, eigenvalue, width, subcase=1, form=1):
        approach = 11 if eigenvalue is None else 21
        start = (approach, field, kind, subcase, mode, float(eigenvalue or 0), 0, 0, 1, width, form)
        return self.words(*start, np.zeros((1, 135), int))

    def matrix(self, name, values):
        columns = [self.words(1) + np.asarray(c, f"{self.order}f8").tobytes() for c in values.T]
        self.table(name, columns, (101, *values.shape[::-1], 2, 2, 0, 0))

    def bytes(self):
        return b"".join([*self.tables, self._key(0)])


def op2_writer(bar, *, scale=1.0, summary=True, factors=True, subcases=(1,), static=False, **form):
    """`scale` multiplies each mode. The displacements are in a cylindrical system's axes."""
    op2, count = Op2Writer(**form), bar.bricks
    scale = np.broadcast_to(scale, bar.modes)
    eigenvalues = (2 * np.pi * bar.frequencies) ** 2
    # Its z is along x, and its origin is off the bar.
    system = op2.words(5, 2, 2, 0, np.array([[0.0, -1, 0, 1, -1, 0, 0, 0, 0]]))
    x, y, z = (bar.points - [0, -1, 0]).T
    polar = np.column_stack([np.hypot(y, z), np.degrees(np.arctan2(z, y)), x])
    op2.cards("GEOM1", {2001: system, 4501: op2.words(bar.node_ids, 5, polar, 5, 0, 0)})
    grids = bar.node_ids[bar.cells]
    bricks = op2.words(bar.ids, 10 * bar.parts, grids, np.zeros((count, 12), int))
    op2.cards("GEOM2", {7308: bricks})
    op2.cards("EPT", {2402: op2.words([10, 20], [1, 2], np.zeros((2, 5), int))})
    op2.cards("MPT", {103: op2.words([1, 2], 2e11, 0.0, 0.3, DENSITY, np.zeros((2, 7)))})
    numbers = np.arange(1, bar.modes + 1)
    if summary and not static:
        rows = op2.words(numbers, numbers, eigenvalues, 0.0, 0.0, scale**2, 0.0)
        op2.table("LAMA", [op2.heading(6, 0, 0, 0, 7), rows])
    if factors and not static:
        op2.matrix("MPFACS", np.tile(bar.factors / scale[:, None], 2).T)
        op2.matrix("RBMASS", bar.mass * np.eye(6))
    shapes, stresses = [], []
    for subcase in subcases:
        for mode in range(1 if static else bar.modes):
            about = (mode + 1, None if static else eigenvalues[mode])
            moved = np.roll(scale[mode] * bar.shapes[:, mode], 2, axis=1)
            shapes += [op2.heading(1 if static else 7, 0, *about, 8, subcase)]
            shapes += [op2.words(10 * bar.node_ids + 1, 1, moved, 0 * moved)]
            places = np.zeros((count, 9, 21))
            places[:, :, [1, 9, 15, 2, 10, 16]] = (
                subcase * scale[mode] * brick_stress(bar)[:, :, mode]
            )
            stresses += [op2.heading(5, 67, *about, 193, subcase)]
            stresses += [op2.words(10 * bar.ids + 1, 0, 0, 8, places.reshape(count, -1))]
    op2.table("OUGV1", shapes)
    op2.table("OES1X1", stresses)
    return op2


def brick_stress(bar):
    """(brick, centre and corners, mode, 6)."""
    return np.concatenate([bar.centre_stress[:, None], bar.stress[bar.cells]], axis=1)


def f06_text(bar, scale=1.0):
    omega = 2 * np.pi * bar.frequencies
    page = "1    JOB                                   PAGE     9\n\n0       SUBCASE 1\n"
    lines = [page, "R E A L   E I G E N V A L U E S", " MODE    EXTRACTION      EIGENVALUE"]
    for n, row in enumerate(np.column_stack([omega**2, omega, bar.frequencies]), 1):
        lines.append(f"{n:9d}{n:10d}" + "".join(f"{v:20.6E}" for v in [*row, scale**2, 1]))
    shares = np.repeat(bar.factors**2 / bar.mass, 2, axis=1) * [1, 9, 1, 9, 1, 9]
    for title, axes, table in [
        ("MODAL EFFECTIVE MASS FRACTION", "T1 T2 T3", shares),
        ("MODAL EFFECTIVE MASS FRACTION", "R1 R2 R3", shares + 1),
        ("MODAL PARTICIPATION FACTORS", "T1 T2 T3 R1 R2 R3", np.tile(bar.factors / scale, 2)),
        ("MODAL EFFECTIVE MASS", "T1 T2 T3 R1 R2 R3", np.tile(bar.factors**2, 2)),
        ("MODAL EFFECTIVE WEIGHT", "T1 T2 T3 R1 R2 R3", np.tile(386 * bar.factors**2, 2)),
    ]:
        lines += ["", f"          {title}", f" MODE    FREQUENCY    {axes}", "  NO."]
        for n, row in enumerate(np.column_stack([bar.frequencies, table]), 1):
            lines += [f"{n:4d}" + "".join(f"{v:18.6E}" for v in row), page]
    return "\n".join([*lines, ""])


def _records(**columns):
    arrays = [np.asarray(column) for column in columns.values()]
    table = np.zeros(
        len(arrays[0]), [(n, a.dtype, a.shape[1:]) for n, a in zip(columns, arrays, strict=True)]
    )
    for name, array in zip(columns, arrays, strict=True):
        table[name] = array
    return table


def write_h5(path, bar):
    import h5py

    numbers, eigenvalues = np.arange(1, bar.modes + 1), (2 * np.pi * bar.frequencies) ** 2
    stress = brick_stress(bar).transpose(3, 2, 0, 1).reshape(6, -1, 9)
    grids = np.pad(bar.node_ids[bar.cells], [(0, 0), (0, 12)])
    tables = {
        "INPUT/NODE/GRID": _records(ID=bar.node_ids, CP=0, X=bar.points, CD=0),
        "INPUT/ELEMENT/CHEXA": _records(EID=bar.ids, PID=10 * bar.parts, G=grids),
        "INPUT/PROPERTY/PSOLID": _records(PID=[10, 20], MID=[1, 2]),
        "INPUT/MATERIAL/MAT1": _records(MID=[1, 2], E=2e11, NU=0.3, RHO=DENSITY),
        "RESULT/DOMAINS": _records(
            ID=numbers + 10, SUBCASE=1, ANALYSIS=2, TIME_FREQ_EIGR=eigenvalues, MODE=numbers
        ),
        "RESULT/SUMMARY/EIGENVALUE": _records(MODE=numbers, EIGEN=eigenvalues, MASS=1.0),
        "RESULT/NODAL/EIGENVECTOR": _records(
            ID=np.tile(bar.node_ids, bar.modes),
            **dict(zip("XYZ", bar.shapes.T.reshape(3, -1), strict=True)),
            **dict.fromkeys(("RX", "RY", "RZ"), 0.0),
            DOMAIN_ID=np.repeat(numbers + 10, len(bar.points)),
        ),
        "RESULT/ELEMENTAL/STRESS/HEXA": _records(
            EID=np.tile(bar.ids, bar.modes),
            CID=0,
            CTYPE=b"GRID",
            GRID=np.tile(np.pad(grids[:, :8], [(0, 0), (1, 0)]), (bar.modes, 1)),
            **dict(zip(["X", "Y", "Z", "TXY", "TYZ", "TZX"], stress, strict=True)),
            DOMAIN_ID=np.repeat(numbers + 10, bar.bricks),
        ),
    }
    with h5py.File(path, "w") as file:
        for name, table in tables.items():
            file[f"NASTRAN/{name}"] = table
    return path


def _characters(names):
    return np.array([list(name.ljust(33, "\0")) for name in names], "S1")


def exodus_variables(bar, names, *, nodal=False, modal=True):
    """`names` are those of xx, yy, zz, xy, yz and zx. They are written in another order."""
    order, half = [3, 0, 5, 1, 4, 2], bar.bricks // 2
    shuffled = [names[index] for index in order]
    variables = {
        "time_whole": bar.frequencies,
        **dict(zip(("coordx", "coordy", "coordz"), bar.points.T, strict=True)),
        **{"node_num_map": bar.node_ids, "elem_num_map": bar.ids, "eb_prop1": np.array([4, 9])},
        **{"connect1": bar.cells[:half] + 1, "connect2": bar.cells[half:] + 1},
        "eb_names": _characters(["=root", ""]),
        "name_glo_var": _characters(["ModeNumber", "EigenFrequency" if modal else "Energy"]),
        "vals_glo_var": np.column_stack([np.arange(bar.modes), bar.frequencies]),
        "name_nod_var": _characters(["DispX", "DispY", "DispZ", *shuffled * nodal]),
    }
    fields = np.concatenate([bar.shapes, bar.stress[..., order]][: 1 + nodal], axis=2)
    variables |= {f"vals_nod_var{n}": values for n, values in enumerate(fields.T, 1)}
    if not nodal:
        variables["name_elem_var"] = _characters(shuffled)
        for n, values in enumerate(bar.centre_stress[..., order].T, 1):
            variables[f"vals_elem_var{n}eb1"], variables[f"vals_elem_var{n}eb2"] = np.hsplit(
                values, [half]
            )
    return variables


def write_exodus(path, variables, types=("HEX8", "hex"), netcdf4=False):
    from scipy.io import netcdf_file

    if netcdf4:
        import h5py

        with h5py.File(path, "w") as file:
            file.update(variables)
            file.create_dataset("num_nodes", (9,), "f4")  # netCDF stores a dimension with no data
            for number, kind in enumerate(types, 1):
                file[f"connect{number}"].attrs["elem_type"] = np.bytes_(kind)
        return path
    with netcdf_file(path, "w", version=2) as file:
        file.createDimension("time_step", None)
        for name, values in variables.items():
            axes = [f"size{size}" for size in values.shape]
            if name.startswith(("time", "vals")):
                axes[0] = "time_step"
            for axis, size in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            file.createVariable(name, {"f": "d", "i": "i", "S": "c"}[values.dtype.kind], axes)[
                :
            ] = values
        for number, kind in enumerate(types, 1):
            file.variables[f"connect{number}"].elem_type = kind
    return path


def write_vtu(path, bar, point_data, cell_data=None):
    import meshio

    cell_data = {name: [v] for name, v in ({"part": bar.parts} | (cell_data or {})).items()}
    meshio.write(path, meshio.Mesh(bar.points, [("hexahedron", bar.cells)], point_data, cell_data))
    return path


def write_vtu_series(folder, bar):
    for mode in range(bar.modes):
        fields = {"S": bar.stress[:, mode], "U": bar.shapes[:, mode]}
        write_vtu(folder / f"bar.{mode + 1:02d}.vtu", bar, fields)
    return folder / "bar.01.vtu"


def fil_text(records):
    """Each record is its key and its items."""

    def item(value):
        if isinstance(value, str):
            return f"A{value:8}"
        if isinstance(value, float):
            return f"D{value:22.15E}".replace("E", "D")
        return f"I{len(str(value)):2d}{value}"

    text = "".join("*" + "".join(map(item, [len(r) + 1, *r])) for r in records)
    return "".join(text[at : at + 80].ljust(80) + "\n" for at in range(0, len(text), 80))
