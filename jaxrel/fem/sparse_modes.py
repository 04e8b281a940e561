"""Modes by block Lanczos, shifted and inverted about zero, and the solves for their derivatives."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxrel.core.errors import InputError
from jaxrel.fem.cholesky import Block
from jaxrel.fem.host import Factored
from jaxrel.fem.repeated_modes import MASSLESS, SAME_GROUP

_SOLVE_TOLERANCE = 1e-9
_MOST_STEPS = 1000

Operator = Callable[[Block], Block]
Values = Float[np.ndarray, " value"]

_BLOCK = 12
_TOLERANCE = 1e-11  # of a residual, over its eigenvalue
_ROUND_OFF = 1e-15


def lowest_modes(
    system: Factored, wanted: int, spare: int, count: int | None
) -> tuple[Values, Block, Float[np.ndarray, "dof 3"]]:
    """The values `1 / omega^2`, shapes of unit stiffness, and the load of a unit acceleration.

    With no `count` there are as many as whole groups and the `spare` ones make.
    """
    if not system.mass.count_nonzero():
        raise InputError("nothing that is free to move has mass. Give the materials a density.")
    values, vectors = largest_pairs(system.flexibility, len(system.rows), wanted, spare)
    if (found := np.sum(values > MASSLESS * values[0])) < wanted:
        raise InputError(
            f"{wanted} modes were asked for, but the model has only {found}: its other degrees of "
            "freedom have no mass that shows above round-off. Ask for fewer modes."
        )
    shapes = system.spread(system.factor.backward(vectors[:, :count]))
    return values[:count], shapes, system.inertia


def solve_beyond(
    system: Factored, eigenvalues: Values, shapes: Block, held: np.ndarray, loads: Block
) -> tuple[Block]:
    """For each of the first `held` columns, `inv(K - lambda_i M) load_i` among the later modes.

    There the matrix is positive definite, so conjugate gradients serve, with the factor of K and
    the spare modes as their preconditioner. A column that does not converge is NaN.
    """
    known = system.factor.forward(system.mass @ shapes[system.rows]) * np.sqrt(eigenvalues)
    exact, spare = known[:, :held], known[:, held:]
    shifts = eigenvalues[:held]
    boost = shifts / (eigenvalues[held:, None] - shifts)

    def beyond(vectors: Block) -> Block:
        vectors -= exact @ (exact.T @ vectors)
        return vectors

    residual = system.factor.forward(loads[system.rows, :held])
    goal = _SOLVE_TOLERANCE**2 * _dots(residual, residual)
    residual = beyond(residual)
    solution, step = np.zeros_like(residual), np.zeros_like(residual)
    live, previous = np.arange(len(shifts)), np.ones(len(shifts))
    for _ in range(_MOST_STEPS):
        if not (going := ~(_dots(residual, residual) <= goal[live])).all():
            live, previous = live[going], previous[going]
            residual, step = residual.compress(going, axis=1), step.compress(going, axis=1)
        if not len(live) or not np.isfinite(previous).all():
            break
        guess = residual + spare @ (boost[:, live] * (spare.T @ residual))
        size = _dots(residual, guess)
        step, previous = beyond(guess + step * (size / previous)), size
        image = step - shifts[live] * system.flexibility(step)
        length = size / _dots(step, image)
        solution[:, live] += length * step
        residual = beyond(residual - length * image)
    solution[:, live] = np.nan
    solution = system.spread(system.factor.backward(solution))
    return (np.pad(solution, [(0, 0), (0, loads.shape[1] - held)]),)


def _dots(left: Block, right: Block) -> Values:
    return np.einsum("dc,dc->c", left, right)


def largest_pairs(operator: Operator, size: int, wanted: int, spare: int) -> tuple[Values, Block]:
    """The `wanted` pairs, the rest of the last one's group, and `spare` rough pairs after those.

    A block finds as many copies of a repeated eigenvalue as it has vectors. So a group that fills
    it may have more members, and the search is then made again with a wider block.
    """
    width = _BLOCK
    while True:
        values, vectors, whole = _search(operator, size, wanted, spare, min(width, size))
        ends = np.flatnonzero(np.r_[True, _apart(values[:whole]), True])
        if np.diff(ends).max() < width or width >= size:
            return values, vectors
        width *= 2


def _apart(values: Values) -> np.ndarray:
    return (values[:-1] > values[1:] * (1 + SAME_GROUP)) | (values[1:] <= MASSLESS * values[0])


def _search(
    operator: Operator, size: int, wanted: int, spare: int, width: int
) -> tuple[Values, Block, int]:
    random = np.random.default_rng(0)
    most = min(size, 20 * wanted + 100 * width)
    basis, projected = np.empty((0, size)), np.empty((0, 0))
    block, used, checked = np.linalg.qr(random.normal(size=(size, width)))[0], 0, 0
    while True:
        last = slice(used, used + block.shape[1])
        if last.stop > len(basis):
            basis, projected = _enlarged(
                basis, projected, min(most, used + 4 * wanted + 16 * width)
            )
        basis[last], used = block.T, last.stop
        image = operator(block)
        projected[last, :used] = (overlap := basis[:used] @ image).T
        image -= (overlap.T @ basis[:used]).T
        if used == most or used >= max(wanted + spare, 1.04 * checked):
            checked = used
            values, mixes = (a[..., ::-1] for a in np.linalg.eigh(projected[:used, :used]))
            whole = wanted + int(np.append(_apart(values)[wanted - 1 :], True).argmax())
            residuals = np.linalg.norm(np.linalg.qr(image, "r") @ mixes[last], axis=0)
            if used == size or _converged(values, residuals, whole):
                kept = min(whole + spare, used)
                return values[:kept], (mixes[:, :kept].T @ basis[:used]).T, whole
        if used == most:
            raise InputError(
                f"the lowest {wanted} modes did not converge, as very many lie close together. "
                "Ask for more modes, or for fewer."
            )
        block = _next_block(image, basis[:used], np.abs(overlap).max(), random)[:, : most - used]


def _enlarged(basis: Block, projected: Block, count: int) -> tuple[Block, Block]:
    larger = np.empty((count, basis.shape[1]))
    larger[: len(basis)] = basis
    return larger, np.pad(projected, (0, count - len(projected)))


def _converged(values: Values, residuals: Values, whole: int) -> bool:
    """The pair after the last must be good enough to show that it is not of the same group."""
    if whole == len(values):
        return False
    floor = _ROUND_OFF * values[0]
    clear = residuals[whole] <= 0.01 * (values[whole - 1] - values[whole]) + floor
    return bool(clear and (residuals[:whole] <= _TOLERANCE * values[:whole] + floor).all())


def _next_block(image: Block, basis: Block, scale: float, random: np.random.Generator) -> Block:
    """Where the image holds nothing new, as it may if few nodes have mass, start afresh."""
    block, sizes, _ = np.linalg.svd(image, full_matrices=False)
    block, sizes = (a[..., : len(image) - len(basis)] for a in (block, sizes))
    spent = sizes <= _ROUND_OFF * scale
    block[:, spent] = random.normal(size=(len(block), spent.sum()))
    for _ in range(1 if sizes[-1] > 1e-8 * scale else 2):
        block = np.linalg.qr(block - ((basis @ block).T @ basis).T)[0]
    return block
