"""The inputs of an analysis, checked against its model and brought into its units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxrel.core.arrays import epsilon, on_host, plain_values, require
from jaxrel.core.boundary import refuse_if
from jaxrel.core.errors import InputError, located
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.response.basis import (
    Response,
    StaticSolution,
    checked_model,
    dynamic_stiffness,
    modal_response,
)
from jaxrel.response.random.coherence import Coherence, coherency
from jaxrel.response.random.excitation import Excitation, modal_force, static_response, unit_factor
from jaxrel.signals.psd import Psd, levels_at
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.gravity_check import held_to_gravity
from jaxrel.structures.modal import ModalModel

Inputs = Psd | Excitation | Sequence[Excitation] | Mapping[str, Excitation]
Pairs = Mapping[tuple[str, str], Coherence | float]

ONLY_INPUT = "input"
_LEAST_DAMPING = 1e-6


class Forcing(eqx.Module):
    """A response is a sum of columns, each a field times a coordinate.

    The coordinates are the modes', and then one for each of the `direct` inputs: a support's
    displacement (Eq. 12), or else the input itself, which the modes that were left out follow.
    """

    frequencies: Float[Array, " mode"]
    damping: Float[Array, " mode"]
    inputs: tuple[Excitation, ...]
    scales: tuple[float, ...]
    modal_forces: tuple[Float[Array, " mode"], ...]
    coherences: tuple[Coherence, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    pairs: tuple[tuple[int, int], ...] = eqx.field(static=True)
    direct: tuple[int, ...] = eqx.field(static=True)

    @property
    def columns(self) -> int:
        return len(self.frequencies) + len(self.direct)

    def static_coordinates(self) -> Float[Array, "input mode"]:
        return jnp.stack(self.modal_forces) / (2 * jnp.pi * self.frequencies) ** 2

    def carried(self) -> Float[Array, "direct mode"]:
        """The modes' part of each direct input's static field. They carry none of a support's."""
        own = np.array([self.inputs[row].kind != "support" for row in self.direct], bool)
        return self.static_coordinates()[np.array(self.direct, int)] * own[:, None]

    def transfer(self, lines: Float[Array, " line"]) -> Complex[Array, "line input column"]:
        """Each coordinate for a unit of each input (Eq. 6)."""
        stiffness = dynamic_stiffness(self.frequencies, self.damping, lines)
        modal = self.static_coordinates() / stiffness[:, None]
        direct = jnp.zeros((len(lines), len(self.inputs), len(self.direct)))
        for column, row in enumerate(self.direct):
            each = self.inputs[row]
            follows = _displacement(each.psd, lines) if each.kind == "support" else 1.0
            direct = direct.at[:, row, column].set(follows)
        return jnp.concatenate([modal, direct], axis=2)

    def levels(self, lines: Float[Array, " line"]) -> Float[Array, "line input"]:
        scaled = zip(self.inputs, self.scales, strict=True)
        return jnp.stack([scale**2 * levels_at(each.psd, lines) for each, scale in scaled], axis=1)

    def coherencies(self, lines: Float[Array, " line"]) -> Complex[Array, "line input input"]:
        matrix = jnp.tile(jnp.eye(len(self.inputs), dtype=complex), (len(lines), 1, 1))
        for (first, second), pair in zip(self.pairs, self.coherences, strict=True):
            values = coherency(pair, lines)
            matrix = matrix.at[:, first, second].set(values).at[:, second, first].set(values.conj())
        return matrix

    def live_coherencies(self, lines: Float[Array, " line"]) -> Complex[Array, "line input input"]:
        """Where an input is silent, it is taken to follow no other."""
        live = self.levels(lines) > 0
        both = live[:, :, None] & live[:, None]
        return jnp.where(both, self.coherencies(lines), np.eye(len(self.inputs)))


def _displacement(psd: Psd, lines: Array) -> Array:
    """For a unit acceleration. It has no bound at 0 Hz, so a segment from there is left out."""
    first, second = psd.frequencies[:2]
    cut = lines < jnp.where(first == 0, second, first)
    return jnp.where(cut, 0.0, -1 / (2 * jnp.pi * jnp.where(cut, 1.0, lines)) ** 2)


