"""The description of a structure. Its numbers may be traced; its topology is static."""

import hashlib
from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import finite, non_negative, one_or_each, positive, require, single
from jaxrel.core.errors import InputError, located
from jaxrel.core.foreign import native
from jaxrel.core.names import known_name
from jaxrel.core.types import ArrayLike, Direction
from jaxrel.core.units import system_name
from jaxrel.fem.elements import KINDS, integrations
from jaxrel.fem.elements.base import Continuum
from jaxrel.structures.direction import unit_vector


class Frozen:
    """A read-only array that compares and hashes by its content, so it can be a static field."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.array(values, order="C")
        self.values.flags.writeable = False
        digest = hashlib.sha256(self.values.tobytes()).digest()
        self._key = (self.values.shape, self.values.dtype.str, digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"{self.values.dtype}{list(self.values.shape)}"


class Material(eqx.Module):
    """An isotropic, linear elastic material, in the structure's units."""

    youngs_modulus: Float[Array, ""]
    poissons_ratio: Float[Array, ""]
    density: Float[Array, ""]

    def __init__(
        self, youngs_modulus: ArrayLike, poissons_ratio: ArrayLike, density: ArrayLike
    ) -> None:
        self.youngs_modulus = single(positive(youngs_modulus, "youngs_modulus"), "youngs_modulus")
        self.poissons_ratio = single(finite(poissons_ratio, "poissons_ratio"), "poissons_ratio")
        self.density = single(non_negative(density, "density"), "density")
        rule = "above -1 and below 0.5"
        require(self.poissons_ratio, lambda x: (x > -1) & (x < 0.5), "poissons_ratio", rule)


class Elements(eqx.Module):
    """A block of elements of one kind and one material.

    Args:
        kind: "hex8", "hex20", "tet10" or "shell4".
        nodes: (elements, nodes) rows of the structure's points, from 0, in the order of VTK,
            which is also that of an Abaqus deck.
        material: a `Material`.
        part: the part's name. Several blocks may share one.
        thickness: of a shell: one number, or one for each element.
        ids: each element's number. By default elements count from 1 through the structure.
        integration: for "hex8", "enhanced" (incompatible modes, as C3D8I) or "full" (C3D8, which
            locks in bending); for "hex20", "full" (C3D20) or "reduced" (C3D20R). The first of
            each is the default.
    """

    material: Material
    thickness: Float[Array, "*element"] | None
    kind: str = eqx.field(static=True)
    part: str = eqx.field(static=True)
    integration: str = eqx.field(static=True)
    _nodes: Frozen = eqx.field(static=True)
    _ids: Frozen | None = eqx.field(static=True)

    def __init__(
        self,
        kind: str,
        nodes: ArrayLike,
        material: Material | None = None,
        *,
        part: str = "model",
        thickness: ArrayLike | None = None,
        ids: ArrayLike | None = None,
        integration: str | None = None,
    ) -> None:
        with located(f"part {part!r}"):
            kind = known_name("kind of element", kind, dict.fromkeys(k.name for k in KINDS))
            if not isinstance(material, Material):
                raise InputError(
                    "it has no material. Give it a Material(youngs_modulus, poissons_ratio, "
                    "density)."
                )
            choices = integrations(kind)
            integration = next(iter(choices)) if integration is None else integration
            integration = known_name(f"integration of {kind}", integration, choices)
            cell = choices[integration].cell
            if (thickness is None) == cell.is_flat:
                raise InputError("a shell needs a thickness, and a solid takes none.")
            self._nodes = _rows(nodes, (cell.node_count,))
            self._ids = _numbers(ids, len(self.nodes), "ids")
            self.thickness = None
            if thickness is not None:
                thickness = positive(thickness, "thickness")
                self.thickness = one_or_each(thickness, len(self.nodes), "thickness", "element")
        self.kind, self.part, self.material = kind, str(part), material
        self.integration = integration

    @property
    def element(self) -> Continuum:
        """The solver's formulation of this kind."""
        return integrations(self.kind)[self.integration]

    @property
    def nodes(self) -> Int[np.ndarray, "element node"]:
        return self._nodes.values

    @property
    def ids(self) -> Int[np.ndarray, " element"] | None:
        return None if self._ids is None else self._ids.values


class Springs(eqx.Module):
    """Massless springs that each act along one direction. The criterion "force" judges them.

    Args:
        nodes: rows of the structure's points: (springs, 2) from node to node, or (springs,)
            from a node to the ground, which moves with the supports.
        stiffness: one number, or one for each spring.
        direction: "x", "y", "z", a vector, or (springs, 3). By default a spring between two nodes
            acts along the line that joins them.
    """

    stiffness: Float[Array, "*spring"]
    direction: Float[Array, "*spring 3"] | None
    _nodes: Frozen = eqx.field(static=True)

    def __init__(
        self, nodes: ArrayLike, stiffness: ArrayLike, *, direction: Direction | None = None
    ) -> None:
        self._nodes = _rows(nodes, (1, 2))
        count, ends = self.nodes.shape
        self.stiffness = one_or_each(positive(stiffness, "stiffness"), count, "stiffness", "spring")
        if direction is None and ends == 1:
            raise InputError('a spring to the ground needs a direction, such as "z".')
        if direction is None:
            self.direction = None
        elif isinstance(direction, str):
            self.direction = unit_vector(direction)
        else:
            self.direction = finite(direction, "direction")
            if self.direction.shape not in ((3,), (count, 3)):
                raise InputError(
                    f"direction must be (3,) or ({count}, 3); got {self.direction.shape}."
                )

    @property
    def nodes(self) -> Int[np.ndarray, "spring end"]:
        return self._nodes.values


