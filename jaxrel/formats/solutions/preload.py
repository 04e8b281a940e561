"""What every reader says of the static step that the modes were solved about."""

from jaxrel.core.errors import Note

REMEDY = (
    'give a static result as the preload: preload = { file = "..." } in [model], or '
    "`read_preload` in Python. To leave it out, set preload to false."
)


def added_note(step: str) -> Note:
    return Note(
        "preload-added",
        f"The stress of {step}, which is static and comes before the modes, is added to every "
        "stress as a preload. If that load does not act in service, set preload to false.",
    )


def without_stress(step: str, request: str) -> str:
    return (
        f"{step} comes before the modes and may preload the structure, but its stress cannot be "
        f"read. {request} Or {REMEDY}"
    )
