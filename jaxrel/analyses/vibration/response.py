"""`random_response`: the covariances of a model's response to stationary random inputs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.analyses.vibration.psd_cautions import Resonance, band_of, psd_cautions
from jaxrel.core.arrays import HIGHEST, non_negative
from jaxrel.core.boundary import diagnosed
from jaxrel.core.errors import Note
from jaxrel.core.printing import Printed, batch_table, lowest_rows
from jaxrel.core.text import GAP, Block, Table, number_text
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.core.units import readable_unit
from jaxrel.response.basis import Response, in_lower_half, joined
from jaxrel.response.blame import MOST_PARTS, Share, mode_shares, worst_locations, worst_rows
from jaxrel.response.cautions import (
    is_excited,
    low_effective_mass,
    mass_remedy,
    model_cautions,
    truncation,
)
from jaxrel.response.random.excitation import Excitation, describe
from jaxrel.response.random.forcing import (
    ONLY_INPUT,
    Forcing,
    Inputs,
    Pairs,
    input_place,
    prepare_random,
)
from jaxrel.response.random.integrals import Integrals, amplitudes, integrate
from jaxrel.response.random.second_moments import Matrices, second_moments
from jaxrel.signals.psd import density_unit
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.modal import Location, ModalModel
from jaxrel.structures.quantity import DISPLACEMENT

Blamed = dict[Location, list[Share]]

_UPPER_SHARE = 0.1  # of a mean square, which is 5 % of the RMS
_NOTABLE_SHARE = 0.02  # a mode that the PSD just misses has some tens of times less than it could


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
        forcing = self._forcing
        supports = {
            place: f"pseudo-static ({forcing.names[row]})"
            for place, row in enumerate(forcing.direct)
            if forcing.inputs[row].kind == "support"
        }
        terms, leaders = _terms(self._columns, self._integrals, location.row)
        return mode_shares(self.model, terms, leaders, supports)

    def psd_at(self, location: Location, frequencies: ArrayLike) -> Array:
        """The one-sided density per Hz whose area is the criterion's mean square there."""
        lines = non_negative(frequencies, "frequencies")
        return _density(self._forcing, self._columns, location.row, lines)

    def _blocks(self) -> list[Block]:
        if self.rms.ndim > 1:
            return [batch_table("highest RMS", np.max(np.asarray(self.rms), -1), ".4g", False)]
        model, rms = self.model, np.asarray(self.rms)
        unit, scale = readable_unit(self.unit or model.units)
        highest = np.asarray(worst_rows(model, rms))
        rows = [
            [str(model.location(row)), number_text(rms[row] * scale, "#.4g")]
            for row in highest[lowest_rows(-rms[highest])]
        ]
        headings = ["highest in each part", f"RMS {self.criterion} ({unit})"]
        table = Table([headings, *rows], hidden=len(highest) - len(rows), noun="parts, none worse")
        return [*input_lines(self), GAP, table, GAP, *self.warnings]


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


@jax.jit
def _terms(columns: Response, integrals: Integrals, row: int) -> tuple[Array, Array]:
    """Each term's covariance with one location's whole response, and the merged modes' leaders."""
    lanes = jax.tree.map(lambda array: array[row], columns.lanes)
    axes = columns.quantity.project(joined(integrals.carried, lanes))
    terms = jnp.sum(jnp.matmul(integrals.moments[0], axes, precision=HIGHEST) * axes, axis=1)
    return terms, columns.leaders()


def response_cautions(response: RandomResponse, *severity: np.ndarray) -> Iterator[Note]:
    """Judged at each part's highest location by the first `severity`, of equals by the next."""
    model = response.model
    worst = worst_locations(model, *severity)[:MOST_PARTS]
    blamed = {location: response.blame(location) for location in worst}
    inputs = list(response.inputs.values())
    with_static = any(inputs[row].kind == "base" for row in response._forcing.direct)
    yield from model_cautions(model, response._columns, with_static)
    for row, name in enumerate(response.inputs):
        if not _acts(response, row):
            yield Note(
                "no-response",
                f"No location responds to {input_place(name)}. Check its levels and its direction, "
                "and that the modes move that way where it acts.",
            )
        if not model.complete:
            yield from _modes_left_out(response, row, name)
    if not model.complete:
        yield from _truncation(model, blamed)
    yield from psd_cautions(response.inputs, _resonances(response, blamed))


