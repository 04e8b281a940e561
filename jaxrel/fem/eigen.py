"""The lowest modes of a structure, by either solver, with their derivatives to any order.

The change in a shape has two parts. The modes that were found turn into each other, which is small
dense algebra. What lies beyond them takes one solve a mode; in reverse mode, whatever the count of
variables.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import AnyArray, is_traced
from jaxrel.fem import dense_modes, sparse_modes
from jaxrel.fem.host import Factored, Host
from jaxrel.fem.linear_solve import change_in, linear_solve, without_zeros
from jaxrel.fem.matrices import Vectors, element_matrices, products
from jaxrel.fem.numbering import Numbers, Topology
from jaxrel.fem.repeated_modes import MASSLESS, Modes, repeated, settle, whole_groups

_SPARE = 12  # rough modes after the wanted ones: they show a parted group, and speed the adjoint

Inertia = Float[Array, "dof 3"]


def differentiable_modes(host: Host, numbers: Numbers, wanted: int, dense: bool) -> Modes:
    """With concrete numbers, as under `grad` alone, the last mode's group is made whole."""
    constants = jax.lax.stop_gradient(numbers)
    traced, topology = is_traced(constants), host.topology
    every = None
    if dense:
        every = dense_modes.every_mode(topology, element_matrices(topology, constants))
        if not traced and _modes_with_mass(every[0]) < wanted:
            every = None  # the sparse solver names the cause
    values, shapes, inertia = every or _sparse(host, constants, wanted, traced)
    basis = every[:2] if every else None
    if traced:
        modes = _at_unit_mass(values, shapes, inertia, wanted, wanted + _SPARE)
        found = Found(modes, inertia, whole_groups(modes.eigenvalues, wanted), basis)
        return first(attached(host, wanted, len(modes.eigenvalues), numbers, found)[0], wanted)
    held = np.asarray(whole_groups(1 / np.asarray(values)[: _modes_with_mass(values)], wanted))
    modes = _at_unit_mass(values, shapes, inertia, wanted, int(held) + _SPARE)
    return attached(host, int(held), int(held), numbers, Found(modes, inertia, held, basis))[0]


@dataclass(frozen=True)
class _Lowest:
    """Unlike a `partial` it compares by value, so compiled code that calls it is found again."""

    wanted: int
    count: int | None

    def __call__(self, system: Factored) -> tuple[np.ndarray, ...]:
        return sparse_modes.lowest_modes(system, self.wanted, _SPARE, self.count)


def _sparse(host: Host, numbers: Numbers, wanted: int, traced: bool) -> tuple[Array, ...]:
    size, count = host.topology.size, min(wanted + _SPARE, len(host.topology.free))
    job = _Lowest(wanted, count if traced else None)
    return host.run(job, [(count,), (size, count), (size, 3)], numbers)


def _modes_with_mass(values: Array) -> int:
    """They come first. A mechanism has none, since its values are NaN."""
    known = np.asarray(values)
    return int(np.sum(known > MASSLESS * known[0]))


@partial(jax.jit, static_argnums=(3, 4))
def _at_unit_mass(values: Array, shapes: Array, inertia: Array, wanted: int, count: int) -> Modes:
    """A spare mode with no mass gets no shape, and a frequency above all the others."""
    values, shapes = values[:count], shapes[:, :count]
    real = values > MASSLESS * values[0]
    eigenvalues = jnp.where(real, 1 / values, (2 + jnp.arange(len(values))) / MASSLESS / values[0])
    shapes = shapes * jnp.where(real, jnp.sqrt(eigenvalues), 0.0)
    participation = shapes.T @ inertia
    mass = jnp.maximum(inertia.sum(axis=0).max(), jnp.sum(participation**2) / 3)
    modes = settle(Modes(eigenvalues, shapes, participation), mass)
    return jax.tree.map(lambda array: jnp.where(real[wanted - 1], array, jnp.nan), modes)


class Found(NamedTuple):
    """What a solver gave. It has no derivative."""

    modes: Modes  # with the spare ones
    inertia: Inertia
    held: AnyArray  # the count of modes that parts no group; those after it are rough
    basis: tuple[Array, Array] | None  # every mode, if the solver was dense


class _State(NamedTuple):
    numbers: Numbers
    modes: Modes
    found: Found


@partial(jax.jit, static_argnums=1)
def first(modes: Modes, count: int) -> Modes:
    return Modes(modes.eigenvalues[:count], modes.shapes[:, :count], modes.participation[:count])


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def attached(
    host: Host, kept: int, count: int, numbers: Numbers, found: Found
) -> tuple[Modes, Inertia]:
    """The first `count` modes, no fewer than are held, as functions of the `numbers`."""
    return first(found.modes, count), jnp.asarray(found.inertia)


