"""The one place in a public call that asks whether it runs under `jit`, `vmap` or `grad`.

A call prepares its inputs, runs a pure kernel, and diagnoses the result on the host. Traced values
cannot be read, so the call either skips the diagnosis or, if it is host code throughout, refuses.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from typing import ParamSpec, TypeVar

from jaxtyping import PyTree

from jaxrel.core.arrays import is_traced
from jaxrel.core.errors import InputError, Note, warn

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def refuse_tracers(what: str, *inputs: PyTree, instead: str = "") -> None:
    """For `what` runs on the host alone. `instead` is a sentence that says what to do."""
    if is_traced(inputs):
        advice = instead or "Call it outside them."
        raise InputError(f"{what} does not work under jit, vmap or grad. {advice}")


def host_check(
    check: Callable[Arguments, Iterable[Note] | None],
) -> Callable[Arguments, list[Note]]:
    """For a `check` that reads its arguments' numbers, and raises an error or gives notes.

    It is left out if any argument is traced. Pass `plain_values` to keep it under a bare `grad`.
    """

    @wraps(check)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> list[Note]:
        return [] if is_traced(args, kwargs) else list(check(*args, **kwargs) or ())

    return run


@host_check
def refuse_if(fault: object, message: str) -> None:
    """Raise `InputError` if `fault` is true. A traced one passes."""
    if fault:
        raise InputError(message)


def with_warnings(result: Result, notes: Iterable[Note]) -> Result:
    """Issue the notes, and keep them in the `warnings` field of the dataclass `result`."""
    kept = tuple(notes)
    warn(kept)
    return replace(result, warnings=kept)  # type: ignore[type-var]


def diagnosed(result: Result, diagnose: Callable[[], Iterable[Note]], *read: PyTree) -> Result:
    """`result` with the warnings that `diagnose` finds, or as it is under a transformation.

    `read` is whatever else `diagnose` reads, and so must be concrete too.
    """
    return result if is_traced(result, read) else with_warnings(result, diagnose())
