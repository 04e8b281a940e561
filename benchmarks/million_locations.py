"""A million locations and 50 modes, beside a tenth of them: the peak memory and the time.

python benchmarks/million_locations.py [--tenth]

Each job is a new process. A study reads a meshed model of 2.5 GB from the disk, and writes every
output. Times leave out Python's start, JAX's import and the compiling, which would flatter the
ratio. The counts of locations have no small factors, so no chunk divides them evenly.
"""

import json
import runpy
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from cold_run import measure
from timing import print_machine

import jaxrel as rel
from jaxrel.structures.mesh import Mesh

MODES, PLAN, LAYERS = 50, (103, 97), {"tenth": 10, "whole": 101}
MOST_RATIO, MOST_GB = 12, {"index": 3, "table": 6, "pulse": 6}
TITLES = {
    "index": "energy_index, from NumPy arrays",
    "table": "jaxrel run, under an SRS table",
    "pulse": "jaxrel run, under a pulse, with its transient",
}
SHOCKS = {
    "table": "srs = [[100, 30], [1000, 300], [20000, 300]]",
    "pulse": 'pulse = { shape = "half-sine", peak = "200 mm/s^2", duration = "0.5 ms" }',
}
STUDY = """
[model]
file = "model.npz"
units = "mm-t-s"
damping = 0.05

[strength]
STEEL = { limit = "552 MPa", energy_cov = 0.2 }
ALU = { limit = "276 MPa", energy_cov = 0.2 }

[shock]
direction = "z"
unit = "g"
energy_cov = 0.5
"""


def brick_mesh(layers):
    rows = np.arange(layers * PLAN[0] * PLAN[1]).reshape(layers, *PLAN)
    points = np.indices(rows.shape, float).reshape(3, -1)[::-1].T
    corners = [rows[k, j, i] for k in (0, 1) for j, i in ((0, 0), (0, 1), (1, 1), (1, 0))]
    return Mesh(points, {"hexahedron": rows[:-1, :-1, :-1].reshape(-1, 1) + corners})


def write_model(layers):
    """Each mode's stress is two waves through a block of two materials."""
    rng, mesh = np.random.default_rng(0), brick_mesh(layers)
    frequencies, places = np.geomspace(400, 8000, MODES), mesh.points / mesh.points.max(0)
    waves = rng.normal(0, 4, (3, MODES))
    tensors = rng.normal(size=(2, MODES, 6)) * 2 * frequencies[:, None]
    stress = np.empty((len(places), MODES, 6))
    for block, own in zip(np.split(stress, layers), np.split(places, layers), strict=True):
        phase = (own @ waves)[..., None]
        block[:] = np.cos(phase) * tensors[0] + np.sin(phase) * tensors[1]
    factors = 0.05 * rng.normal(size=(MODES, 3)) / np.arange(1, MODES + 1)[:, None]
    part = np.where(places[:, 0] < 0.5, "STEEL", "ALU")
    model = rel.ModalModel(frequencies, factors, stress, units="mm-t-s", part=part, mesh=mesh)
    rel.write_model("model.npz", model)


def index_job(layers):
    """Every mode stresses every location, the low ones most, at 2 to 90 % of the limit in all."""
    rng = np.random.default_rng(0)
    peak, failure = rng.uniform(0.5, 2, MODES), np.empty((layers * PLAN[0] * PLAN[1], MODES))
    for block in np.split(failure, layers):
        shares = rng.lognormal(size=block.shape) / np.arange(1, MODES + 1) ** 1.5
        shares *= rng.uniform(0.02, 0.9, (len(block), 1)) / shares.sum(1, keepdims=True)
        block[:] = peak / shares**2

    def run():
        assert np.all(rel.energy_index(peak, failure, peak_cov=0.5, failure_cov=0.3).converged)

    return run


def study_job(name):
    Path("study.toml").write_text(STUDY + SHOCKS[name])
    sys.argv = ["jaxrel", "run", "study.toml", "--out", name]

    def run():
        try:
            runpy.run_module("jaxrel", run_name="__main__")
        except SystemExit as end:
            if end.code:
                raise

    return run


def child(name, layers):
    if name == "model":
        return write_model(layers)
    job, spans = index_job(layers) if name == "index" else study_job(name), []
    jax.monitoring.register_event_time_span_listener(
        lambda event, start, end, **_: "/compile/" in event and spans.append((start, end))
    )
    start = time.perf_counter()
    job()
    Path("times.json").write_text(json.dumps([time.perf_counter() - start, covered(spans)]))


def covered(spans):
    """The time within any of the spans, which nest."""
    total = reached = 0.0
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def measure_size(folder, layers):
    """For each job: its time, its time compiling, and its peak memory."""

    def run(name):
        command = [sys.executable, str(Path(__file__).resolve()), name, str(layers)]
        return measure(command, folder, JAX_ENABLE_COMPILATION_CACHE="false")[1]

    run("model")
    for name in TITLES:
        memory = run(name)
        total, compiling = json.loads((folder / "times.json").read_text())
        print(
            f"  {TITLES[name]:<46}{total - compiling:7.2f} s, and {compiling:4.1f} s to compile;",
            f"{memory:.2f} GB",
            flush=True,
        )
        yield total - compiling, memory
    written = sorted(path.name for path in (folder / "pulse").iterdir())
    print(f"  a study writes {', '.join(written)}")


def main(sizes):
    print_machine()
    found = []
    for layers in sizes:
        print(f"{layers * PLAN[0] * PLAN[1]:,} locations, {MODES} modes")
        with tempfile.TemporaryDirectory() as folder:
            found.append(list(measure_size(Path(folder), layers)))
    if len(found) == 1:
        return
    for name, (tenth, _), (whole, memory) in zip(TITLES, *found, strict=True):
        ratio, most = whole / tenth, MOST_GB[name]
        print(TITLES[name])
        print(f"  {memory:.2f} GB; target {most}: {'met' if memory < most else 'MISSED'}")
        verdict = "met" if ratio <= MOST_RATIO else "MISSED"
        print(f"  {ratio:.1f} times the time of a tenth; target {MOST_RATIO}: {verdict}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        child(sys.argv[1], int(sys.argv[2]))
    else:
        main([LAYERS["tenth"]] if "--tenth" in sys.argv else LAYERS.values())
