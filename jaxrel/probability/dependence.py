"""A correlation or covariance as users give it, and the joint law that it makes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import as_floats, epsilon, finite, is_traced, require
from jaxrel.core.errors import InputError, located, unknown
from jaxrel.probability import nataf
from jaxrel.probability.correlation import check_correlation, split_covariance
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.joint import Joint
from jaxrel.probability.normal_family import Normal

Shapes = Mapping[str, tuple[int, ...]]


class Dependence(eqx.Module):
    """Pearson's correlation among the entries of the variables `names`, which are sorted."""

    names: tuple[str, ...] = eqx.field(static=True)
    pearson: nataf.Matrix

    def factor(self, marginals: Mapping[str, Distribution]) -> nataf.Matrix:
        """A root of the scores' correlation; NaN where no Nataf model has these correlations."""
        return _factor([marginals[name] for name in self.names], self.pearson)

    def checked_factor(self, marginals: Mapping[str, Distribution]) -> nataf.Matrix:
        factor = self.factor(marginals)
        if not is_traced(factor) and np.isnan(np.asarray(factor)).any():
            raise InputError(f"correlation: {self._fault(marginals)}")
        return factor

    def joint(self, marginals: dict[str, Distribution], factor: Array | None) -> Joint:
        return Joint(marginals, self.names, self.factor(marginals) if factor is None else factor)

    def _fault(self, marginals: Mapping[str, Distribution]) -> str:
        laws = [marginals[name] for name in self.names]
        owners = np.repeat(self.names, [math.prod(law.array_shape) for law in laws])
        series = nataf.hermite_series(laws)
        heavy = np.isnan(np.asarray(series)).any(axis=0)
        if heavy.any():
            return (
                f"the variance of {owners[heavy][0]} is infinite, or lies too far out in its tail "
                "or across too sharp a gap, for it to be given a Pearson correlation."
            )
        scores = np.asarray(nataf.score_correlation(series, self.pearson))
        if np.isnan(scores).any():
            pair = tuple(np.argwhere(np.isnan(scores))[0])
            low, high = (float(nataf.pearson(series, end)[pair]) for end in (-1.0, 1.0))
            return (
                f"{' and '.join(owners[list(pair)])} cannot have the correlation "
                f"{float(self.pearson[pair]):g}; their distributions allow {low:.4g} to {high:.4g}."
            )
        return (
            "no Nataf model has these correlations: those that the normal scores would need are "
            f"not positive semidefinite (an eigenvalue is {np.linalg.eigvalsh(scores).min():.3g})."
        )


@jax.jit
def _factor(laws: list[Distribution], pearson: nataf.Matrix) -> nataf.Matrix:
    # A traced matrix has passed no check.
    unit_diagonal = jnp.abs(jnp.diagonal(pearson) - 1).max() <= epsilon() ** 0.5
    pearson = pearson + jnp.where(unit_diagonal, 0.0, jnp.nan)
    if not all(isinstance(law, Normal) for law in laws):
        pearson = nataf.score_correlation(nataf.hermite_series(laws), pearson)
    return nataf.semidefinite_factor(pearson)


def from_correlation(correlation: Any, shapes: Shapes) -> Dependence | None:
    """From a mapping of pairs of names to coefficients, or from a matrix with its names."""
    if isinstance(correlation, Mapping):
        if not correlation:
            return None
        with located("correlation"):
            names, matrix = _from_pairs(correlation, shapes)
    else:
        names, matrix = _named_matrix(correlation, shapes, "correlation")
    require(matrix, lambda r: abs(r) <= 1 + 1e-9, "correlation", "from -1 to 1")
    check_correlation(matrix, "correlation")
    return Dependence(names, matrix)


