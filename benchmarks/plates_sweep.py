"""The plates' 43 thicknesses from one shared basis, beside direct solves. It takes ten minutes."""

import statistics
import sys
import warnings

import jax
import numpy as np
from timing import peak_memory_gb, print_machine, seconds

import jaxrel as rel
from jaxrel.app.examples.plates.mesh import COARSE, FULL, mesh_plates
from jaxrel.app.examples.plates.sweep import (
    MODES,
    STRESS_AT,
    THICKNESSES,
    analyse,
    shared_basis,
)


def indices(model):
    parts = jax.device_get(analyse(model, transient=False).parts)
    return [float(part.beta) for part in parts.values()]


def main(divisions):
    print_machine("scipy")
    plates, found, direct = mesh_plates(divisions), {}, {}

    def solve(thickness):
        found["model"] = rel.solve_modes(plates.structure(thickness), MODES, stress_at=STRESS_AT)
        return found["model"]

    def reduce():
        found["family"] = shared_basis(plates, lambda stage: None)

    def sweep():
        found["swept"] = [indices(found["family"].model(t, STRESS_AT)) for t in THICKNESSES]

    first = seconds(lambda: indices(solve(THICKNESSES[0])))
    print(f"the first solve and index, with compiling: {first:.0f} s", flush=True)
    basis, rest = seconds(reduce), seconds(sweep)
    anchors = found.pop("family").anchors
    # The basis is at its worst midway between the thicknesses that it was made from.
    rows = [np.abs(THICKNESSES - t).argmin() for t in np.sqrt(anchors[1:] * anchors[:-1])]
    times = []
    for row in rows:
        times.append(seconds(lambda row=row: solve(THICKNESSES[row])))
        direct[row] = indices(found.pop("model"))
    one = statistics.median(times)
    print(f"a direct solve {one:.1f} s; the basis {basis:.0f} s; the sweep on it {rest:.0f} s")
    print(f"  {(basis + rest) / one:.1f} solves' time; target 12")
    errors = [np.abs(np.subtract(direct[row], found["swept"][row])).max() for row in rows]
    for row, error in zip(rows, errors, strict=True):
        print(f"at {THICKNESSES[row]:.2f} mm the parts' indices differ by at most {error:.1e}")
    print(f"  {max(errors):.1e}; target 0.02\npeak memory {peak_memory_gb():.1f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rel.ReliabilityWarning)
    main(COARSE if "--coarse" in sys.argv else FULL)
