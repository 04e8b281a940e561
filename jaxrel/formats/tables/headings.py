"""What a column's heading says of its unit and of what it measures."""

import re

from jaxrel.core.errors import InputError, located
from jaxrel.core.units import dimension_of, find_unit, known_unit, refuse_milli_or_mega, unit_size

NAME_END = ": "  # between a column's name and a second line of its heading
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_OTHER_QUANTITY = re.compile(
    r"(?i)(?<![a-z])((?<!\bg[- ])force|fuerza|load ?cell|torque|velocity|displacement"
    r"|deflection|strain|stress|pressure|temperature|(pvs(rs|s)|psv|ips)(?![a-z\d^\u00b2]))"
    r"|geschwindigkeit|kraft|(load|weight|mass).*kg"
)
# Only a heading made of these words is taken to be in Hz without saying so.
_FREQUENCY = re.compile(r"(?i)(natural|freq[a-z]*|f_?n?|[km]?hz|in|[\W_])+")
_SPECTRAL = re.compile(r"(?i)(?<![a-z])(psd|asd|db\b)|/ ?hz")
_ACCELERATION = re.compile(r"(?i)accel|(?<![a-z])acc(?![a-z])|beschleunigung")
# These may name the place of an accelerometer too, so a unit of acceleration outweighs them.
_LIKELY_OTHER = re.compile(
    r"(?i)(?<![a-z])(load|hammer|thrust|f ?[xyz]|(pseudo|rel)?vel(oc)?|(rel)?displ?|pv|speed"
    r"|gyro(scope)?)(?![a-z])|^(f ?\d*|s[vd]|r[vd])$"
)
# Without brackets, "in", "m" or "N" could as well be a word, a tag or north.
_BARE_OTHER_UNIT = re.compile(
    r"(?i)(m|mm|cm|in|ft|rad|deg)/s(ec)?|[ifm]ps|mils?|[cmu\u00b5]m|lbf?s?|kgf|dan|newtons?"
)
_BARE_VOLTS = re.compile(r"[mu\u00b5]?V")
_OTHER_UNIT = re.compile(
    r"(?i)(m|mm|cm|in|ft)/s(ec)?|[mu\u00b5]?strain|(kilo)?newtons?|k?n|dan|mn|kgf|lbf?s?|pounds?"
    r"|[ifm]ps|mph|km/h|mils?|n[ .*-]?m|m?bar|(rad|deg|\u00b0)/s.*|(deg ?|\u00b0)[cf]"
)
_SENSOR_OUTPUT = re.compile(r"(?i)[mu\u00b5]?v(olts?)?|counts?|lsb|adc|full scale")
_SENSOR_WORD = re.compile(r"(?i)(?<![a-z])(volt(s|age)|counts)(?![a-z])|v ?/ ?g\b")
_UNIT_IN_PROSE = re.compile(
    r"(?im)(?:^\W*(?:the |y[ -]|data |level |accel\w* )?units?(?: are| is)?(?: in)?"
    r"|\bin units of|\b(?:accel\w*|levels?|values|data|srs)(?: are| is)? in)"
    r"[ \t:=,;\"]*[(\[]?([^\s,;()\[\]\"]+?)[)\]]?\.?(?=$|[\s,;\"])"
)
_OTHER_FREQUENCY = re.compile(r"(?i)(?<![a-z\d])(?<!\d )([km]hz|rad/s|[rc]pm\b)")
_SCALED = re.compile(r"(?i)milli|micro|kilo|thousand|(?<![a-z])[x\u00d7*/] ?10|10\^|\b1e-?\d")


def bracketed(heading: str) -> list[str]:
    """What a heading has in brackets, which is where a unit goes."""
    return [inside.strip() for inside in _BRACKETS.findall(heading) if inside.strip()]


def without_brackets(heading: str) -> str:
    return _BRACKETS.sub("", heading).strip()


def units_in(heading: str, dimension: str) -> list[str]:
    """Units in brackets, or as the heading's last word: "Time [ms]", "accel_g", "TimeMs"."""
    found = [find_unit(text, dimension) for text in _unit_candidates(heading, dimension)]
    return [unit for unit in found if unit]


