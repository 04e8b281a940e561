"""A cold `jaxrel run` on 36,000 bricks and 50 modes, beside the time that CalculiX took to solve.

Cold means a new process and an empty compilation cache. It needs `ccx`, and 400 MB of disk.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from plates_deck import plates_deck
from timing import print_machine

STUDY = """
[model]
file = "plates.frd"
units = "mm-t-s"
damping = 0.05

[strength]
STEEL = {{ limit = "552 MPa", energy_cov = 0.2 }}
ALU = {{ limit = "276 MPa", energy_cov = 0.2 }}

[shock]
direction = "z"
srs = [[100, 30], [1000, {level}], [20000, {level}]]
unit = "g"
energy_cov = 0.5
"""


def measure(command, folder, **environment):
    """The command's wall time in seconds, and its peak memory in GB."""
    start, quiet = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, cwd=folder, env=os.environ | environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{command} ended with {process.returncode}")
    bytes_each = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * bytes_each / 1e9


def main(folder):
    print_machine()
    (folder / "plates.inp").write_text(plates_deck())
    solving, _ = measure(["ccx", "plates"], folder, OMP_NUM_THREADS=str(os.cpu_count()))
    size = (folder / "plates.frd").stat().st_size / 1e6
    print(f"CalculiX on all cores: {solving:.1f} s, for a .frd of {size:.0f} MB")
    for name, level in (("every location safe", 2000), ("far overloaded", 6000)):
        (folder / "study.toml").write_text(STUDY.format(level=level))
        command = [sys.executable, "-m", "jaxrel", "run", "study.toml"]
        cache = {
            "JAX_COMPILATION_CACHE_DIR": tempfile.mkdtemp(dir=folder),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        (cold, memory), (warm, _) = (measure(command, folder, **cache) for _ in range(2))
        verdict = "met" if cold <= 0.15 * solving and memory < 2 else "MISSED"
        print(f"{name}: cold {cold:.1f} s, or {cold / solving:.1%} of that, in {memory:.2f} GB")
        print(f"  target 15 % and 2 GB: {verdict}; with compiled code cached, {warm:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
