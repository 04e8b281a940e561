"""Several ways to fail, joined into one limit state."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxrel.core.arrays import whole_number
from jaxrel.core.errors import InputError, unknown
from jaxrel.core.types import ArrayLike
from jaxrel.probability.dependence import DataFrame
from jaxrel.probability.derived import Variables
from jaxrel.reliability.arguments import lanes_of, margins, names_taken

Function = Callable[..., ArrayLike]
Components = Function | Sequence[Function] | Mapping[str, Function]


@dataclass(frozen=True, eq=False)
class System:
    """A limit state made of components. Build it with one of the four class methods.

    `components` is a list of limit states or a mapping from names to them, each called with the
    variables that it takes; or one function that returns a vector; or, with `over`, one function
    for every leading index of the arrays in `over`, such as the locations of a model.
    """

    functions: tuple[Function, ...]
    names: tuple[str, ...] | None
    over: dict[str, Array] | None
    vector: bool
    # The system's margin is at this index of the sorted margins, or else comes from the sets.
    rank: int | None = None
    sets: tuple[tuple[int, ...], ...] | None = None

    @classmethod
    def series(
        cls, components: Components, *, over: Variables | DataFrame | None = None
    ) -> "System":
        """Fails when any component does."""
        return cls.k_out_of_n(components, fail=1, over=over)

    @classmethod
    def parallel(
        cls, components: Components, *, over: Variables | DataFrame | None = None
    ) -> "System":
        """Fails when all components do."""
        return cls.k_out_of_n(components, survive=1, over=over)

    @classmethod
    def k_out_of_n(
        cls,
        components: Components,
        *,
        fail: int | None = None,
        survive: int | None = None,
        over: Variables | DataFrame | None = None,
    ) -> "System":
        """Fails when at least `fail` components do, or else stands while `survive` of them do."""
        if (fail is None) == (survive is None):
            raise InputError("give exactly one of fail and survive, as a count of components.")
        system = _components(components, over)
        if fail is None:
            return replace(system, rank=-whole_number(survive, "survive", 1))
        return replace(system, rank=whole_number(fail, "fail", 1) - 1)

    @classmethod
    def cut_sets(
        cls,
        components: Components,
        sets: Sequence[Sequence[int | str]],
        *,
        over: Variables | DataFrame | None = None,
    ) -> "System":
        """Fails when all the components of any one set do. Sets hold names, or places from 0."""
        system = _components(components, over)
        lists = list(sets) if isinstance(sets, Collection) else []
        if not lists or not all(_is_list(members) and len(members) for members in lists):
            raise InputError("sets must be lists of components, such as [[0, 1], [2]].")
        places = [tuple(_place(member, system.names) for member in members) for members in lists]
        return replace(system, sets=tuple(places))

    @property
    def is_series(self) -> bool:
        return self.rank == 0

    def names_taken(self, offered: Collection[str]) -> set[str]:
        own = set(self.over or ())
        for name in own & set(offered):
            raise InputError(f"{name} is both a variable and in the system's over; give it once.")
        places = range(len(self.functions))
        taken = {name for place in places for name in self._taken_by(place, [*offered, *own])}
        for name in own - taken:
            raise InputError(f"the component does not take {name}, which is in over.")
        return taken - own

    def __call__(self, /, **values: PyTree) -> Array:
        return self.combine(self.innermost(values))

    def combine(self, innermost: list) -> Array:
        each = self._each(innermost)
        if self.sets is not None:
            self._require(max(map(max, self.sets)) + 1, each)
            widest = max(map(len, self.sets))
            return each[np.array([np.resize(s, widest) for s in self.sets])].max(axis=1).min()
        assert self.rank is not None
        self._require(max(self.rank + 1, -self.rank), each)
        if self.rank in (0, -1):
            return each.max() if self.rank else each.min()
        return jnp.where(jnp.isnan(each).any(), jnp.nan, jnp.sort(each)[self.rank])

    def margins(self, /, **values: PyTree) -> Float[Array, " component"]:
        """Every component's margin."""
        return self._each(self.innermost(values))

    def innermost(self, values: dict[str, PyTree]) -> list:
        """An entry for each function: its margins or, for a system within this one, its list."""
        if self.over is not None:
            return [jax.vmap(lambda own: self._innermost_of(0, values | own))(self.over)]
        return [self._innermost_of(place, values) for place in range(len(self.functions))]

    def margin_of(self, place: Array, values: dict[str, PyTree]) -> Array:
        if self.over is not None:
            return self._margin(0, values | {name: a[place] for name, a in self.over.items()})
        if self.vector:
            return self.margins(**values)[place]
        branches = [lambda n=n: self._margin(n, values) for n in range(len(self.functions))]
        return jax.lax.switch(place, branches)

    def _margin(self, place: int, values: dict[str, PyTree]) -> Array:
        return self._joined(place, self._innermost_of(place, values))

    def _innermost_of(self, place: int, values: dict[str, PyTree]) -> Array | list:
        function = self.functions[place]
        taken = {name: values[name] for name in self._taken_by(place, values)}
        if isinstance(function, System):
            return function.innermost(taken)
        return margins(function(**taken), self._label(place), ndim=self.vector)

    def _joined(self, place: int, entry: PyTree) -> Array:
        function = self.functions[place]
        return function.combine(entry) if isinstance(function, System) else entry

    def _each(self, innermost: list) -> Float[Array, " component"]:
        if self.over is not None:
            return jax.vmap(lambda entry: self._joined(0, entry))(innermost[0])
        return jnp.hstack([self._joined(place, entry) for place, entry in enumerate(innermost)])

    def _taken_by(self, place: int, offered: Collection[str]) -> Collection[str]:
        function = self.functions[place]
        if isinstance(function, System):
            return function.names_taken(offered)
        return names_taken(function, offered, self._label(place))

    def _label(self, place: int) -> str:
        return f"component {self.names[place] if self.names else place}"

    def _require(self, count: int, each: Array) -> None:
        if count > len(each):
            raise InputError(f"the system asks for {count} components, and has {len(each)}.")


def _components(components: Components, over: Variables | DataFrame | None) -> System:
    if callable(components):
        arrays = None if over is None else lanes_of(over, "over")
        if over is not None and not (
            arrays and all(isinstance(a, jax.Array) for a in arrays.values())
        ):
            raise InputError(
                "over must map names to arrays. For a random variable at each location, give "
                "one distribution arrays as its parameters, and return a vector."
            )
        return System((components,), None, arrays, vector=over is None)
    if over is not None:
        raise InputError("over goes with one function, which serves every component.")
    names = tuple(components) if isinstance(components, Mapping) else None
    functions = list(components.values()) if isinstance(components, Mapping) else components
    if not isinstance(functions, Sequence) or not functions or not all(map(callable, functions)):
        raise InputError("components must be a function, or a list or a mapping of functions.")
    return System(tuple(functions), names, None, vector=False)


def _is_list(members: object) -> bool:
    return isinstance(members, Collection) and not isinstance(members, str)


def _place(member: object, names: tuple[str, ...] | None) -> int:
    if not isinstance(member, str) or names is None:
        return whole_number(member, "a component's place in a cut set", 0)
    if member not in names:
        raise unknown("component", member, names)
    return names.index(member)
