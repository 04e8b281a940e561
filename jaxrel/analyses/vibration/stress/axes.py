"""One location's stress, on the axes along which its deviator's components are independent.

Squared von Mises stress is then `sum((mean_j + sqrt(variance_j) z_j)^2)`. Eigenvectors have no
derivatives at repeated eigenvalues, so the axes are held still, and a derivative is that of a
covariance which is diagonal on them now but need not stay so.
"""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from jaxrel.core.arrays import epsilon, safe_sqrt

AXES = 5
_HALF_ROOT_THREE, _ROOT_THREE = 3**0.5 / 2, 3**0.5
# Five steps turn every pair of axes once. Jacobi's method converges quadratically in such sweeps.
_STEPS = 5 * 5

Matrix = Float[Array, "5 5"]
Vector = Float[Array, " 5"]


class Axes(eqx.Module):
    """All but `unit` is in units of `unit`, the largest standard deviation.

    `variances` (falling from 1) and `means` have no derivatives. These are in `covariance_change`,
    whose value is zero, and in `moving_means`. A stress that does not vary has a stand-in here.
    """

    unit: Array
    basis: Matrix
    variances: Vector
    means: Vector
    covariance_change: Matrix
    moving_means: Vector
    varies: Bool[Array, ""]
    steady: Array  # the preload's von Mises stress, in the caller's units
    preloaded: bool = eqx.field(static=True)

    @property
    def floor(self) -> Array:
        """The least von Mises stress: that of the preload which no vibration can cancel."""
        return jnp.sqrt(jnp.sum(jnp.where(self.variances == 0, self.means**2, 0.0)))

    @property
    def centre(self) -> Array:
        return jnp.sqrt(jnp.sum(self.means**2))

    def turned(self, moments: Float[Array, "6 6"]) -> Matrix:
        """Second moments of the six components, on these axes."""
        return _on_basis(deviatoric(moments), self.basis) / self.unit**2


def deviator(stress: Sequence[Array] | Array) -> list[Array]:
    """The five combinations of the components whose length is the von Mises stress."""
    xx, yy, zz, *shears = stress
    normal = [((xx - yy) + (xx - zz)) / 2, _HALF_ROOT_THREE * (yy - zz)]
    return normal + [_ROOT_THREE * shear for shear in shears]


def deviatoric(moments: Float[Array, "6 6"]) -> Matrix:
    return jnp.stack(deviator(jnp.stack(deviator(moments), axis=1)), axis=1)


def total(terms: Sequence[Array]) -> Array:
    """A sum, written out."""
    return sum(terms[1:], terms[0])


def product(left: Array, right: Array) -> Array:
    """A matrix product, written out: XLA's own is slow on such short axes."""
    return total([left[:, k, None] * right[k] for k in range(len(right))])


