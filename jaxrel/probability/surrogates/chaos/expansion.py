"""A fitted expansion: its values, samples, moments and Sobol indices."""

from collections.abc import Callable, Iterator
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import HIGHEST, AnyArray, as_floats, as_key, whole_number
from jaxrel.core.errors import Note
from jaxrel.core.printing import Printed, columns_table, lowest_rows, spread_rows
from jaxrel.core.runtime.chunks import map_batches
from jaxrel.core.text import Block
from jaxrel.core.types import ArrayLike, KeyLike
from jaxrel.probability.draws import standard_normal
from jaxrel.probability.joint import Joint, rows_by_name
from jaxrel.probability.surrogates import run_designs
from jaxrel.probability.surrogates.chaos import sobol
from jaxrel.probability.surrogates.chaos.basis import traced_basis
from jaxrel.probability.surrogates.runs import as_rows, entry_labels, points_of

PerOutput = Float[Array, "*output"]

_CHUNK_FLOATS = 2**18
_AVERAGED = 16  # 2^16 points
_ROWS_SHOWN = 12


class PolynomialChaos(Printed, eqx.Module):
    """Outputs, or their logarithms, as a Hermite series. Call it by keyword, as the model.

    `error` is the root mean square error on runs left out of the fit, over the standard deviation.
    Row k of `powers` is the degree of term k in each variable, in the order of the sorted names.
    `reach` is the normal score out to which every variable was run, on both sides.

    With `log`, the moments are still those of the outputs; the error and the Sobol indices are
    those of their logarithms.
    """

    coefficients: Float[Array, " term *output"]
    powers: Int[Array, "term variable"]
    error: PerOutput
    joint: Joint
    factors: Int[Array, "factor term"]
    reach: Float[Array, ""]
    degree: int = eqx.field(static=True)
    log: bool = eqx.field(static=True)
    method: str = eqx.field(static=True)
    runs: int = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True)

    def __call__(self, /, **values: ArrayLike) -> Array:
        rows, batch = as_rows(values, self.joint.shapes)
        return _evaluate(self, points_of(self.joint, rows)).reshape(batch + self.error.shape)

    def sample(self, key: KeyLike, count: int) -> Float[Array, " sample *output"]:
        return _sample(self, as_key(key), whole_number(count, "count", 1))

    @property
    def mean(self) -> PerOutput:
        return self._shaped(self._mean())

    @property
    def std(self) -> PerOutput:
        return self._shaped(self._std())

    @property
    def skewness(self) -> PerOutput:
        return self._shaped(self._standard_moment(3))

    @property
    def kurtosis(self) -> PerOutput:
        """3 for a normal output."""
        return self._shaped(self._standard_moment(4))

    @property
    def correlation(self) -> Float[Array, "output output"]:
        """Pearson's, between the outputs. A constant one is correlated with no other."""
        if self.log:
            matrix = sum((z.T * weights) @ z for weights, z in self._standardised())
        else:
            standard = _over(self._table()[1:], self._std())
            matrix = standard.T @ standard
        return as_floats(np.where(np.eye(self.error.size), 1.0, matrix), "correlation")

    @property
    def first_order(self) -> dict[str, Array]:
        """Sobol's index: the share of the variance that knowing each variable would remove."""
        return self._shares(sobol.first_order_variances)

    @property
    def total_order(self) -> dict[str, Array]:
        """The share of the variance that would remain if all other variables were known."""
        return self._shares(sobol.total_variances)

    def _table(self) -> np.ndarray:
        return np.asarray(self.coefficients, float).reshape(len(self.powers), -1)

    def _shaped(self, values: np.ndarray) -> PerOutput:
        return as_floats(np.reshape(values, self.error.shape), "a moment")

    def _mean(self) -> np.ndarray:
        if not self.log:
            return self._table()[0]
        return np.sum([weights @ values for weights, values in self._averaged()], axis=0)

    def _std(self) -> np.ndarray:
        scatter = np.hypot.reduce(self._table()[1:], axis=0, initial=0.0)
        if not self.log:
            return scatter
        mean = self._mean()
        squares = sum(weights @ (values / mean - 1) ** 2 for weights, values in self._averaged())
        return np.where(scatter > 0, mean * np.sqrt(squares), 0.0)

    def _standard_moment(self, power: int) -> np.ndarray:
        moment = sum(weights @ z**power for weights, z in self._standardised())
        return np.where(self._table()[1:].any(0), moment, np.nan)

    def _standardised(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        mean, std = self._mean(), self._std()
        return ((weights, _over(values - mean, std)) for weights, values in self._averaged())

    def _averaged(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Weights and outputs, in parts. Gauss's rule is exact for a polynomial's four moments,
        but its outer nodes would overflow the exponential of one."""
        size, levels = self.joint.size, 2 * self.degree + 1
        if self.log or levels**size > 2**_AVERAGED:
            points = run_designs.even_points(_AVERAGED, size)
            weights = np.full(len(points), 1 / len(points))
        else:
            points, by_variable = (
                run_designs.grid(part, size) for part in run_designs.gauss_rule(levels)
            )
            weights = by_variable.prod(1)
        step = 2 ** max(22 - self.error.size.bit_length(), 0)
        for start in range(0, len(points), step):
            values = _evaluate(self, as_floats(points[start : start + step], "points"))
            yield weights[start : start + step], np.asarray(values, float).reshape(len(values), -1)

    def _shares(self, variances: Callable[..., np.ndarray]) -> dict[str, Array]:
        factor, rows, table = np.eye(self.joint.size), self.joint.correlated_rows, self._table()
        if self.joint.factor is not None:
            factor[np.ix_(rows, rows)] = self.joint.factor
        standard = _over(table, np.hypot.reduce(table[1:], axis=0, initial=0.0))
        shares, shapes = variances(np.asarray(self.powers), standard, factor), self.joint.shapes
        return {
            name: as_floats(shares[own].reshape(shapes[name] + self.error.shape), name)
            for name, own in rows_by_name(shapes).items()
        }

    def _blocks(self) -> list[Block]:
        count = self.error.size
        totals: dict[str, np.ndarray] = {}
        for name, shares in self.total_order.items():
            labels = entry_labels(name, self.joint.shapes[name])
            entries = np.asarray(shares).reshape(-1, count)
            totals |= {f"total, {label}": x for label, x in zip(labels, entries, strict=True)}
        names = list(totals)
        largest = lowest_rows([-shares.max() for shares in totals.values()], _ROWS_SHOWN)
        figures: dict[str, AnyArray] = {"mean": self.mean, "std": self.std, "error": self.error}
        figures |= {names[row]: totals[names[row]] for row in largest}
        columns = {name: (values, ".4g") for name, values in figures.items()}
        table = columns_table(columns, spread_rows(count, _ROWS_SHOWN), "outputs", "output")
        rest = f"and {len(names) - len(largest)} variables of smaller shares"
        title = (
            f"Polynomial chaos{' of the logarithm' * self.log}: degree {self.degree}, "
            f"{len(self.powers):,} terms, from {self.runs:,} runs ({self.method})"
        )
        return [title, table, *[rest] * (len(names) > len(largest)), *self.warnings]


def _over(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.divide(values, scale, out=np.zeros_like(values), where=scale > 0)


@jax.jit
def _evaluate(chaos: PolynomialChaos, points: Float[Array, "run variable"]) -> Array:
    def chunk(points: Array) -> Array:
        basis = traced_basis(points, chaos.factors, chaos.degree)
        series = jnp.matmul(basis.T, varying, precision=HIGHEST)
        return jnp.exp(constant) * jnp.exp(series) if chaos.log else constant + series

    # Apart, so that a large constant costs the rest no digits in single precision.
    constant, varying = chaos.coefficients[0], chaos.coefficients.at[0].set(0)
    width = max(len(chaos.powers), chaos.error.size)
    return map_batches(chunk, points, max(_CHUNK_FLOATS // width, 16))


@partial(jax.jit, static_argnames="count")
def _sample(chaos: PolynomialChaos, key: Array, count: int) -> Array:
    return _evaluate(chaos, standard_normal(key, (count, chaos.joint.size)))
