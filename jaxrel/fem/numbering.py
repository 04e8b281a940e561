"""A structure as the solver takes it: its whole numbers apart from its real ones."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.errors import InputError
from jaxrel.fem.elements.base import Element
from jaxrel.fem.elements.discrete import POINT_MASS, Spring
from jaxrel.fem.model import Block, Elements, PointMasses, Springs, Structure

DOF_NAMES = ("along x", "along y", "along z", "about x", "about y", "about z")


class Batch(eqx.Module):
    """Every element of one kind, whatever its block, so that each kind compiles once."""

    element: Element = eqx.field(static=True)
    nodes: Int[np.ndarray, "element node"]
    dofs: Int[np.ndarray, "element dof"]


class Topology(eqx.Module):
    """Degrees of freedom count node by node, the restrained ones too."""

    batches: tuple[Batch, ...]
    dof_node: Int[np.ndarray, " dof"]
    dof_axis: Int[np.ndarray, " dof"]
    free: Int[np.ndarray, " free"]

    @property
    def size(self) -> int:
        return len(self.dof_node)

    def translations(self) -> Float[np.ndarray, "dof 3"]:
        """The rigid motion of the structure and its supports along each axis."""
        return (self.dof_axis[:, None] == np.arange(3)) * 1.0


class Labels(NamedTuple):
    """What users call things. There is an array of parts, and one of ids, for each batch."""

    node_ids: Int[np.ndarray, " node"]
    parts: tuple[np.ndarray, ...]
    ids: tuple[np.ndarray, ...]


class Numbers(NamedTuple):
    """All that has a derivative."""

    points: Float[Array, "node 3"]
    properties: tuple[Float[Array, "element property"], ...]


def take_apart(structure: Structure) -> tuple[Topology, Labels, Numbers]:
    if not isinstance(structure, Structure):
        raise InputError(f"structure must be a Structure; got {type(structure).__name__}.")
    if jnp.result_type(float) != np.float64:
        raise InputError(
            "finite elements need double precision, since round-off in single swamps the bending "
            "stiffness of a slender part. Unset JAX_ENABLE_X64, or set it to 1."
        )
    blocks, fixed = structure.blocks, structure.fixed
    kinds: dict[Element, list[int]] = {}
    for row, block in enumerate(blocks):
        kinds.setdefault(_element_of(block), []).append(row)

    def joined(arrays: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        return tuple(np.concatenate([arrays[row] for row in rows]) for rows in kinds.values())

    nodes = joined([block.nodes for block in blocks])
    topology = _number(dict(zip(kinds, nodes, strict=True)), fixed)
    parts, ids = _names(blocks)
    columns = [[_columns(blocks[row], fixed) for row in rows] for rows in kinds.values()]
    numbers = Numbers(structure.points, _tabulate(columns))
    return topology, Labels(structure.node_ids, joined(parts), joined(ids)), numbers


def _element_of(block: Block) -> Element:
    if isinstance(block, Springs):
        return Spring(block.nodes.shape[1], axial=block.direction is None)
    if isinstance(block, PointMasses):
        return POINT_MASS
    return block.element


def _number(kinds: dict[Element, np.ndarray], fixed: Bool[np.ndarray, "node 6"]) -> Topology:
    present = np.zeros_like(fixed)
    for element, nodes in kinds.items():
        present[nodes, : element.dofs_per_node] = True
    table = np.cumsum(present).reshape(present.shape) - 1
    batches = tuple(
        Batch(element, nodes, table[nodes, : element.dofs_per_node].reshape(len(nodes), -1))
        for element, nodes in kinds.items()
    )
    dof_node, dof_axis = np.nonzero(present)
    return Topology(batches, dof_node, dof_axis, np.flatnonzero(~fixed[present]))


def _names(blocks: tuple[Block, ...]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Elements, springs and masses each count from 1. As in a chain, a spring is its own part."""
    counted: dict[type, int] = {}
    parts, ids = [], []
    for block in blocks:
        numbers = counted.get(type(block), 0) + 1 + np.arange(len(block.nodes))
        counted[type(block)] = numbers[-1]
        if isinstance(block, Elements):
            parts.append(np.full(len(numbers), block.part))
            ids.append(numbers if block.ids is None else block.ids)
        else:
            word = "spring" if isinstance(block, Springs) else "mass"
            parts.append(np.array([f"{word} {number}" for number in numbers]))
            ids.append(numbers)
    return parts, ids


def _columns(block: Block, fixed: np.ndarray) -> tuple[np.ndarray, list[Array], Array | None]:
    """A factor for each element and property, the scalar properties, and any vector after them."""
    if isinstance(block, PointMasses):
        return 1.0 - fixed[block.nodes[:, 0], :3], [block.mass], None
    ones = np.ones((len(block.nodes), 1))
    if isinstance(block, Springs):
        return ones, [block.stiffness], block.direction
    material = block.material
    scalars = [material.youngs_modulus, material.poissons_ratio, material.density, block.thickness]
    return ones, [value for value in scalars if value is not None], None


@jax.jit
def _tabulate(batches: list[list[tuple]]) -> tuple[Array, ...]:
    def table(factor: Array, scalars: list[Array], vector: Array | None) -> Array:
        columns = [jnp.broadcast_to(value, len(factor)) for value in scalars]
        if vector is not None:
            columns.append(jnp.broadcast_to(vector, (len(factor), 3)))
        return factor * jnp.column_stack(columns)

    return tuple(jnp.concatenate([table(*block) for block in blocks]) for blocks in batches)