def _acts(response: RandomResponse, row: int) -> bool:
    model, forcing = response.model, response._forcing
    each = forcing.inputs[row]
    among = {"base": model.participation, "force": model.shapes}.get(each.kind)
    moves = is_excited(forcing.modal_forces[row], among) or row in forcing.direct
    return bool(moves and np.asarray(each.psd.levels).any() and np.asarray(response.rms).any())


def _modes_left_out(response: RandomResponse, row: int, name: str) -> Iterator[Note]:
    model, each, place = response.model, response._forcing.inputs[row], input_place(name)
    highest = np.asarray(model.frequencies).max()
    if (top := band_of(each.psd)[1]) > highest:
        yield Note(
            "psd-beyond-modes",
            f"The PSD of {place} reaches {top:g} Hz, and the highest mode is at {highest:.5g} Hz, "
            f"so resonances between them are missing. Extract the modes up to {1.5 * top:.4g} Hz.",
        )
    if row in response._forcing.direct and each.kind != "support":
        return
    if each.dimension == "force":
        if response.criterion != DISPLACEMENT:
            yield Note(
                "force-without-static",
                f"The modes alone carry the force of {place}, and they understate the stress near "
                "where it acts, however far past the PSD they reach. Give it as one of the "
                "model's loads, with its static stress.",
            )
    elif (direction := _direction(model, each)).any():
        remedy = mass_remedy(False) if each.kind == "base" else "Extract more modes."
        yield from low_effective_mass(model, direction, remedy, along=f"along {place}")


def _direction(model: ModalModel, each: Excitation) -> np.ndarray:
    """Zero where it is unknown. A support's is that of the place that it moves most."""
    moved = each.direction if each.support is None else model.supports[each.support].displacements
    rows = np.zeros((1, 3)) if moved is None else np.atleast_2d(moved)
    return rows[np.linalg.norm(rows, axis=1).argmax()]


def _truncation(model: ModalModel, blamed: Blamed) -> Iterator[Note]:
    kept = partial(in_lower_half, np.asarray(model.frequencies))
    upper = {
        location.part: sum(each.share for each in shares if not kept(each.frequency_hz or 0))
        for location, shares in blamed.items()
    }
    heavy = {part: f"{share:.0%}" for part, share in upper.items() if abs(share) > _UPPER_SHARE}
    return truncation("carries over 10 % of a part's worst mean square", heavy)


def _resonances(response: RandomResponse, blamed: Blamed) -> list[Resonance]:
    damping = dict(zip(response.model.mode_numbers, np.asarray(response.damping), strict=True))
    found = (
        Resonance(each.name, each.frequency_hz, float(min(damping[n] for n in each.modes)))
        for shares in blamed.values()
        for each in shares
        if each.frequency_hz and each.share > _NOTABLE_SHARE
    )
    return list(dict.fromkeys(found))


def input_lines(response: RandomResponse) -> list[str]:
    model, lines = response.model, []
    for name, each in response.inputs.items():
        unit = "" if each.psd.unit is None else f" {density_unit(each.psd.unit)[0]}"
        low, high = band_of(each.psd)
        lines.append(
            f"{'Input' if name == ONLY_INPUT else f'Input {name}'}: {describe(each, model)}, "
            f"{float(each.psd.rms):.4g}{unit} RMS from {low:g} to {high:g} Hz, "
            f"{each.psd.interpolation}"
        )
    size = f"{len(model.ids):,} locations; {len(model.mode_numbers)} modes"
    if pairs := len(response._forcing.pairs):
        size += f"; {pairs} of {math.comb(len(lines), 2)} pairs of inputs are coherent"
    elif len(lines) > 1:
        size += "; the inputs are independent"
    return [*lines, size]
