"""The table of kinds of case. Each is imported when a study uses it, as the others take a while."""

from collections.abc import Callable

from jaxrel.app.study.case import CaseSection


def _shock() -> type[CaseSection]:
    from jaxrel.app.study.shock import ShockSection

    return ShockSection


def _vibration() -> type[CaseSection]:
    from jaxrel.app.study.vibration import VibrationSection

    return VibrationSection


def _sine() -> type[CaseSection]:
    from jaxrel.app.study.sine import SineSection

    return SineSection


def _brittle() -> type[CaseSection]:
    from jaxrel.app.study.brittle import BrittleSection

    return BrittleSection


KINDS: dict[str, Callable[[], type[CaseSection]]] = {
    "shock": _shock,
    "vibration": _vibration,
    "sine": _sine,
    "brittle": _brittle,
}