def from_covariance(
    covariance: Any, means: Mapping[str, Array]
) -> tuple[dict[str, Distribution], Dependence]:
    """Normal variables with these means, for the names that the covariance comes with."""
    shapes = {name: np.shape(mean) for name, mean in means.items()}
    names, matrix = _named_matrix(covariance, shapes, "covariance")
    std, correlation = split_covariance(matrix, "covariance")
    if is_traced(std):
        sound = jnp.where(jnp.outer(std, std) > 0, True, matrix == 0).all()
        std = jnp.where(sound, std, jnp.nan)
    rows, unit = _rows(names, shapes), Normal(0.0, 1.0)
    # Set as leaves, since the constructor refuses a variable with no scatter.
    laws: dict[str, Distribution] = {
        name: eqx.tree_at(
            lambda law: (law.mean, law.std),
            unit,
            (finite(means[name], name), std[rows[name]].reshape(shapes[name])),
        )
        for name in names
    }
    return laws, Dependence(names, correlation)


def _rows(names: Sequence[str], shapes: Shapes) -> dict[str, np.ndarray]:
    ends = np.cumsum([math.prod(shapes[name]) for name in names])
    return dict(zip(names, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))


def _check_names(names: Sequence[str], shapes: Shapes) -> None:
    for name in names:
        if name not in shapes:
            raise unknown("variable", name, shapes)


def _from_pairs(pairs: Mapping, shapes: Shapes) -> tuple[tuple[str, ...], Array]:
    for pair in pairs:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f'each key must be a pair of names, such as ("R", "S"); got {pair!r}.')
        _check_names(pair, shapes)
    names = tuple(sorted({name for pair in pairs for name in pair}))
    rows = _rows(names, shapes)
    blocks = {pair: as_floats(value, f"the value of {pair}") for pair, value in pairs.items()}
    on_host = not is_traced(list(blocks.values()))
    matrix: Any = (np if on_host else jnp).eye(sum(map(len, rows.values())))
    for (first, second), block in blocks.items():
        if first != second and (second, first) in blocks:
            raise InputError(f"{first} and {second} are given twice, once in each order.")
        block = _block(block, first, second, (len(rows[first]), len(rows[second])))
        for index, entries in (
            (np.ix_(rows[second], rows[first]), block.T),
            (np.ix_(rows[first], rows[second]), block),
        ):
            if on_host:
                matrix[index] = entries
            else:
                matrix = matrix.at[index].set(entries)
    return names, as_floats(matrix, "correlation")


def _block(value: Any, first: str, second: str, shape: tuple[int, int]) -> Any:
    """One number holds between every two entries. A row serves where one variable is a scalar."""
    library: Any = jnp if is_traced(value) else np
    if first == second and shape == (1, 1):
        raise InputError(f"{first} is one number, and so has no correlation with itself to give.")
    if not value.ndim:
        return library.where(np.eye(*shape, dtype=bool) & (first == second), 1.0, value)
    if value.shape != shape and not (1 in shape and value.size == math.prod(shape)):
        raise InputError(
            f"the value for {first} and {second} must be one number or have the shape {shape}; "
            f"got {value.shape}."
        )
    return library.asarray(value).reshape(shape)


def _names(given: Any) -> list[str]:
    """The names in a list, an array or a data frame's index; none if it is anything else."""
    names = given.tolist() if hasattr(given, "tolist") and not is_traced(given) else given
    usable = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    return [str(name) for name in names] if usable else []


def _named_matrix(given: Any, shapes: Shapes, what: str) -> tuple[tuple[str, ...], Array]:
    """The names in sorted order, and the matrix rearranged to match."""
    if hasattr(given, "columns") and set(given.columns) == set(given.index):
        given = (list(given.columns), given.loc[given.columns])
    names = _names(given[0]) if isinstance(given, tuple | list) and len(given) == 2 else []
    if not names:
        raise InputError(
            f'{what} must come with its names, as (["R", "S"], matrix) or as a data frame, since '
            "the variables have no order."
        )
    with located(what):
        _check_names(names, shapes)
        if len(set(names)) < len(names):
            raise InputError(f"a name is repeated in {names}.")
    matrix, rows = as_floats(given[1], what), _rows(names, shapes)
    order = np.concatenate([rows[name] for name in sorted(names)])
    if matrix.shape != (len(order), len(order)):
        raise InputError(
            f"{what} must have a row and a column for each of the {len(order)} entries of "
            f"{', '.join(names)}; got shape {matrix.shape}."
        )
    source = matrix if is_traced(matrix) else np.asarray(matrix)
    return tuple(sorted(names)), as_floats(source[np.ix_(order, order)], what)
