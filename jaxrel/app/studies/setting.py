"""What the analyses of one study share."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from jaxrel.app.studies.file import Study
from jaxrel.app.studies.model import study_model
from jaxrel.core.errors import located
from jaxrel.core.names import matching_names
from jaxrel.core.progress import Progress
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strength


@dataclass(frozen=True)
class Setting:
    study: Study
    folder: Path
    progress: Progress

    @cached_property
    def strength(self) -> dict[str, Strength]:
        strength = {}
        for name, entry in self.study.strength.items():
            with located(f"[strength] {name}"):
                strength[name] = Strength(**entry.given())
        return strength

    @cached_property
    def model(self) -> ModalModel:
        """It can take a while to read, so each analysis checks its own keys first."""
        self.progress("Reading the model")
        with located("[model]"):
            return study_model(self.study.model, self.folder, self.progress, self._needs_shapes)

    @property
    def _needs_shapes(self) -> bool:
        """Only vibration uses a solver's displacements: as its criterion, or under a force."""
        if (section := self.study.vibration) is None:
            return False
        nodes = [section.node, *(entry.node for entry in (section.inputs or {}).values())]
        moving = matching_names(self.study.model.criterion, ["displacement"])
        return bool(moving) or any(n is not None for n in nodes)
