"""A quadratic in the variables themselves, through a few runs of a costly model."""

import math
from types import ModuleType
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, as_floats
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.printing import Printed
from jaxrel.core.text import Block, Table
from jaxrel.core.types import ArrayLike
from jaxrel.probability.joint import rows_by_name
from jaxrel.probability.surrogates import regression
from jaxrel.probability.surrogates.runs import Runs, as_rows

Coded = TypeVar("Coded", Array, np.ndarray)


class ResponseSurface(Printed, eqx.Module):
    """Call it by keyword, as the model that it stands for. It works under `jit`, `vmap` and `grad`.

    `error` is that on runs left out of the fit, over the standard deviation of all runs.
    """

    error: Float[Array, "*output"]
    coefficients: Float[Array, " term *output"]
    middle: Float[Array, " variable"]
    half_range: Float[Array, " variable"]
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)
    log: bool = eqx.field(static=True)
    runs: int = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True)

    def __call__(self, /, **values: ArrayLike) -> Array:
        rows, batch = as_rows(values, dict(self.shapes))
        flat = [rows[name].reshape(-1, math.prod(shape)) for name, shape in self.shapes]
        terms = _terms((jnp.hstack(flat) - self.middle) / self.half_range, jnp)
        fitted = jnp.matmul(terms, self.coefficients, precision=HIGHEST)
        return (jnp.exp(fitted) if self.log else fitted).reshape(batch + self.error.shape)

    def _blocks(self) -> list[Block]:
        rows = [
            ["variables", ", ".join(name for name, _ in self.shapes)],
            ["runs", f"{self.runs:,}"],
            ["terms", f"{len(self.coefficients):,}"],
            ["outputs", f"{self.error.size:,}"],
            ["largest cross-validated error", f"{np.max(np.asarray(self.error)):.3g}"],
        ]
        title = "Quadratic response surface" + " of the logarithm" * self.log
        return [title, Table(rows, headed=False), *self.warnings]


def response_surface(runs: Runs, *, log: bool = False) -> ResponseSurface:
    """Fit a full quadratic to a table of runs, such as a Box-Behnken design's.

    Args:
        log: fit the logarithm of the outputs, which keeps them positive.
    """
    if not isinstance(runs, Runs):
        raise InputError(f"give Runs(inputs, outputs), or what read_runs gives; got {runs!r:.60}.")
    results, names = runs.results(), sorted(runs.inputs)
    columns = [np.asarray(runs.inputs[name], float).reshape(runs.count, -1) for name in names]
    for name, column in zip(names, columns, strict=True):
        if not np.ptp(column, axis=0).all():
            raise InputError(f"{name} is the same in every run. Leave it out of the inputs.")
    inputs = np.hstack(columns)
    middle, half_range = (inputs.max(0) + inputs.min(0)) / 2, np.ptp(inputs, axis=0) / 2
    basis = _terms((inputs - middle) / half_range, np)
    regression.require_runs(runs.count, basis.shape[1], fix="")
    outputs = regression.scaled_outputs(results, log)
    # A Box-Behnken design cannot do without its centre.
    fit = regression.least_squares(basis, outputs.values, regression.replicates(inputs), spare=1)
    error = regression.relative_error(fit.mean_square, outputs.values.var(0), outputs.values)
    notes = regression.fit_notes(error, "Try log=True, or a polynomial chaos on more runs.")
    warn(notes)
    return ResponseSurface(
        as_floats(error.reshape(results.shape[1:]), "error"),
        as_floats(outputs.restore(fit.coefficients).reshape(-1, *results.shape[1:]), "the fit"),
        as_floats(middle, "inputs"),
        as_floats(half_range, "inputs"),
        tuple((name, runs.inputs[name].shape[1:]) for name in names),
        bool(log),
        runs.count,
        tuple(notes),
    )


def run_ranges(surface: ResponseSurface) -> dict[str, np.ndarray]:
    """The least and the greatest value at which each variable was run."""
    ends = np.asarray(surface.middle) + np.outer([-1, 1], np.asarray(surface.half_range))
    rows = rows_by_name(dict(surface.shapes))
    return {name: ends[:, rows[name]].reshape(2, *shape) for name, shape in surface.shapes}


def _terms(coded: Coded, xp: ModuleType) -> Coded:
    first, second = np.triu_indices(coded.shape[1])
    return xp.hstack([xp.ones_like(coded[:, :1]), coded, coded[:, first] * coded[:, second]])
