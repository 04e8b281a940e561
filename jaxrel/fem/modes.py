"""`solve_modes`: from a structure to a `ModalModel`, with the terms of any supports that move
separately and of any patterns of loads."""

from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import on_host, whole_number
from jaxrel.core.boundary import refuse_if
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.names import known_name
from jaxrel.core.types import ArrayLike
from jaxrel.fem.eigen import differentiable_modes
from jaxrel.fem.host import Host
from jaxrel.fem.locations import Locations, locate, mesh_of, recover
from jaxrel.fem.matrices import Vectors, mass_times, total_mass
from jaxrel.fem.model import Springs, Structure
from jaxrel.fem.numbering import Numbers, Topology, take_apart
from jaxrel.fem.repeated_modes import Modes
from jaxrel.fem.static import Loading, equilibrium, static_loading
from jaxrel.structures.influence import Influence
from jaxrel.structures.labels import LocationSet
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.rigid import elastic_modes

Named = Mapping[str, ArrayLike]

_SOLVERS = ("sparse", "dense")
_MOST_DENSE = 300  # degrees of freedom


class Patterns(NamedTuple):
    supports: dict[str, Loading]
    loads: dict[str, Loading]


def _read_patterns(
    structure: Structure, topology: Topology, supports: Named | None, loads: Named | None
) -> Patterns:
    def named(given: Named | None, name: str, argument: str) -> dict[str, Loading]:
        if not isinstance(given, Mapping | None):
            raise InputError(f"{name} must map names to (nodes, 3) or (nodes, 6) arrays.")
        found = {}
        for key, pattern in (given or {}).items():
            with located(f"{name} {key!r}"):
                found[str(key)] = one = static_loading(structure, topology, **{argument: pattern})
                idle = ~(on_host(one.forces).any() | on_host(one.motion).any())
                refuse_if(idle, "it is zero at every node. Check how its nodes were chosen.")
        return found

    return Patterns(named(supports, "supports", "support_motion"), named(loads, "loads", "loads"))


def _influences(
    host: Host, locations: Locations, numbers: Numbers, shapes: Vectors, patterns: Patterns
) -> dict[str, dict[str, Influence]]:
    """`supports` and `loads` for a `ModalModel`, by one static solve for each."""
    loadings = [*patterns.supports.values(), *patterns.loads.values()]
    if not loadings:
        return {}
    static = jnp.hstack([equilibrium(host, numbers, loading) for loading in loadings])
    fields = recover(host.topology, locations, numbers, static)[:3]
    modal = [loading.forces @ shapes for loading in patterns.loads.values()]
    if count := len(patterns.supports):
        modal = [*_mass_products(host.topology, numbers, static[:, :count], shapes), *modal]
    found = [
        Influence(row, *jax.tree.map(itemgetter(np.s_[:, column]), fields))
        for column, row in enumerate(modal)
    ]
    return {
        "supports": dict(zip(patterns.supports, found[:count], strict=True)),
        "loads": dict(zip(patterns.loads, found[count:], strict=True)),
    }


@jax.jit
def _mass_products(
    topology: Topology, numbers: Numbers, left: Vectors, right: Vectors
) -> Float[Array, "left right"]:
    return mass_times(topology, numbers, left).T @ right


def solve_modes(
    structure: Structure,
    modes: int = 20,
    *,
    stress_at: str = "nodes",
    solver: str | None = None,
    supports: Named | None = None,
    loads: Named | None = None,
) -> ModalModel:
    """The lowest modes of a structure on its supports. They are differentiable.

    Args:
        modes: how many. If the last shares its frequency with the next, those are added too,
            except under `jit` or `vmap`.
        stress_at: "nodes" or "elements" (their centres). A shell has both fibres at each. Each
            spring has its "force".
        solver: "sparse", on the host, or "dense", wholly in JAX. By default it is dense up to 300
            degrees of freedom.
        supports: for random vibration, supports that may move by themselves. Each is named, and
            is the `support_motion` of `solve_static` for a unit of its input.
        loads: likewise, named patterns of forces and moments, each (nodes, 3) or (nodes, 6).
    """
    wanted = whole_number(modes, "modes", 1)
    if solver is not None:
        solver = known_name("solver", solver, _SOLVERS)
    topology, labels, numbers = take_apart(structure)
    locations, free = locate(topology, labels, stress_at), len(topology.free)
    if wanted > free:
        raise InputError(
            f"{wanted} modes were asked for, but the model has only {free} free degrees of "
            "freedom. Ask for fewer modes, or refine the mesh."
        )
    dense = topology.size <= _MOST_DENSE if solver is None else solver == "dense"
    host, patterns = Host(topology, labels), _read_patterns(structure, topology, supports, loads)
    found = differentiable_modes(host, numbers, wanted, dense)
    inputs = _influences(host, locations, numbers, found.shapes, patterns)
    return modal_model(structure, topology, locations, numbers, found, wanted, **inputs)


def modal_model(
    structure: Structure,
    topology: Topology,
    locations: Locations,
    numbers: Numbers,
    found: Modes,
    wanted: int,
    supports: Mapping[str, Influence] | None = None,
    loads: Mapping[str, Influence] | None = None,
) -> ModalModel:
    stress, responses, shapes, points = recover(topology, locations, numbers, found.shapes)
    frequencies, mass = _totals(topology, numbers, found.eigenvalues)
    of_springs, beside = locations.kind == "spring", locations.springs
    apart = {"force": LocationSet(beside.ids, beside.parts, beside.kind)} if beside else None
    return ModalModel(
        frequencies,
        found.participation,
        stress,
        units=structure.units,
        responses=responses,
        response_locations=apart,
        part=locations.parts,
        ids=locations.ids,
        fibres=locations.fibres if locations.fibres.any() else None,
        kind=locations.kind,
        total_mass=mass,
        shapes=shapes,
        supports=supports,
        loads=loads,
        mesh=None if of_springs else mesh_of(topology, locations, points),
        complete=len(frequencies) == len(topology.free),
        grounded=True,
        notes=[*_loose(frequencies), *_notes(structure, wanted, len(frequencies), of_springs)],
    )


@jax.jit
def _totals(topology: Topology, numbers: Numbers, eigenvalues: Array) -> tuple[Array, Array]:
    return jnp.sqrt(eigenvalues) / (2 * jnp.pi), total_mass(topology, numbers)


def _loose(frequencies: Array) -> Iterator[Note]:
    """Rounded coordinates bend a line of hinges, which gives it some stiffness."""
    if elastic_modes(frequencies, np.arange(len(frequencies)))[1]:
        yield Note(
            "nearly-unrestrained",
            "The lowest modes are below 1 Hz, and 10,000 times lower than the rest. Unless the "
            "suspension is that soft, the model is a mechanism, such as a hinge, that rounded "
            "coordinates hide, and a shock then hardly loads it. Check the restraints.",
        )


def _notes(structure: Structure, wanted: int, found: int, of_springs: bool) -> Iterator[Note]:
    if found > wanted:
        yield Note(
            "modes-added",
            f"Mode {wanted} shares its frequency with the next, so {found} modes were kept: part "
            f"of such a group has no definite axes. Ask for {found} to get the same under jit or "
            "vmap.",
        )
    springs = sum(len(block.nodes) for block in structure.blocks if isinstance(block, Springs))
    if springs and not of_springs:
        yield Note("skipped-elements", f"{springs} springs have no stress, and were not checked.")