def _named_inputs(inputs: Inputs, direction: Direction | None) -> dict[str, Excitation]:
    if isinstance(inputs, Psd):
        return {ONLY_INPUT: Excitation(inputs, direction=direction)}
    if isinstance(inputs, Excitation):
        inputs = {ONLY_INPUT: inputs}
    if isinstance(inputs, list | tuple):
        inputs = {str(number): each for number, each in enumerate(inputs, 1)}
    named = inputs if isinstance(inputs, Mapping) else {}
    if not named or not all(isinstance(each, Excitation) for each in named.values()):
        raise InputError(
            "the input must be a Psd (from Psd, read_psd or welch_psd), an Excitation, or a list "
            "or a mapping of Excitations."
        )
    if direction is not None:
        raise InputError("direction goes with a bare Psd. An Excitation has its own: remove it.")
    return {str(name): each for name, each in named.items()}


def prepare_random(
    model: ModalModel,
    inputs: Inputs,
    direction: Direction | None,
    damping: Amount | None,
    coherence: Pairs | None,
    criterion: str | None,
    static: GravityCases | None,
    preload: ArrayLike | StaticSolution | None = None,
) -> tuple[ModalModel, Response, Forcing]:
    """The model at the criterion's locations, its columns, and what drives them."""
    model = held_to_gravity(checked_model(model), static)
    named = _named_inputs(inputs, direction)
    response = modal_response(model, damping, criterion, preload)
    # A resonance must span many floats, which matters in single precision.
    least = max(_LEAST_DAMPING, 800 * epsilon())
    rule = f"at least {least:.1g}, since an undamped mode's response grows without end"
    require(response.damping, lambda ratio: ratio >= least, "damping", rule)
    if static is not None and not any(each.kind == "base" for each in named.values()):
        raise InputError("static corrects the motion of the whole base, and no input is one.")
    forces, direct = [], {}
    for row, (name, each) in enumerate(named.items()):
        with located(input_place(name)):
            if (whole := static_response(each, model, response.quantity, static)) is not None:
                direct[row] = whole
            forces.append(modal_force(each, model))
            if each.kind == "support":
                _check_low_end(each.psd, model)
    pairs = coherent_pairs(coherence, list(named))
    forcing = Forcing(
        response.frequencies,
        response.damping,
        tuple(named.values()),
        tuple(unit_factor(each, model) for each in named.values()),
        tuple(forces),
        tuple(pairs.values()),
        tuple(named),
        tuple(pairs),
        tuple(direct),
    )
    return model.at(criterion), replace(response, static=tuple(direct.values())), forcing


def _check_low_end(psd: Psd, model: ModalModel) -> None:
    rows, modes = map(on_host, plain_values((psd.frequencies, model.frequencies)))
    refuse_if(
        (rows[0] == 0) & (rows[1] >= modes.min()),
        "a support's displacement has no bound at 0 Hz, and this PSD runs from there past the "
        "lowest mode in one segment. Start it at the lowest frequency that the support has, or "
        "estimate it with a finer resolution.",
    )


def input_place(name: str) -> str:
    """How a message names an input."""
    return "the input" if name == ONLY_INPUT else f"input {name!r}"


def coherent_pairs(coherence: Pairs | None, names: list[str]) -> dict[tuple[int, int], Coherence]:
    """Each pair's coherence, by the places of its inputs among `names`."""
    if not isinstance(coherence, Mapping | None):
        raise InputError('coherence must map pairs of names to values: {("a", "b"): 0.5}.')
    pairs: dict[tuple[int, int], Coherence] = {}
    for key, entry in (coherence or {}).items():
        with located(f"coherence of {key!r}"):
            pair = key if isinstance(key, tuple) else ()
            places = [names.index(known_name("input", str(name), names)) for name in pair]
            if len(places) != 2 or places[0] == places[1]:
                raise InputError("name two different inputs.")
            first, second = places
            if (first, second) in pairs or (second, first) in pairs:
                raise InputError("the pair is given twice. Remove one.")
            pairs[first, second] = entry if isinstance(entry, Coherence) else Coherence(entry)
    return pairs
