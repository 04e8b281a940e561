"""`polynomial_chaos`: the runs of a model or a table, and the fit to them."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

from jaxrel.core.arrays import as_floats, host_generator, whole_number
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.names import known_name
from jaxrel.core.types import ArrayLike, KeyLike
from jaxrel.probability.dependence import Correlation
from jaxrel.probability.derived import Variables
from jaxrel.probability.joint import Joint
from jaxrel.probability.surrogates import regression, run_designs
from jaxrel.probability.surrogates.chaos.basis import Powers, basis_at, factor_rows, total_degree
from jaxrel.probability.surrogates.chaos.coefficients import (
    by_quadrature,
    by_sampling,
    grid_order,
    require_levels,
    sparse_fit,
)
from jaxrel.probability.surrogates.chaos.expansion import PolynomialChaos
from jaxrel.probability.surrogates.regression import Fit, Outputs, replicates
from jaxrel.probability.surrogates.response_surface import ResponseSurface, run_ranges
from jaxrel.probability.surrogates.run_designs import Points
from jaxrel.probability.surrogates.runs import (
    Runs,
    design_points,
    joint_and_constants,
    model_outputs,
    points_of,
)

# For each method: its design, and its usual runs for each term.
_METHODS = {
    "least-squares": ("latin-hypercube", 10),
    "sparse": ("latin-hypercube", 2),
    "quadrature": ("quadrature", 0),
    "projection": ("random", 1000),
}
_MOST_DEGREE = 100
_FEWEST_USUAL_RUNS = 50
# Runs off Gauss's grid on which a model's quadrature is judged.
_EXTRA_RUNS = 200


def polynomial_chaos(
    model: Callable[..., ArrayLike] | Runs,
    variables: Variables,
    *,
    degree: int = 3,
    method: str = "least-squares",
    log: bool = False,
    correlation: Correlation | None = None,
    runs: int | None = None,
    levels: int | None = None,
    spread: float | None = None,
    key: KeyLike = 0,
) -> PolynomialChaos:
    """Fit Hermite polynomials in the Nataf variables to a model with one output or many.

    Args:
        model: a JAX function of the variables by keyword, or the `Runs` of any other solver.
        degree: the highest total degree of a term.
        method: "least-squares", on a Latin hypercube; "sparse", which keeps the terms that earn
            their place and may have fewer runs than terms; "quadrature", on Gauss's grid; or
            "projection", the Monte Carlo means of Field, Red-Horse and Paez, Eq. 9.
        log: fit the logarithm of the outputs, which keeps them positive.
        runs: how many to make. By default 10 a term; 2 if sparse, and 1,000 for a projection.
        levels: of each variable in a quadrature; `degree + 2` by default.
        spread: a factor on the Latin hypercube's normal scores. About 1.25 puts runs in the tails.
    """
    method = known_name("method", method, _METHODS)
    if (degree := whole_number(degree, "degree", 1)) > _MOST_DEGREE:
        raise InputError(f"degree must be at most {_MOST_DEGREE}; got {degree}.")
    joint, constants = joint_and_constants(variables, correlation)
    powers, random = total_degree(joint.size, degree), host_generator(key)
    if isinstance(model, Runs):
        if (runs, levels, spread) != (None, None, None):
            raise InputError("a table's runs are made already: give no runs, levels or spread.")
        points, results, extra = _table_points(model, joint, constants), model.results(), 0
        _require_runs(method, len(points), powers)
    else:
        points, extra = _planned_points(method, powers, random, runs, levels, spread)
        results = model_outputs(model, joint, constants, points)
    outputs = regression.scaled_outputs(results, log)
    fit = _fit(method, points, outputs.values, powers, extra, random)
    # Either variance can be too high: the runs' if they are spread, and the fit's if it is wild.
    variance = (fit.coefficients[1:] ** 2).sum(0) + fit.mean_square
    variance = np.minimum(variance, outputs.values.var(0))
    error = regression.relative_error(fit.mean_square, variance, outputs.values)
    reach, made = _reach(points), len(points)
    fix = "Add runs, change the degree, or fit the logarithm."
    if isinstance(model, ResponseSurface):  # it is no better than the runs behind that
        error = np.hypot(error, np.ravel(np.asarray(model.error)))
        reach, made = min(reach, _surface_reach(model, joint)), model.runs
        fix = "That includes the response surface's error. Fit the model itself, on more runs."
    notes = regression.fit_notes(error, fix) + _reach_notes(reach, made)
    warn(notes)
    kept = fit.coefficients.any(1) | ~powers.any(1)
    shape = results.shape[1:]
    return PolynomialChaos(
        as_floats(outputs.restore(fit.coefficients)[kept].reshape(-1, *shape), "the fit"),
        jax.device_put(powers[kept]),
        as_floats(error.reshape(shape), "error"),
        joint,
        jax.device_put(factor_rows(powers[kept])),
        as_floats(reach, "reach"),
        degree=degree,
        log=bool(log),
        method=method,
        runs=len(points),
        warnings=tuple(notes),
    )


def _planned_points(
    method: str,
    powers: Powers,
    random: np.random.Generator,
    runs: int | None,
    levels: int | None,
    spread: float | None,
) -> tuple[Points, int]:
    """The points, and how many at their end are for checking alone."""
    (design, per_term), (terms, size) = _METHODS[method], powers.shape
    if method != "quadrature":
        runs = max(per_term * terms, _FEWEST_USUAL_RUNS) if runs is None else runs
        _require_runs(method, whole_number(runs, "runs", 1), powers)
        return design_points(design, size, random, runs, levels, spread), 0
    degree = int(powers.max())
    levels = whole_number(degree + 2 if levels is None else levels, "levels", 2)
    require_levels(levels, degree, size)
    points = design_points(design, size, random, runs, levels, spread)
    return np.vstack([points, run_designs.latin_hypercube(_EXTRA_RUNS, size, random)]), _EXTRA_RUNS


def _require_runs(method: str, runs: int, powers: Powers) -> None:
    if method != "sparse":
        regression.require_runs(runs, len(powers), '; or lower the degree, or use method="sparse"')


def _table_points(table: Runs, joint: Joint, constants: dict[str, PyTree]) -> Points:
    for name, column in table.inputs.items():
        if name not in joint.shapes and np.ptp(np.asarray(column), axis=0).any():
            given = "is a constant" if name in constants else "is not"
            raise InputError(f"{name} changes from run to run, but {given} in variables.")
        if name in constants and not _is_at(np.asarray(column)[0], constants[name]):
            raise InputError(
                f"the runs were made at {name} = {np.asarray(column)[0]}, but variables gives "
                f"{constants[name]}. Correct one."
            )
    for name, shape in joint.shapes.items():
        if name not in table.inputs:
            raise InputError(f"the runs have no column for {name}, only {', '.join(table.inputs)}.")
        if (found := table.inputs[name].shape[1:]) != shape:
            raise InputError(f"{name} has the shape {shape}, but {found} in each run.")
    points = np.asarray(points_of(joint, {n: table.inputs[n] for n in joint.shapes}), float)
    if (outside := np.argwhere(~(np.abs(points) < 30))).size:
        owners = [name for name, shape in joint.shapes.items() for _ in np.ndindex(shape)]
        run, name = outside[0, 0], owners[outside[0, 1]]
        raise InputError(
            f"run {run + 1}: {name} = {np.asarray(table.inputs[name])[run]} is at or beyond the "
            "edge of its distribution. Check its unit, and leave out runs at a bound."
        )
    return points


def _is_at(found: np.ndarray, constant: PyTree) -> bool:
    """To the digits that a table is likely to keep. What is no number cannot be compared."""
    try:
        return bool(np.allclose(found, constant, rtol=1e-3, atol=0))
    except (TypeError, ValueError):
        return True


def _fit(
    method: str,
    points: Points,
    outputs: Outputs,
    powers: Powers,
    extra: int,
    random: np.random.Generator,
) -> Fit:
    if method == "least-squares":
        return regression.least_squares(basis_at(points, powers), outputs, replicates(points))
    if method == "sparse":
        return sparse_fit(basis_at(points, powers), outputs, replicates(points), random)
    if method == "projection":
        return by_sampling(basis_at(points, powers), outputs)
    order, levels = grid_order(points[: len(points) - extra], int(powers.max()))
    fit = by_quadrature(outputs[order], powers, levels)
    if not extra:
        return fit
    errors = basis_at(points[-extra:], powers) @ fit.coefficients - outputs[-extra:]
    return Fit(fit.coefficients, (errors**2).mean(0))


def _reach(points: Points) -> float:
    """Along each variable, and across the runs if they crowd about a plane, as they do where two
    inputs rise together that are fitted as independent."""
    runs, size = points.shape
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    # Independent runs are this thin in some direction by chance (Marchenko and Pastur).
    by_chance = max(1 - np.sqrt((size + 1) / runs), 0)
    if variances[0] < (by_chance / 2) ** 2 and by_chance:
        points = np.column_stack([points, points @ directions[:, 0]])
    return np.minimum(points.max(0), -points.min(0)).min()


def _surface_reach(surface: ResponseSurface, joint: Joint) -> float:
    ends = run_ranges(surface)
    ranges = {name: as_floats(ends[name], name) for name in joint.shapes}
    low, high = np.asarray(points_of(Joint(joint.marginals), ranges))
    return np.fmin.reduce([*-low, *high, np.inf])


def _reach_notes(reach: float, runs: int) -> list[Note]:
    if reach >= 0.99:
        return []
    message = (
        f"None of the {runs:,} runs lies beyond a normal score of {reach:.2f} on one side of some "
        "variable, or combination of them. So much of the fit is extrapolation, which its error "
        "does not cover. Check the inputs' units and correlation, or add runs further out."
    )
    return [Note("narrow-runs", message)]
