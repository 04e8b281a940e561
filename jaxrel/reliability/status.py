"""How a search or a sampler ended. Failure is data: one status for each problem."""

from enum import IntEnum
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxrel.core.arrays import is_traced
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import Note

Statuses = TypeVar("Statuses", Array, np.ndarray)


class Status(IntEnum):
    """The values in a result's `.status`. Those below 10 have converged. A search that has not
    gives NaN; a sampler that has not, from 20 on, still gives its best figure and interval."""

    CONVERGED = 0
    CERTAIN = 1
    UNPROVEN = 2
    CORNER = 3
    STEP_LIMIT = 10
    STALLED = 11
    FLAT = 12
    NOT_FINITE = 13
    FAR_SIDE = 14
    SADDLE = 15
    NOT_NEAREST = 16
    OUT_OF_REACH = 17
    NAN_SAMPLES = 20
    NO_FAILURE = 21
    IMPRECISE = 22
    DISAGREED = 23

    @property
    def message(self) -> str:
        return _MESSAGES[self]

    @property
    def code(self) -> str:
        """The name as it is written in results files."""
        return self.name.lower().replace("_", "-")


_MESSAGES = {
    Status.CONVERGED: "the answer was found",
    Status.CERTAIN: "no scatter can change the outcome, so the index is infinite",
    Status.UNPROVEN: (
        "the mean point fails, and the nearest safe point found is not proven to be the nearest "
        "of all, so the true index may be less negative"
    ),
    Status.CORNER: "the design point was found, at a corner of the failure surface",
    Status.STEP_LIMIT: "the search ran out of steps; check that the limit state is smooth",
    Status.STALLED: "no step made progress; check that failure is possible and has no jump",
    Status.FLAT: "the limit state has no slope at the search's point, so it gives no direction",
    Status.NOT_FINITE: "the limit state is NaN or infinite at the start; check the inputs for NaN",
    Status.FAR_SIDE: "the search ended on the far side of the surface; start it elsewhere",
    Status.SADDLE: "the search ended at a saddle, where the distance is not least",
    Status.NOT_NEAREST: (
        "the surface comes nearer than any design point found; check that it has no jump"
    ),
    Status.OUT_OF_REACH: "no value of the constant gave the target index; try another start",
    Status.NAN_SAMPLES: "the limit state was NaN at some samples, which count as failures",
    Status.NO_FAILURE: "no sample failed, so the probability given is an upper bound",
    Status.IMPRECISE: "the evaluations ran out before the target precision was reached",
    Status.DISAGREED: "two methods disagree, and the larger probability is given",
}


def first_status(*cases: tuple[Array, Status | Array], otherwise: Status | Array) -> Array:
    """The status of the first case whose condition holds."""
    status = jnp.asarray(otherwise, jnp.int32)
    for condition, value in reversed(cases):
        status = jnp.where(condition, jnp.asarray(value, jnp.int32), status)
    return status


def has_index(status: Statuses) -> Statuses:
    return status < int(Status.STEP_LIMIT)


def all_have_index(status: Array) -> bool:
    """Whether every lane is known to have an index. Under a trace, none is known to."""
    return not is_traced(status) and bool(has_index(np.asarray(status)).all())


@host_check
def status_notes(status: Int[Array, " lane"], lanes: str) -> list[Note]:
    """One note for all the `lanes` that failed, and one for all that are unproven."""
    codes = np.asarray(status)
    if codes.max() < Status.UNPROVEN:
        return []
    values, counts = np.unique(
        codes[(codes == Status.UNPROVEN) | ~has_index(codes)], return_counts=True
    )
    lines = {
        Status(value): f"{count} of {codes.size} {lanes}: {Status(value).message}."
        for value, count in zip(values, counts, strict=True)
    }
    unproven = lines.pop(Status.UNPROVEN, None)
    notes = [Note("not-converged", "No index at " + " ".join(lines.values()))] if lines else []
    return notes + ([Note("unproven-index", f"At {unproven}")] if unproven else [])