def _unit_candidates(heading: str, dimension: str) -> list[str]:
    bare = re.sub(r"(?i)(milli|micro|nano)[\s_-]+", r"\1", without_brackets(heading))
    words = re.split(r"[\s_,:]+", bare)
    word = words[-1]
    tail = word if "/s" in word.lower() else word.rpartition("/")[2]
    # A capital may start the unit, as in "TimeMs". That is tried last, or "kHz" would be Hz.
    hump = re.search(r"(?<=[a-z])(k(?:Hz|Pa)|[A-Z][A-Za-z]+2?)$", tail)
    humped = "" if hump is None or find_unit(tail, dimension) else hump[1]
    last = [word.partition("/")[2], tail, humped.lower() if dimension == "time" else humped]
    if dimension != "acceleration":
        return [*bracketed(heading), *last]
    # A length over a squared time is a unit wherever it stands: "accel_m_s2_z". "MS2" is a tag.
    runs = ("_".join(words[n : n + size]) for size in (4, 3, 2, 1) for n in range(len(words[:20])))
    spelt = [run for run in runs if re.search(r"(?i:/s|ps\W?2|per_s)|(?<![A-Z])s\W?2|^mg$", run)]
    return [
        *bracketed(heading),
        *spelt,
        *(text for text in last if not text.endswith("2") or "/" in text or text == humped),
    ]


def unit_in_prose(text: str) -> str | None:
    """What a title gives as the unit, as typed: "The units are (g)", "Acceleration in m/s2"."""
    first, named = None, set()
    for match in _UNIT_IN_PROSE.finditer(text):
        rest_of_line = text[match.start(1) :].partition("\n")[0]
        words = re.findall(r'[^\s,;()\[\]"]+', rest_of_line.rstrip(". "))
        units = [word for word in words if _may_be_unit(word) and not _is_axis_unit(word)]
        first = first or (match[1] if match[1] in units else None)
        named |= {find_unit(unit, "acceleration") or unit for unit in units}
    # Of several, nothing says which is whose.
    return first if len(named) == 1 else None


def _may_be_unit(text: str) -> bool:
    return _is_unit(text) or _is_odd_unit(text) or bool(find_unit(text.lower(), "acceleration"))


def _is_axis_unit(text: str) -> bool:
    return dimension_of(text) in ("time", "frequency") or text.lower() == "in"


def _is_odd_unit(text: str) -> bool:
    """Such as "km/s^2", "g/100" or "% g", which must not be passed over as a remark."""
    words = re.findall(r"[^\W\d_]+", text)
    measured = any(find_unit(word, kind) for word in words for kind in ("acceleration", "length"))
    return bool(
        re.search(r"(?i)(/ ?|mp)s(ec)?\W*[2\u00b2]", text) or (measured and re.search("[/%]", text))
    )


def is_frequency(heading: str) -> bool:
    # A level for each hertz, as a PSD has, ends in Hz too.
    in_hertz = units_in(heading, "frequency") and not re.search(r"(?i)[2\u00b2] ?/ ?hz", heading)
    return bool(in_hertz or _FREQUENCY.fullmatch(heading))


def hertz_in(heading: str) -> float:
    """What 1 under a heading of frequencies is in Hz."""
    return unit_size(next(iter(_frequency_units(heading)), "Hz"), "frequency")


def hertz_of_spectrum(heading: str, title: str) -> float:
    """Likewise, for a column that must be of frequencies, under the text `title`."""
    # With no heading at all, any word of another unit is a doubt. Under one, "at 2 kHz" is none.
    doubt = _OTHER_FREQUENCY if heading else re.compile(r"(?i)[km]hz|rad/s|\b[rc]pm\b|period")
    other = None if _frequency_units(heading) else doubt.search(title)
    if other or (heading and not is_frequency(heading)):
        unclear = f", and {other[0]!r} above it leaves its unit unclear" if other else ""
        raise InputError(
            f'the column {heading or 1!r} must be a frequency{unclear}: head it "frequency (Hz)".'
        )
    return hertz_in(heading)


def _frequency_units(heading: str) -> list[str]:
    return [*units_in(heading, "frequency"), *re.findall(r"(?i)[km]?hz", heading)]


def stated_unit(heading: str) -> str | None:
    """The unit of a channel of any quantity. "(40g)" is a sensor's range, and no unit."""
    known = [u for kind in ("acceleration", "stress", "force") for u in units_in(heading, kind)]
    return next(iter(known + [text for text in bracketed(heading) if _is_unit(text)]), None)