def sum_of(terms: Float[Array, " even"]) -> Array:
    """By halves. XLA would work out the terms of a plain sum inside it, several times slower."""
    half = (len(terms) // 2,)
    return jax.lax.reduce_window(terms, 0.0, jax.lax.add, half, half, "VALID").sum()


def find_axes(covariance: Float[Array, "6 6"], preload: Float[Array, " 6"] | None) -> Axes:
    size = stop_gradient(jnp.trace(covariance))
    size = jnp.where(size > 0, size, 1.0)
    matrix = deviatoric(covariance)
    spectrum, basis = _eigen(stop_gradient(matrix) / size)
    # Round-off must not add an axis: it would rule the far lower tail.
    spectrum = jnp.where(spectrum > 8 * epsilon(), spectrum, 0.0)
    offset = jnp.zeros(AXES) if preload is None else jnp.stack(deviator(preload))
    steady = safe_sqrt(jnp.sum(offset**2))
    largest = jnp.sqrt(spectrum[0] * size)
    varies = largest > 4 * epsilon() * steady
    unit = jnp.where(varies, largest, 1.0)
    relative = spectrum / jnp.where(varies, spectrum[0], 1.0)
    variances = jnp.where(np.arange(AXES) == 0, 1.0, jnp.where(varies, relative, 0.0))
    means = jnp.where(varies, jnp.sum(basis * offset[:, None], axis=0) / unit, 0.0)
    change = _change_in(_on_basis(matrix, basis) / unit**2)
    return Axes(
        unit, basis, variances, stop_gradient(means), change, means, varies, steady,
        preloaded=preload is not None,
    )  # fmt: skip


def pivots(matrix: Array) -> list[Array]:
    """Those of Gaussian elimination on the first two axes, in order."""
    found = [matrix[0, 0]]
    while len(matrix) > 1:
        matrix = matrix[1:, 1:] - matrix[1:, :1] * (matrix[:1, 1:] / matrix[0, 0])
        found.append(matrix[0, 0])
    return found


def filled_like(array: Array, value: float) -> Array:
    """A constant that `vmap` batches along with `array`, as a custom derivative's result must be.
    The compiler still sees that `array` is not needed."""
    return jnp.where(False, array, value)


def _on_basis(matrix: Matrix, basis: Matrix) -> Matrix:
    return product(basis.T, product(matrix, basis))


@jax.custom_jvp
def _change_in(matrix: Matrix) -> Matrix:
    """Zero, with the derivatives of the symmetric part. It costs nothing until they are taken."""
    return filled_like(matrix, 0)


@_change_in.defjvp
def _change_derivative(primals: tuple, tangents: tuple) -> tuple[Matrix, Matrix]:
    return _change_in(*primals), (tangents[0] + tangents[0].T) / 2


def _eigen(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Falling eigenvalues and their vectors, by Jacobi's method: several times quicker than a
    call to LAPACK for each location."""
    entries = {(i, j): matrix[i, j] for i in range(AXES) for j in range(i, AXES)}
    identity = [[jnp.full_like(matrix[0, 0], i == j) for j in range(AXES)] for i in range(AXES)]
    entries, rows = jax.lax.fori_loop(0, _STEPS, _jacobi_step, (entries, identity))
    values = [entries[j, j] for j in range(AXES)]
    ranks = [
        sum((values[k] >= v if k < j else values[k] > v).astype(int) for k in range(AXES))
        for j, v in enumerate(values)
    ]

    def in_order(items: list[Array]) -> Array:
        places = np.arange(AXES)
        return total([jnp.where(r == places, x, 0.0) for r, x in zip(ranks, items, strict=True)])

    return in_order(values), jnp.stack([in_order(row) for row in rows])


def _jacobi_step(_: int, state: tuple[dict, list]) -> tuple[dict, list]:
    """Turn two pairs of axes, then renumber the axes so that the next step meets other pairs."""
    entries, rows = state
    a = [[entries[min(i, j), max(i, j)] for j in range(AXES)] for i in range(AXES)]
    rows = [list(row) for row in rows]
    for p, q in ((0, 1), (2, 4)):
        half_gap, coupling = (a[q][q] - a[p][p]) / 2, a[p][q]
        # Dropping what is far below round-off keeps slow subnormal numbers away.
        coupling = jnp.where(jnp.abs(coupling) > epsilon() ** 2, coupling, 0.0)
        divisor = jnp.abs(half_gap) + jnp.sqrt(half_gap**2 + coupling**2) + epsilon() ** 3
        tangent = jnp.where(half_gap < 0, -coupling, coupling) / divisor
        cosine = 1 / jnp.sqrt(1 + tangent**2)
        sine = tangent * cosine
        others = [k for k in range(AXES) if k not in (p, q)]
        for row in rows + [a[k] for k in others]:
            row[p], row[q] = cosine * row[p] - sine * row[q], sine * row[p] + cosine * row[q]
        for k in others:
            a[p][k], a[q][k] = a[k][p], a[k][q]
        a[p][p], a[q][q] = a[p][p] - tangent * coupling, a[q][q] + tangent * coupling
        a[p][q] = a[q][p] = jnp.zeros_like(coupling)
    renumbered = {(i, j): a[(i + 1) % AXES][(j + 1) % AXES] for i, j in entries}
    return renumbered, [row[1:] + row[:1] for row in rows]