class PointMasses(eqx.Module):
    """Masses with no rotary inertia.

    Args:
        nodes: (masses,) rows of the structure's points.
        mass: one number for each node, or one that each of them gets.
    """

    mass: Float[Array, "*node"]
    _nodes: Frozen = eqx.field(static=True)

    def __init__(self, nodes: ArrayLike, mass: ArrayLike) -> None:
        self._nodes = _rows(nodes, (1,))
        self.mass = one_or_each(non_negative(mass, "mass"), len(self.nodes), "mass", "node")

    @property
    def nodes(self) -> Int[np.ndarray, "mass 1"]:
        return self._nodes.values


Block = Elements | Springs | PointMasses


class Structure(eqx.Module):
    """A finite-element model on its supports.

    Args:
        points: (nodes, 3). Points that no block uses are ignored.
        blocks: `Elements`, `Springs` and `PointMasses`.
        units: a consistent system, such as "m-kg-s" or "mm-t-s".
        fixed: booleans that say what moves with the supports: (nodes,) to clamp nodes, (nodes, 3)
            for x, y and z, or (nodes, 6) for the rotations about them too, which only shells have.
        node_ids: each node's number; by default they count from 1.
    """

    points: Float[Array, "node 3"]
    blocks: tuple[Block, ...]
    units: str = eqx.field(static=True)
    _fixed: Frozen = eqx.field(static=True)
    _node_ids: Frozen | None = eqx.field(static=True)

    def __init__(
        self,
        points: ArrayLike,
        blocks: Block | Sequence[Block],
        *,
        units: str,
        fixed: ArrayLike | None = None,
        node_ids: ArrayLike | None = None,
    ) -> None:
        units = system_name(units)
        self.points, self.units = finite(points, "points"), units
        if self.points.ndim != 2 or self.points.shape[1] != 3:
            raise InputError(f"points must have the shape (nodes, 3); got {self.points.shape}.")
        count = len(self.points)
        self.blocks = tuple(blocks) if isinstance(blocks, Sequence) else (blocks,)
        if not self.blocks or not all(isinstance(block, Block) for block in self.blocks):
            raise InputError("blocks must be a list of Elements, Springs and PointMasses.")
        if (last := max(block.nodes.max() for block in self.blocks)) >= count:
            raise InputError(
                f"a block uses row {last} of the points, but there are {count}. Rows count from 0."
            )
        self._fixed = _restraints(fixed, count)
        self._node_ids = _numbers(node_ids, count, "node_ids")

    @property
    def fixed(self) -> Bool[np.ndarray, "node 6"]:
        return self._fixed.values

    @property
    def node_ids(self) -> Int[np.ndarray, " node"]:
        given = self._node_ids
        return np.arange(1, len(self.fixed) + 1) if given is None else given.values


def _whole(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(native(values))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a regular array that is not traced.") from None
    if not array.size or array.dtype.kind not in "iu":
        raise InputError(f"{name} must be whole numbers; got {array.dtype} {array.shape}.")
    return array.astype(np.int64)


def _rows(nodes: ArrayLike, widths: tuple[int, ...]) -> Frozen:
    rows = _whole(nodes, "nodes")
    rows = rows.reshape(-1, 1) if rows.ndim < 2 and 1 in widths else rows
    if rows.ndim != 2 or rows.shape[1] not in widths:
        wanted = " or ".join(f"(n, {width})" for width in widths)
        raise InputError(f"nodes must have the shape {wanted}; got {rows.shape}.")
    require(rows, lambda row: row >= 0, "nodes", "rows of the points, from 0")
    return Frozen(rows)


def _numbers(ids: ArrayLike | None, count: int, name: str) -> Frozen | None:
    if ids is None:
        return None
    numbers = _whole(ids, name)
    if numbers.shape != (count,):
        raise InputError(f"{name} must be {count} whole numbers; got the shape {numbers.shape}.")
    return Frozen(numbers)


def _restraints(fixed: ArrayLike | None, count: int) -> Frozen:
    try:
        given = np.zeros(count, bool) if fixed is None else np.asarray(native(fixed))
    except (TypeError, ValueError):
        raise InputError("fixed must not be traced. Choose the nodes on plain points.") from None
    if given.dtype != bool or given.shape not in ((count,), (count, 3), (count, 6)):
        raise InputError(
            f"fixed must be booleans of the shape ({count},), ({count}, 3) or ({count}, 6), such "
            f"as points[:, 0] == 0; got {given.dtype} {given.shape}."
        )
    if given.ndim == 1:
        return Frozen(np.repeat(given[:, None], 6, axis=1))
    return Frozen(np.pad(given, [(0, 0), (0, 6 - len(given.T))]))