def _is_unit(text: str) -> bool:
    return bool(dimension_of(text) or _OTHER_UNIT.fullmatch(text) or _SENSOR_OUTPUT.fullmatch(text))


def _in_words(text: str) -> str:
    return re.sub(r"_|(?<=[a-z])(?=[A-Z][a-z])", " ", text)


def names_other_quantity(text: str) -> bool:
    words = _in_words(text)
    return bool(_OTHER_QUANTITY.search(words)) and not _ACCELERATION.search(words)


def names_spectral_density(text: str) -> bool:
    return bool(_SPECTRAL.search(text))


def names_acceleration(heading: str) -> bool:
    return bool(_ACCELERATION.search(_in_words(heading)) or units_in(heading, "acceleration"))


def acceleration_unit(heading: str, scaled: bool = False, title: str = "") -> str | None:
    """The unit of what must be an acceleration, from its heading or else the `title` above it.

    A sensor's own output, such as volts, passes only if it is to be `scaled`. A force never does.
    """
    units = _acceleration_units(heading)
    if not units and not scaled and (titled := unit_in_prose(title)):
        return acceleration_unit(f"{heading} ({titled})".lstrip())
    others = [] if units else [text for text in bracketed(heading) if _is_unit(text)]
    last = re.split(r"[\s_,:]+", heading.strip())[-1]
    if not units and (_BARE_OTHER_UNIT.fullmatch(last) or _BARE_VOLTS.fullmatch(last)):
        others.append(last)
    raw = [text for text in others if _SENSOR_OUTPUT.fullmatch(text)]
    words = _in_words(heading)
    called_so = _ACCELERATION.search(words)
    unexplained = not units and not called_so
    forceful = unexplained and (_LIKELY_OTHER.search(words) or stated_unit(heading)) and not raw
    # "Pressure vessel accel (g)" names a place.
    misnamed = _OTHER_QUANTITY.search(words) and not (units and called_so)
    if others != raw or forceful or misnamed or _SPECTRAL.search(heading):
        raise InputError(f"the channel {heading!r} is not an acceleration. Choose another.")
    if raw or _SENSOR_WORD.search(heading):
        if not scaled:
            raise InputError(
                f"the channel {heading!r} is not an acceleration. If it is an accelerometer's "
                "output, give unit, and scale: the acceleration that a value of 1 stands for."
            )
        return None
    in_words = [text for text in bracketed(heading) if find_unit(text, "acceleration")]
    if _SCALED.search(heading.replace(in_words[0], "") if in_words else heading):
        raise InputError(f'the heading {heading!r} has a scale in it. Use a plain unit, as "(mg)".')
    if not units and not scaled:
        refuse_odd_unit(heading, "acceleration")
    return units[0] if units else None


def _acceleration_units(heading: str) -> list[str]:
    units = units_in(heading, "acceleration")
    for text in [] if units else _unit_candidates(heading, "acceleration"):
        refuse_milli_or_mega(text, "acceleration")
    # A lone capital names a place: "Point G (m/s^2)".
    placed = re.search(r"\bG$", without_brackets(heading))
    if len(distinct := list(dict.fromkeys(units))) > 1 and not placed:
        raise InputError(
            f"the heading {heading!r} has two units, {distinct[0]} and {distinct[1]}. Keep one."
        )
    return units


def refuse_odd_unit(heading: str, dimension: str) -> None:
    """In a heading with no known unit, what looks like one must not give way to the user's."""
    last = re.split(r"[\s_,:]+", without_brackets(heading))[-1]
    for text in filter(_is_odd_unit, [*bracketed(heading), *[last] * ("2" in last)]):
        with located(f"the heading {heading!r}"):
            known_unit(text, dimension)


def agreed_unit(stated: str | None, given: str | None) -> str:
    """Of an acceleration."""
    given = None if given is None else known_unit(given, "acceleration")
    return required_unit(stated, given, '"g" or "m/s^2"')


def required_unit(stated: str | None, given: str | None, example: str) -> str:
    if not (unit := either_unit(stated, given)):
        raise InputError(
            "it does not state its unit, and units are never guessed. Give unit, such as "
            f"{example}."
        )
    return unit


def either_unit(stated: str | None, given: str | None) -> str | None:
    """Both are in the usual spelling."""
    if stated and given and stated != given:
        raise InputError(f"it states its unit as {stated}, but {given} was given. Correct one.")
    return stated or given
