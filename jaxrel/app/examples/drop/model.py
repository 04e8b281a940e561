"""A housing that lands tilted on two pads, with an instrument on a hardening mount. SI units.

The coordinates are the housing's fall and pitch, and the instrument's fall. The soil follows Hunt
and Crossley's law, and never pulls, so each pad strikes, sinks and leaves in its own time.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import AnyArray
from jaxrel.core.progress import Report, quietly
from jaxrel.core.units import STANDARD_GRAVITY
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.normal_family import Lognormal, Normal
from jaxrel.response.nonlinear.analysis import nonlinear_response
from jaxrel.signals.spectrum import srs

FREQUENCIES = 10 * 2 ** (np.arange(31) / 6)
DT, DURATION = 1 / 3200, 0.04
_BATCH = 1000

HOUSING, INERTIA, INSTRUMENT = 18.0, 0.35, 2.0
PAD_ARM, MOUNT_ARM = 0.15, 0.08  # from the housing's centre of mass
SOIL_LOSS = 0.3  # s/m
MOUNT_STIFFNESS, MOUNT_DAMPING = 8e5, 400.0
MOUNT_DOUBLING = 0.004  # the travel at which the cubic part of its force equals the linear


def variables() -> dict[str, Distribution]:
    """The tilt in degrees, each pad's soil stiffness in N/m^1.5, and the speed in m/s."""
    return {
        "tilt": Normal(0.0, 1.5),
        "soil": Lognormal(mean=2e6, cov=0.3),
        "speed": Normal(5.0, 0.25),
    }


def restoring(x: Array, v: Array, soil: Array) -> Array:
    def pad(arm: float) -> Array:
        depth = jnp.maximum(x[0] + arm * x[1], 0)
        return soil * depth * jnp.sqrt(depth) * jnp.maximum(1 + SOIL_LOSS * (v[0] + arm * v[1]), 0)

    travel, rate = (state[2] - state[0] - MOUNT_ARM * state[1] for state in (x, v))
    mount = MOUNT_STIFFNESS * travel * (1 + (travel / MOUNT_DOUBLING) ** 2) + MOUNT_DAMPING * rate
    near, far = pad(PAD_ARM), pad(-PAD_ARM)
    return jnp.stack(
        [
            near + far - mount - HOUSING * STANDARD_GRAVITY,
            PAD_ARM * (near - far) - MOUNT_ARM * mount,
            mount - INSTRUMENT * STANDARD_GRAVITY,
        ]
    )


def felt(tilt: Array, soil: Array, speed: Array) -> Float[Array, " sample"]:
    """What an accelerometer on the instrument reads, in g, from the first pad's touch."""
    pitch = jnp.radians(tilt)
    fall = -PAD_ARM * jnp.abs(pitch)
    motion = nonlinear_response(
        lambda x, v: restoring(x, v, soil),
        mass=np.array([HOUSING, INERTIA, INSTRUMENT]),
        initial_displacement=jnp.stack([fall, pitch, fall + MOUNT_ARM * pitch]),
        initial_velocity=speed * np.array([1.0, 0.0, 1.0]),
        dt=DT,
        duration=DURATION,
        history=True,
        substeps=2,
        tolerance=0.01,
    )
    assert motion.acceleration is not None
    return 1 - motion.acceleration[2] / STANDARD_GRAVITY


def spectrum(tilt: Array, soil: Array, speed: Array) -> Float[Array, " frequency"]:
    """In g, at Q = 10. It is NaN if the step was too long for this drop."""
    return srs(felt(tilt, soil, speed), dt=DT, frequencies=FREQUENCIES).values


def spectra(
    inputs: Mapping[str, AnyArray], report: Report = quietly
) -> Float[np.ndarray, "run frequency"]:
    """In batches of one size, so that any count of runs compiles once."""
    columns, found = jax.device_get(inputs), []
    count = len(columns["tilt"])
    for start in range(0, count, _BATCH):
        rows = np.minimum(start + np.arange(_BATCH), count - 1)
        found.append(np.asarray(_batch({name: column[rows] for name, column in columns.items()})))
        report(int(rows[-1]) + 1, count)
    return np.vstack(found)[:count]


@jax.jit
def _batch(inputs: dict[str, Array]) -> Array:
    return jax.vmap(lambda run: spectrum(**run))(inputs)
