"""`solve_static`: a structure under nodal loads, gravity, a spin and the motion of its supports."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import (
    AnyArray,
    array_module,
    finite,
    non_negative,
    plain_values,
    positive,
    single,
)
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import InputError, located
from jaxrel.core.printing import Printed
from jaxrel.core.text import Block, Table
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.core.units import unit_system
from jaxrel.fem.host import Factored, Host
from jaxrel.fem.linear_solve import change_in, linear_solve, without_zeros
from jaxrel.fem.locations import locate, mesh_of, recover
from jaxrel.fem.matrices import Vectors, mass_times, products
from jaxrel.fem.model import Structure
from jaxrel.fem.numbering import DOF_NAMES, Numbers, Topology, take_apart
from jaxrel.structures.direction import unit_vector
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.quantity import COMPONENTS


class Loading(NamedTuple):
    forces: Float[Array | np.ndarray, " dof"]
    motion: Float[Array | np.ndarray, " dof"]
    acceleration: Float[Array | np.ndarray, "3"]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def equilibrium(host: Host, numbers: Numbers, loading: Loading) -> Float[Array, "dof 1"]:
    return jnp.asarray(host.run(_balance, [(host.topology.size, 1)], numbers, loading)[0])


def _derivative(
    host: Host, primals: tuple[Numbers, Loading], tangents: tuple[Numbers, Loading]
) -> tuple[Array, Array]:
    solution = equilibrium(host, *primals)
    moved, unbalanced = change_in(
        _unbalanced, primals, without_zeros(tangents), host.topology, solution, primals[1].motion
    )
    return solution, moved + linear_solve(_Flexibility(host), primals[0], unbalanced)


equilibrium.defjvp(_derivative, symbolic_zeros=True)


def _unbalanced(
    moving: tuple[Numbers, Loading], topology: Topology, solution: Array, motion: Array
) -> tuple[Array, Array]:
    """The supports' motion beyond `motion`, and the load that is left if nothing else moves."""
    numbers, loading = moving
    moved = (loading.motion - motion)[:, None]
    field = (topology.translations() @ loading.acceleration)[:, None]
    elastic, weight = products(topology, numbers, solution + moved, field)
    return moved, loading.forces[:, None] + weight - elastic


@dataclass(frozen=True)
class _Flexibility:
    """The inverse of the stiffness, with the supports at rest."""

    host: Host

    def __call__(self, state: Numbers, loads: Vectors) -> Vectors:
        return self.host.run(_deflection, [loads.shape], state, loads)[0]

    def change(
        self, state: Numbers, tangents: Numbers, loads: Vectors, solution: Vectors
    ) -> tuple[Vectors, float]:
        return change_in(_elastic, state, tangents, self.host.topology, solution), 0.0


def _elastic(numbers: Numbers, topology: Topology, vectors: Vectors) -> Vectors:
    return products(topology, numbers, vectors, vectors[:, :0])[0]


def _deflection(system: Factored, loads: np.ndarray) -> tuple[np.ndarray]:
    return (system.spread(system.factor.solve(loads[system.rows])),)


def _balance(system: Factored, loading: Loading) -> tuple[AnyArray]:
    forces = (loading.forces + system.inertia @ loading.acceleration)[:, None]
    solution = loading.motion[:, None]
    for _ in range(2):  # the second pass takes up the round-off of the first
        solution = solution + _deflection(system, forces - system.whole_stiffness @ solution)[0]
    return (solution,)


class StaticResult(Printed, eqx.Module):
    """A static solution. Its locations are those of `solve_modes` with the same `stress_at`.

    Attributes:
        displacements: of each of the structure's points.
        rotations: of each point, in radians; 0 where there is no shell.
        stress: xx, yy, zz, xy, yz, zx at each location; `None` if there are only springs.
        responses: each spring's "force".
        parts, part_index, ids, fibres, mesh: the locations, as in a `ModalModel`.
    """

    displacements: Float[Array, "node 3"]
    rotations: Float[Array, "node 3"]
    stress: Float[Array, "location 6"] | None
    responses: dict[str, Float[Array, " location"]]
    part_index: Int[np.ndarray, " location"]
    ids: Int[np.ndarray, " location"]
    fibres: Int[np.ndarray, " location"] | None
    mesh: Mesh | None
    parts: tuple[str, ...] = eqx.field(static=True)

    def _blocks(self) -> list[Block]:
        fields = {
            f"displacement {a}": np.asarray(self.displacements)[..., n] for n, a in enumerate("xyz")
        }
        if self.stress is not None:
            fields |= {
                f"stress {c}": np.asarray(self.stress)[..., n] for n, c in enumerate(COMPONENTS)
            }
        fields |= {name: np.asarray(values) for name, values in self.responses.items()}
        rows = [[name, f"{x.min():.5g}", f"{x.max():.5g}"] for name, x in fields.items() if x.size]
        title = f"Static solution at {self.ids.shape[-1]:,} locations, in the structure's units"
        return [title, Table([["", "least", "greatest"], *rows])]


