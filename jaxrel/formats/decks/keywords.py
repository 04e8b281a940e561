"""Which keywords and parameters of a deck are read, which are harmless, and which are refused."""

import difflib

from jaxrel.formats.decks.cards import Card, label

ANY = None
Allowed = dict[str, tuple[str, ...] | None]

_SET: Allowed = dict.fromkeys(("GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "ELSET"))
# An orientation does nothing to an isotropic material.
_SECTION: Allowed = dict.fromkeys(("ELSET", "MATERIAL", "ORIENTATION"))

# For each keyword that is read, the values that each of its parameters may have.
_READ: dict[str, Allowed] = {
    "NODE": {"NSET": ANY, "SYSTEM": ("R",)},
    "ELEMENT": {"TYPE": ANY, "ELSET": ANY},
    "NSET": _SET | {"NSET": ANY},
    "ELSET": _SET,
    "MATERIAL": {"NAME": ANY},
    "ELASTIC": {"TYPE": ("ISO", "ISOTROPIC")},
    "DENSITY": {},
    "SOLIDSECTION": _SECTION,
    "SHELLSECTION": _SECTION | {"OFFSET": ("0", "0.", "0.0"), "SECTIONINTEGRATION": ANY},
    "SPRING": {"ELSET": ANY},
    "MASS": {"ELSET": ANY, "TYPE": ("ISOTROPIC",), "ALPHA": ANY, "COMPOSITE": ANY},
    "BOUNDARY": {"OP": ("MOD", "NEW"), "TYPE": ("DISPLACEMENT",), "AMPLITUDE": ANY},
    "PART": {"NAME": ANY},
    "ASSEMBLY": {"NAME": ANY},
    "INSTANCE": {"NAME": ANY, "PART": ANY},
    "STEP": dict.fromkeys(("NAME", "NLGEOM", "PERTURBATION", "INC", "AMPLITUDE", "UNSYMM")),
    "FREQUENCY": dict.fromkeys(
        ("SOLVER", "EIGENSOLVER", "STORAGE", "NORMALIZATION", "ACOUSTICCOUPLING", "SIM")
    ),
    "RESTART": dict.fromkeys(("WRITE", "FREQUENCY", "OVERLAY", "NUMBERINTERVAL", "TIMEMARKS")),
    **{f"END{name}": {} for name in ("PART", "ASSEMBLY", "INSTANCE", "STEP")},
}
_WITHOUT_DATA = {"MATERIAL", "PART", "ASSEMBLY", *(name for name in _READ if name[:3] == "END")}

_OUTPUT = (
    "HEADING, PREPRINT, OUTPUT, NODE FILE, EL FILE, NODE PRINT, EL PRINT, NODE OUTPUT, "
    "ELEMENT OUTPUT, ENERGY OUTPUT, ENERGY PRINT, ENERGY FILE, MODAL OUTPUT, MODAL PRINT, "
    "MODAL FILE, SECTION PRINT, CONTACT FILE, CONTACT PRINT, CONTACT OUTPUT, FILE FORMAT, PRINT, "
    "MONITOR, TIME POINTS"
)
_NAMES_ALONE = "SURFACE, AMPLITUDE, ORIENTATION, PHYSICAL CONSTANTS"
_NOT_IN_THE_MODES = "PLASTIC, EXPANSION, CONDUCTIVITY, SPECIFIC HEAT, DAMPING, MODAL DAMPING"
# A structure holds no loads, and `steps` refuses those that would preload it.
_LOADS = (
    "CLOAD, DLOAD, DSLOAD, BASE MOTION, STATIC, DYNAMIC, MODAL DYNAMIC, STEADY STATE DYNAMICS, "
    "RESPONSE SPECTRUM, SPECTRUM, SELECT EIGENMODES, CONTROLS, NO ANALYSIS"
)
_HARMLESS = set(label(",".join([_OUTPUT, _NAMES_ALONE, _NOT_IN_THE_MODES, _LOADS])).split(","))

_JOIN = "Join the parts by shared nodes, or with springs"
_FIXES = {
    **dict.fromkeys(("TIE", "CONTACTPAIR", "CONTACT", "EQUATION", "MPC"), _JOIN),
    **dict.fromkeys(("RIGIDBODY", "COUPLING"), "Model the stiff part with elements"),
    **dict.fromkeys(("NGEN", "NFILL", "NCOPY", "ELGEN"), "Write the nodes and elements out"),
    "TRANSFORM": "Restrain the nodes along the global axes",
}


def check_card(card: Card) -> None:
    if card.keyword in _HARMLESS:
        return
    if card.keyword not in _READ:
        raise card.error(
            f"{card.title} is not supported, and passing over it could change the answer. "
            f"{_fix(card.keyword)}, or solve the deck with CalculiX and read its .frd."
        )
    allowed = _READ[card.keyword]
    for name, value in card.parameters.items():
        choices = allowed.get(name, ())
        if choices is not ANY and value not in choices:
            fix = f"Use {name}={choices[0]}" if choices else "Remove it if it does not matter"
            raise card.error(
                f"{card.title} with {name}{'=' * bool(value)}{value} is not supported. {fix}, or "
                "solve the deck with CalculiX and read its .frd."
            )
    if card.data and card.keyword in _WITHOUT_DATA:
        raise card.data[0].error(f"{card.title} takes no data line. Is a keyword missing here?")


def _fix(keyword: str) -> str:
    if keyword in _FIXES:
        return _FIXES[keyword]
    close = difflib.get_close_matches(keyword, [*_READ, *_HARMLESS], n=1, cutoff=0.85)
    return f"Write *{close[0]} if that was meant" if close else "Remove it if it does not matter"