def _derivative(
    host: Host,
    kept: int,
    count: int,
    primals: tuple[Numbers, Found],
    tangents: tuple[Numbers, Found],
) -> tuple[tuple[Modes, Inertia], tuple[Modes, Inertia]]:
    # The rule calls the function that it defines, so differentiating the rule is right too.
    (numbers, found), topology = primals, host.topology
    modes, inertia = attached(host, kept, count, numbers, found)
    loads = change_in(_loads, numbers, without_zeros(tangents[0]), topology, modes)
    beyond = linear_solve(_Beyond(host), _State(numbers, modes, found), loads[0])
    change = _change(modes, inertia, loads, beyond, kept, found.held, len(topology.free))
    return (modes, inertia), (change, loads[2])


attached.defjvp(_derivative, symbolic_zeros=True)


def _loads(numbers: Numbers, topology: Topology, modes: Modes) -> tuple[Vectors, Vectors, Inertia]:
    """`(K - lambda M) shape`, `M shape` and the inertia."""
    moving = jnp.hstack([modes.shapes, topology.translations()])
    elastic, inertial = products(topology, numbers, modes.shapes, moving)
    return elastic - inertial[:, :-3] * modes.eigenvalues, inertial[:, :-3], inertial[:, -3:]


@partial(jax.jit, static_argnums=(4, 6))
def _change(
    modes: Modes,
    inertia: Inertia,
    loads: tuple[Vectors, Vectors, Inertia],
    beyond: Vectors,
    kept: int,
    held: Array,
    free: int,
) -> Modes:
    (eigenvalues, shapes, participation), (unbalanced, by_mass, by_inertia) = modes, loads
    index = jnp.arange(len(eigenvalues))
    # A mode does not turn into itself, nor into a twin that the count of modes left out.
    parted = (index < kept)[:, None] != (index < kept)
    idle = repeated(jax.lax.stop_gradient(eigenvalues)) & parted | (index[:, None] == index)
    coupling = shapes.T @ unbalanced
    turning = jnp.where(idle, 0, coupling / jnp.where(idle, 1, eigenvalues - eigenvalues[:, None]))
    # Its symmetric part is known from the mass. Taking that cancels the large terms of close modes
    # before they meet the round-off of the matrices.
    mixing = (turning - turning.T - by_mass.T @ shapes) / 2 * (index < held)[:, None]
    # A group that runs past the spare modes may have twins that are not known.
    cut = (kept < held) & (held == len(index)) & (len(index) < free)
    known = jnp.where(cut, jnp.nan, index < held)
    return Modes(
        jnp.diag(coupling) * known,
        (shapes @ mixing - beyond) * known,
        (mixing.T @ participation + shapes.T @ by_inertia - beyond.T @ inertia) * known[:, None],
    )


@dataclass(frozen=True)
class _Beyond:
    """For each column, the inverse of `K - lambda M` among the modes after those that are held."""

    host: Host

    def __call__(self, state: _State, loads: Vectors) -> Vectors:
        modes, _, held, basis = state.found
        if basis is not None:
            return dense_modes.solve_beyond(*basis, modes.eigenvalues, held, loads)
        arrays = modes.eigenvalues, modes.shapes, held, loads
        return self.host.run(sparse_modes.solve_beyond, [loads.shape], state.numbers, *arrays)[0]

    def change(
        self, state: _State, tangents: _State, loads: Vectors, solution: Vectors
    ) -> tuple[Vectors, Vectors]:
        constants = self.host.topology, state.modes.shapes, state.found.held, loads, solution
        return change_in(_conditions, state[:2], tangents[:2], *constants)


def _conditions(
    moving: tuple[Numbers, Modes],
    topology: Topology,
    shapes: Vectors,
    held: Array,
    loads: Vectors,
    solution: Vectors,
) -> tuple[Vectors, Vectors]:
    """The solution balances all of the loads but the held modes' share, and has no part in them."""
    numbers, modes = moving
    shapes = shapes * (jnp.arange(shapes.shape[1]) < held)
    elastic, inertial = products(topology, numbers, solution, jnp.hstack([solution, modes.shapes]))
    of_solution, of_shapes = jnp.split(inertial, 2, axis=1)
    balance = elastic - of_solution * modes.eigenvalues + of_shapes @ (shapes.T @ loads)
    return balance, shapes @ (of_shapes.T @ solution)