def solve_static(
    structure: Structure,
    *,
    loads: ArrayLike | None = None,
    gravity: Amount | None = None,
    direction: Direction | None = None,
    rpm: ArrayLike | None = None,
    axis: Direction | None = None,
    centre: ArrayLike | None = None,
    support_motion: ArrayLike | None = None,
    stress_at: str = "nodes",
) -> StaticResult:
    """The linear response to all that is given. It is differentiable.

    Args:
        loads: (nodes, 3) forces, or (nodes, 6) with moments.
        gravity: a uniform body load: text such as "1 g", or a number in the structure's units.
        direction: the way in which gravity pulls, such as "-z".
        rpm: a steady spin, in turns a minute. It neither stiffens nor softens the structure.
        axis: that of the spin, such as "z".
        centre: a point on that axis; by default the origin.
        support_motion: (nodes, 3) or (nodes, 6): the displacement of what is fixed, and 0
            elsewhere. The grounded ends of springs stay where they are.
        stress_at: "nodes" or "elements", as in `solve_modes`.
    """
    topology, labels, numbers = take_apart(structure)
    if loads is None and gravity is None and rpm is None and support_motion is None:
        raise InputError("there is no load. Give loads, gravity, rpm or support_motion.")
    locations = locate(topology, labels, stress_at)
    loading = static_loading(structure, topology, loads, support_motion, gravity, direction)
    if any(given is not None for given in (rpm, axis, centre)):
        spin = _spin_forces(topology, numbers, rpm, axis, centre)
        loading = loading._replace(forces=loading.forces + spin)
    solution = equilibrium(Host(topology, labels), numbers, loading)
    stress, responses, _, points = recover(topology, locations, numbers, solution)
    unpacked = _unpack(topology, structure.points, solution, (stress, responses))
    parts = tuple(dict.fromkeys(locations.parts.tolist()))
    of_springs = locations.kind == "spring"
    return StaticResult(  # type: ignore[call-arg]
        *unpacked,
        np.append(0, np.cumsum(locations.parts[1:] != locations.parts[:-1])),
        locations.ids,
        locations.fibres if locations.fibres.any() else None,
        None if of_springs else mesh_of(topology, locations, points),
        parts,
    )


def static_loading(
    structure: Structure,
    topology: Topology,
    loads: ArrayLike | None = None,
    support_motion: ArrayLike | None = None,
    gravity: Amount | None = None,
    direction: Direction | None = None,
) -> Loading:
    present = np.zeros_like(structure.fixed)
    present[topology.dof_node, topology.dof_axis] = True
    no_dof = "no element gives it that degree of freedom. Load a node that has it"
    not_fixed = "it is not fixed that way. Fix it, or give it no motion"
    return Loading(
        _by_dof(structure, topology, loads, "loads", present, no_dof),
        _by_dof(structure, topology, support_motion, "support_motion", structure.fixed, not_fixed),
        _acceleration(gravity, direction, structure.units),
    )


def _by_dof(
    structure: Structure,
    topology: Topology,
    value: ArrayLike | None,
    name: str,
    allowed: Bool[np.ndarray, "node 6"],
    why_not: str,
) -> AnyArray:
    if value is None:
        return np.zeros(topology.size)
    given = finite(value, name)
    if given.shape not in ((len(allowed), 3), (len(allowed), 6)):
        count = len(allowed)
        raise InputError(f"{name} must be ({count}, 3) or ({count}, 6); got {given.shape}.")
    library = array_module(given)
    table = library.pad(library.asarray(given), [(0, 0), (0, 6 - given.shape[1])])

    @host_check
    def check(known: AnyArray) -> None:
        for node, axis in np.argwhere((known != 0) & ~allowed):
            place = f"node {structure.node_ids[node]} {DOF_NAMES[axis]}"
            raise InputError(f"{name} is not zero at {place}, but {why_not}.")

    check(plain_values(table))
    return (table * allowed)[topology.dof_node, topology.dof_axis]


def _acceleration(gravity: Amount | None, direction: Direction | None, units: str) -> AnyArray:
    if gravity is None and direction is None:
        return np.zeros(3)
    if gravity is None or direction is None:
        raise InputError('gravity and direction go together, such as "1 g" and "-z".')
    size = positive(unit_system(units).convert(gravity, "acceleration"), "gravity")
    return single(size, "gravity") * unit_vector(direction)


@jax.jit
def _unpack(topology: Topology, points: Array, solution: Array, fields: tuple) -> tuple:
    table = jnp.zeros((len(points), 6)).at[topology.dof_node, topology.dof_axis].set(solution[:, 0])
    return table[:, :3], table[:, 3:], *jax.tree.map(lambda field: field[:, 0], fields)


def _spin_forces(
    topology: Topology,
    numbers: Numbers,
    rpm: ArrayLike | None,
    axis: Direction | None,
    centre: ArrayLike | None,
) -> Float[Array, " dof"]:
    if rpm is None or axis is None:
        raise InputError('a spin needs both rpm and axis, such as 30000 and "z".')
    point = finite(np.zeros(3) if centre is None else centre, "centre")
    if point.shape != (3,):
        raise InputError(f"centre must be three numbers; got shape {point.shape}.")
    with located("axis"):
        direction = unit_vector(axis)
    return _forces(topology, numbers, single(non_negative(rpm, "rpm"), "rpm"), direction, point)


@jax.jit
def _forces(topology: Topology, numbers: Numbers, rpm: Array, axis: Array, centre: Array) -> Array:
    """The acceleration is linear in position, so the mass matrix turns it into exact loads."""
    arm = numbers.points - centre
    outward = (rpm * np.pi / 30) ** 2 * (arm - jnp.outer(arm @ axis, axis))
    field = jnp.pad(outward, [(0, 0), (0, 3)])[topology.dof_node, topology.dof_axis]
    return mass_times(topology, numbers, field[:, None])[:, 0]
