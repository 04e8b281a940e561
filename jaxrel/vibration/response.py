"""`random_response`: the covariances of a model's response to stationary random inputs."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import HIGHEST, non_negative
from jaxrel.core.boundary import diagnosed
from jaxrel.core.errors import Note
from jaxrel.core.printing import Printed, batch_table
from jaxrel.core.text import Block
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.response.basis import Response, joined
from jaxrel.response.random.excitation import Excitation
from jaxrel.response.random.forcing import Forcing, Inputs, Pairs, prepare_random
from jaxrel.response.random.integrals import Integrals, amplitudes, integrate
from jaxrel.response.random.second_moments import Matrices, second_moments
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.modal import Location, ModalModel
from jaxrel.vibration.blame import Share, shares_at
from jaxrel.vibration.cautions import response_cautions
from jaxrel.vibration.summary import response_summary


class RandomResponse(Printed, eqx.Module):
    """The second moments of the response at every location, in the model's units.

    A stress has the components xx, yy, zz, xy, yz, zx, a displacement x, y, z, and any other
    response one.

    Attributes:
        covariance: `E[s s']` (Eq. 9).
        rate_covariance: that of the response's rate, per second squared.
        cross_covariance: `E[s_i ds_j/dt]`, which is antisymmetric.
        spectral_moments: of orders 0, 1, 2 and 4, with frequencies in Hz, of `psd_at`.
        rms: of the criterion.
    """

    model: ModalModel
    covariance: Matrices
    rate_covariance: Matrices
    cross_covariance: Matrices
    spectral_moments: Float[Array, "location 4"]
    rms: Float[Array, " location"]
    _dominant: Int[Array, " location"]
    _forcing: Forcing
    _columns: Response
    _integrals: Integrals
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def criterion(self) -> str:
        return self._columns.quantity.name

    @property
    def unit(self) -> str:
        """The name of the criterion's unit in the model's system, or "" if it has none."""
        return self._columns.quantity.unit(self.model.units)

    @property
    def inputs(self) -> dict[str, Excitation]:
        return dict(zip(self._forcing.names, self._forcing.inputs, strict=True))

    @property
    def damping(self) -> Float[Array, " mode"]:
        return self._forcing.damping

    @property
    def dominant_mode(self) -> np.ndarray:
        """The number of the mode with the largest share at each location; 0 for a static term."""
        numbers = [*self.model.mode_numbers, *(0 for _ in self._forcing.direct)]
        return np.array(numbers)[np.asarray(self._dominant)]

    def blame(self, location: Location) -> list[Share]:
        """The modes' shares of a location's mean square, the largest first."""
        return shares_at(self.model, self._forcing, self._columns, self._integrals, location.row)

    def psd_at(self, location: Location, frequencies: ArrayLike) -> Array:
        """The one-sided density per Hz whose area is the criterion's mean square there."""
        lines = non_negative(frequencies, "frequencies")
        return _density(self._forcing, self._columns, location.row, lines)

    def _blocks(self) -> list[Block]:
        if self.rms.ndim > 1:
            return [batch_table("highest RMS", np.max(np.asarray(self.rms), -1), ".4g", False)]
        return response_summary(self)


def random_response(
    model: ModalModel,
    inputs: Inputs,
    *,
    direction: Direction | None = None,
    damping: Amount | None = None,
    coherence: Pairs | None = None,
    criterion: str | None = None,
    static: GravityCases | None = None,
) -> RandomResponse:
    """Eqs. 2 to 14 of Chen and Harichandran, with every cross-modal term.

    It works under `jit`, `vmap` and `grad`, where there are no warnings.

    Args:
        inputs: a `Psd` of the base's acceleration along `direction`; or an `Excitation`; or
            several, by name or in a list, which names them "1", "2" and so on.
        damping: share of critical: one, one a mode, or rows of [Hz, ratio].
        coherence: a `Coherence`, or its value, for each pair of names. Other pairs are independent.
        criterion: "von-mises", a stress component such as "xx", "displacement" (relative to the
            whole base) or one of the model's responses.
        static: stresses under gravity, which add the missing mass to the motion of the base.
    """
    model, columns, forcing = prepare_random(
        model, inputs, direction, damping, coherence, criterion, static
    )
    found = respond(model, replace(columns, preload=None), forcing)
    return diagnosed(found, lambda: response_cautions(found, np.asarray(found.rms)))


def respond(model: ModalModel, columns: Response, forcing: Forcing) -> RandomResponse:
    """The kernels: the integrals over frequency, and their products at every location."""
    integrals = integrate(forcing)
    found = second_moments(replace(columns, preload=None), integrals)
    return RandomResponse(model, *found, forcing, columns, integrals)  # type: ignore[call-arg]


@jax.jit
def _density(forcing: Forcing, columns: Response, row: int, lines: Array) -> Array:
    fields = joined(forcing.carried(), jax.tree.map(lambda array: array[row], columns.lanes))
    own, mixed = (
        jnp.matmul(each, columns.quantity.project(fields), precision=HIGHEST)
        for each in amplitudes(forcing, lines.ravel())
    )
    return jnp.maximum((own.conj() * mixed).real.sum(axis=(1, 2)), 0).reshape(lines.shape)
