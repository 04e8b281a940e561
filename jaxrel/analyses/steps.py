"""An analysis is written once, and can be run or only checked.

Its body checks the arguments, yields, and then runs its kernels and diagnoses the result. A study
takes every case as far as the `yield` before it runs any.
"""

import inspect
from collections.abc import Callable, Generator, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar, get_args

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Steps: TypeAlias = Generator[None, None, Result]


def analysis(steps: Callable[Arguments, Steps[Result]]) -> Callable[Arguments, Result]:
    """The plain function that takes all the `steps`, and returns their result."""

    @wraps(steps)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        running = steps(*args, **kwargs)
        try:
            while True:
                next(running)
        except StopIteration as end:
            return end.value

    signature = inspect.signature(steps)
    returned = get_args(signature.return_annotation)[-1]
    vars(run)["__signature__"] = signature.replace(return_annotation=returned)  # for `help`
    return run


def keywords_for(step: Callable[..., object], arguments: Mapping[str, object]) -> dict[str, Any]:
    """Of an analysis's `arguments`, those that `step` takes by keyword alone. None is forgotten."""
    parameters = inspect.signature(step).parameters.values()
    return {p.name: arguments[p.name] for p in parameters if p.kind is p.KEYWORD_ONLY}


def checks_of(run: Callable[Arguments, object]) -> Callable[Arguments, None]:
    """A function with the arguments of that `analysis`, which only checks them."""
    return lambda *args, **kwargs: next(inspect.unwrap(run)(*args, **kwargs))
