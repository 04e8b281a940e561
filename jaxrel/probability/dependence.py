"""A correlation or covariance as users give it, and the joint law that it makes."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import (
    AnyArray,
    array_module,
    as_floats,
    epsilon,
    finite,
    on_host,
    require,
)
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import InputError, located, unknown
from jaxrel.core.types import ArrayLike
from jaxrel.probability import nataf
from jaxrel.probability.correlation import check_correlation, split_covariance
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.joint import Joint, rows_by_name
from jaxrel.probability.normal_family import Normal

Shapes = Mapping[str, tuple[int, ...]]


class DataFrame(Protocol):
    """A table of pandas, or one that is like it."""

    @property
    def columns(self) -> Collection[str]: ...

    def __getitem__(self, column: str, /) -> ArrayLike: ...


NamedMatrix: TypeAlias = tuple[Collection[str], ArrayLike] | DataFrame
Correlation: TypeAlias = Mapping[tuple[str, str], ArrayLike] | NamedMatrix


class Dependence(eqx.Module):
    """Pearson's correlation among the entries of the variables `names`, which are sorted."""

    names: tuple[str, ...] = eqx.field(static=True)
    pearson: nataf.Matrix

    def factor(self, marginals: Mapping[str, Distribution]) -> nataf.Matrix:
        """A root of the scores' correlation; NaN where no Nataf model has these correlations."""
        return _factor([marginals[name] for name in self.names], self.pearson)

    def checked_factor(self, marginals: Mapping[str, Distribution]) -> nataf.Matrix:
        @host_check
        def check(factor: nataf.Matrix) -> None:
            if np.isnan(np.asarray(factor)).any():
                laws = [marginals[name] for name in self.names]
                sizes = [math.prod(law.array_shape) for law in laws]
                owners = np.repeat(self.names, sizes).tolist()
                scores = nataf.checked_scores(nataf.transform_of(laws), self.pearson, owners)
                raise nataf.indefinite(scores)

        check(factor := self.factor(marginals))
        return factor

    def joint(self, marginals: dict[str, Distribution], factor: Array | None) -> Joint:
        return Joint(marginals, self.names, self.factor(marginals) if factor is None else factor)


@jax.jit
def _factor(laws: list[Distribution], pearson: nataf.Matrix) -> nataf.Matrix:
    # A traced matrix has passed no check.
    unit_diagonal = jnp.abs(jnp.diagonal(pearson) - 1).max() <= epsilon() ** 0.5
    pearson = pearson + jnp.where(unit_diagonal, 0.0, jnp.nan)
    if not all(isinstance(law, Normal) for law in laws):
        pearson = jnp.asarray(nataf.transform_of(laws).scores(pearson))
    return nataf.semidefinite_factor(pearson)


def from_correlation(correlation: Correlation, shapes: Shapes) -> Dependence | None:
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
    covariance: NamedMatrix, means: Mapping[str, Array]
) -> tuple[dict[str, Distribution], Dependence]:
    """Normal variables with these means, for the names that the covariance comes with."""
    shapes = {name: np.shape(mean) for name, mean in means.items()}
    names, matrix = _named_matrix(covariance, shapes, "covariance")
    std, correlation = split_covariance(matrix, "covariance")
    rows = rows_by_name({name: shapes[name] for name in names})
    # The constructor would refuse a variable with no scatter.
    laws: dict[str, Distribution] = {
        name: Normal.unchecked(
            mean=finite(means[name], name),
            std=as_floats(on_host(std)[rows[name]].reshape(shapes[name]), name),
        )
        for name in names
    }
    return laws, Dependence(names, correlation)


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
    rows = rows_by_name({name: shapes[name] for name in names})
    blocks = {pair: as_floats(value, f"the value of {pair}") for pair, value in pairs.items()}
    xp = array_module(list(blocks.values()))
    matrix = xp.eye(sum(map(len, rows.values())))
    for (first, second), value in blocks.items():
        if first != second and (second, first) in blocks:
            raise InputError(f"{first} and {second} are given twice, once in each order.")
        block = _block(value, first, second, (len(rows[first]), len(rows[second])))
        for index, entries in (
            (np.ix_(rows[second], rows[first]), block.T),
            (np.ix_(rows[first], rows[second]), block),
        ):
            if xp is np:
                matrix[index] = entries
            else:
                matrix = matrix.at[index].set(entries)
    return names, as_floats(matrix, "correlation")


def _block(value: Array, first: str, second: str, shape: tuple[int, int]) -> AnyArray:
    """One number holds between every two entries. A row serves where one variable is a scalar."""
    if first == second and shape == (1, 1):
        raise InputError(f"{first} is one number, and so has no correlation with itself to give.")
    if not value.ndim:
        return array_module(value).where(np.eye(*shape, dtype=bool) & (first == second), 1.0, value)
    if value.shape != shape and not (1 in shape and value.size == math.prod(shape)):
        raise InputError(
            f"the value for {first} and {second} must be one number or have the shape {shape}; "
            f"got {value.shape}."
        )
    return on_host(value).reshape(shape)


def _names(given: object) -> list[str]:
    """The names in a list, an array or a data frame's index; none if it is anything else."""
    names = (
        given.tolist() if hasattr(given, "tolist") and not isinstance(given, jax.Array) else given
    )
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        return [str(name) for name in names]
    return []


def _named_matrix(given: object, shapes: Shapes, what: str) -> tuple[tuple[str, ...], Array]:
    """The names in sorted order, and the matrix rearranged to match."""
    if hasattr(given, "columns") and hasattr(given, "loc") and hasattr(given, "index"):
        square = set(given.columns) == set(given.index)
        given = (list(given.columns), given.loc[given.columns]) if square else None
    labels, entries = given if isinstance(given, tuple | list) and len(given) == 2 else ((), ())
    names = _names(labels)
    if not names:
        raise InputError(
            f'{what} must come with its names, as (["R", "S"], matrix) or as a data frame, since '
            "the variables have no order."
        )
    with located(what):
        _check_names(names, shapes)
        if len(set(names)) < len(names):
            raise InputError(f"a name is repeated in {names}.")
    matrix, rows = as_floats(entries, what), rows_by_name({name: shapes[name] for name in names})
    order = np.concatenate([rows[name] for name in sorted(names)])
    if matrix.shape != (len(order), len(order)):
        raise InputError(
            f"{what} must have a row and a column for each of the {len(order)} entries of "
            f"{', '.join(names)}; got shape {matrix.shape}."
        )
    return tuple(sorted(names)), as_floats(on_host(matrix)[np.ix_(order, order)], what)
