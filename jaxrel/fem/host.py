"""The structure assembled and factorised on the host, the errors that show only there, and the
bridge to it from JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float, PyTree
from scipy import sparse

from jaxrel.core.arrays import is_traced
from jaxrel.core.errors import InputError
from jaxrel.fem.cholesky import Block, Cholesky, dissect
from jaxrel.fem.matrices import Matrices, element_matrices
from jaxrel.fem.model import Frozen
from jaxrel.fem.numbering import DOF_NAMES, Labels, Numbers, Topology

# A motion's strain energy, over what the diagonal alone would store, that round-off can give.
LOOSE = 1e-14

_CHUNK_ENTRIES = 4_000_000

Job = Callable[..., tuple]


class Factored:
    """`factor` and `mass` are of the free degrees of freedom, in the order that `rows` lists."""

    def __init__(
        self,
        topology: Topology,
        labels: Labels,
        points: Float[np.ndarray, "node 3"],
        matrices: Matrices,
    ) -> None:
        _check_elements(topology, labels, matrices)
        self.whole_stiffness = _assemble(topology, [pair[0] for pair in matrices])
        whole_mass = _assemble(topology, [pair[1] for pair in matrices])
        self.inertia = whole_mass @ topology.translations()  # with the coupling to the supports
        self.rows, tree = _elimination(topology, points)
        self.mass = whole_mass[self.rows][:, self.rows]
        stiffness = self.whole_stiffness[self.rows][:, self.rows]
        outcome = _factor_or_loose_row(stiffness, tree)
        if not isinstance(outcome, Cholesky):
            raise _unrestrained(topology, labels, self.rows[outcome])
        self.factor = outcome

    def flexibility(self, vectors: Block) -> Block:
        """`inv(L) M inv(L')`: symmetric even if M is singular, with eigenvalues `1 / omega^2`."""
        return self.factor.forward(self.mass @ self.factor.backward(vectors))

    def spread(self, vectors: Block) -> Block:
        """Over every degree of freedom, with zeros at the supports."""
        whole = np.zeros((len(self.inertia), vectors.shape[1]))
        whole[self.rows] = vectors
        return whole


def _check_properties(topology: Topology, labels: Labels, properties: tuple) -> None:
    """A block checks its own, unless they are traced or have been put in by `tree_at`."""
    for row, batch in enumerate(topology.batches):
        sound = batch.element.admits(np.asarray(properties[row]).T)
        _require(sound, labels, row, f"needs {batch.element.needs}")


def _check_elements(topology: Topology, labels: Labels, matrices: Matrices) -> None:
    for row, (batch, pair) in enumerate(zip(topology.batches, matrices, strict=True)):
        sound = np.isfinite(sum(np.einsum("eii->e", stack) for stack in pair))
        _require(sound, labels, row, batch.element.fault)


def _require(sound: np.ndarray, labels: Labels, batch: int, fault: str) -> None:
    if len(bad := np.flatnonzero(~sound)):
        part, number = str(labels.parts[batch][bad[0]]), labels.ids[batch][bad[0]]
        discrete = part in (f"spring {number}", f"mass {number}")
        name = part if discrete else f"element {number} of part {part!r}"
        others = f" It is the first of {len(bad)}." if len(bad) > 1 else ""
        raise InputError(f"{name} {fault}.{others}")


def _assemble(topology: Topology, stacks: list) -> sparse.csr_array:
    total = sparse.csr_array((topology.size, topology.size))
    for batch, stack in zip(topology.batches, stacks, strict=True):
        width = batch.dofs.shape[1]
        step = _CHUNK_ENTRIES // width**2
        for start in range(0, len(stack), step):
            dofs = batch.dofs[start : start + step].astype(np.int32)
            values = np.asarray(stack)[start : start + step].ravel()
            rows, columns = np.repeat(dofs, width), np.tile(dofs, width).ravel()
            kept = values != 0
            total += sparse.csr_array((values[kept], (rows[kept], columns[kept])), total.shape)
    return total


def _elimination(topology: Topology, points: np.ndarray) -> tuple[np.ndarray, list]:
    """The free degrees of freedom in order, and the fronts that they fall into."""
    nodes, owner, counts = np.unique(
        topology.dof_node[topology.free], return_inverse=True, return_counts=True
    )
    graph = sparse.csr_array((len(nodes), len(nodes)))
    for batch in topology.batches:
        starts = np.arange(0, batch.nodes.size + 1, batch.nodes.shape[1])
        entries = (np.ones(batch.nodes.size), batch.nodes.flatten(), starts)
        incidence = sparse.csr_array(entries, (len(batch.nodes), len(points)))[:, nodes]
        graph += incidence.T @ incidence
    tree = dissect(graph, points[nodes])
    rank = np.argsort(np.concatenate([separator.nodes for separator in tree]))
    rows = topology.free[np.argsort(rank[owner], kind="stable")]
    return rows, [(int(counts[members].sum()), children) for members, children in tree]


def _factor_or_loose_row(stiffness: sparse.csr_array, tree: list) -> Cholesky | int:
    """Round-off can leave a mechanism positive pivots, so its softest motion is what tells."""
    diagonal = stiffness.diagonal()
    if not (diagonal > 0).all():
        return int(diagonal.argmin())
    for shift in (0, 1e-11, 1e-6):
        try:
            shifted = stiffness + sparse.diags_array(shift * diagonal) if shift else stiffness
            factor = Cholesky(shifted, tree)
        except np.linalg.LinAlgError:
            continue
        if not len(diagonal):
            return factor
        motion = np.random.default_rng(0).normal(size=len(diagonal)) / np.sqrt(diagonal)
        for _ in range(2):
            motion = factor.solve((diagonal * motion)[:, None])[:, 0]
            motion /= np.sqrt(diagonal @ motion**2)
        held = not shift and motion @ (stiffness @ motion) > LOOSE
        return factor if held else int(np.argmax(diagonal * motion**2))
    raise InputError("the stiffness is negative. Check the materials, thicknesses and springs.")


def _unrestrained(topology: Topology, labels: Labels, dof: int) -> InputError:
    node, way = labels.node_ids[topology.dof_node[dof]], DOF_NAMES[topology.dof_axis[dof]]
    if len(topology.free) == topology.size:
        cause = "No node is fixed: restrain the nodes at which the structure is mounted."
    else:
        cause = (
            "Add restraints, and look for parts that share no nodes, or only a hinge, for "
            "directions that no spring holds, and for reduced bricks in a single row."
        )
    return InputError(
        f"the model is unrestrained or a mechanism: node {node} can move {way} with no strain "
        f"that shows above round-off. {cause}"
    )


class Host:
    """Runs jobs on a structure's factorisation, and keeps the last for the derivative to reuse.

    Hosts of one topology are equal, so that code which was compiled for one serves the others.
    """

    def __init__(self, topology: Topology, labels: Labels) -> None:
        self.topology, self.labels = topology, labels
        self._last: tuple[bytes, Factored] | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Host) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple:
        leaves, structure = jax.tree.flatten(self.topology)
        return structure, *map(Frozen, leaves)

    def run(self, job: Job, shapes: list, numbers: Numbers, *arrays: PyTree) -> tuple:
        """`job(factored, *arrays)`, a tuple of arrays. Under `jit` or `vmap` they must have these
        `shapes`, and bad input makes them NaN."""
        if not is_traced(numbers, arrays):
            system = self._factored(numbers, lambda: element_matrices(self.topology, numbers))
            return job(system, *jax.tree.map(np.asarray, arrays))
        results = tuple(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)
        operands = numbers, element_matrices(self.topology, numbers), arrays
        callback = _Callback(self, job, tuple(shapes))
        return jax.pure_callback(callback, results, *operands, vmap_method="sequential")

    def _factored(self, numbers: Numbers, matrices: Callable[[], Matrices]) -> Factored:
        key = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(numbers))
        last = self._last
        if last is None or last[0] != key:
            last = self._last = None  # frees its memory before the next is made
            _check_properties(self.topology, self.labels, numbers.properties)
            stacks = jax.tree.map(np.asarray, matrices())
            factored = Factored(self.topology, self.labels, np.asarray(numbers.points), stacks)
            last = self._last = key, factored
        return last[1]


@dataclass(frozen=True)
class _Callback:
    host: Host
    job: Job
    shapes: tuple

    def __call__(self, numbers: Numbers, matrices: Matrices, arrays: PyTree) -> tuple:
        try:
            system = self.host._factored(numbers, lambda: matrices)
            return tuple(self.job(system, *jax.tree.map(np.asarray, arrays)))
        except InputError:
            return tuple(np.full(shape, np.nan) for shape in self.shapes)
