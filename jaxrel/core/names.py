"""Names as people type them: "Half Sine" for "half-sine", and "Aluminum" for "ALUMINIUM"."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar
from unicodedata import normalize

from jaxrel.core.errors import InputError, unknown

Key = TypeVar("Key")
Value = TypeVar("Value")

# Only between words: the sign of "-z" is no gap. Between digits a gap counts: "1-2" is not "12".
_GAP = re.compile(r"(?<=[^\W_])[\s_/-]+(?=[^\W_])")
_MARKS = str.maketrans("\u2010\u2011\u2013\u2212", "----", "'\u2019")
_AMERICAN = {"aluminum": "aluminium", "center": "centre", "fiber": "fibre"}


def matching_names(name: object, known: Iterable[str]) -> list[str]:
    """Those of `known` that come closest: as typed, or in another case, or in another spelling."""
    if not isinstance(name, str):
        return []
    names = list(dict.fromkeys(known))
    for fold in (str, str.casefold, _plain):
        if found := [each for each in names if fold(each) == fold(name)]:
            return found
    return []


def find_name(what: str, name: object, known: Iterable[str]) -> str | None:
    """The one of `known` that `name` stands for, if any. It may not stand for several."""
    found = matching_names(name, known)
    if len(found) > 1:
        raise InputError(
            f"the {what} {name!r} could be {' or '.join(map(repr, found))}, which differ only in "
            "letter case or spelling. Write it exactly as one of them."
        )
    return next(iter(found), None)


def known_name(
    what: str, name: object, known: Iterable[str], synonyms: Mapping[str, str] | None = None
) -> str:
    """The one of `known` that `name` stands for. `synonyms` maps other words to them."""
    names = list(known)
    others = {word: own for word, own in (synonyms or {}).items() if own in names}
    if (found := find_name(what, name, [*names, *others])) is None:
        raise unknown(what, name, names)
    return found if found in names else others[found]


def by_known_name(
    what: str, entries: Mapping[Key, Value], known: Iterable[str]
) -> dict[str, Value]:
    """`entries` under the names that their keys stand for. Each may be given once."""
    names, typed = list(known), dict[str, Key]()
    for key in entries:
        if (name := known_name(what, key, names)) in typed:
            raise InputError(
                f"the {what} {name!r} is given twice, as {typed[name]!r} and as {key!r}. "
                "Remove one."
            )
        typed[name] = key
    return {name: entries[key] for name, key in typed.items()}


def _plain(name: str) -> str:
    text = normalize("NFKC", name).casefold().translate(_MARKS).strip()
    for american, british in _AMERICAN.items():
        text = text.replace(american, british)
    return _GAP.sub(lambda gap: "-" * (text[gap.start() - 1] + text[gap.end()]).isdigit(), text)
