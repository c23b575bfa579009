"""Units as people write them."""

import math
import re
import unicodedata
from typing import NamedTuple

_METRES = {"": 1.0, "k": 1e3, "d": 0.1, "c": 1e-2, "m": 1e-3, "μ": 1e-6, "u": 1e-6, "n": 1e-9}
_METRES |= {"kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_OTHER_LENGTHS = {"å": 1e-10, "angstrom": 1e-10, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048}
#: In metres.
LENGTHS = {prefix + stem: size for prefix, size in _METRES.items() for stem in ("m", "metre", "meter")} | _OTHER_LENGTHS
_LENGTH = r"[kdcmμun]?m|CM|MM|Å|(?i:(?:kilo|centi|milli|micro|nano)?met(?:er|re)s?|angstroms?|inch(?:es)?|ft|feet)"
_POWER = r"(?: ?\^ ?|\*\*)?[({]?"
_PER_SECOND = rf"(?: ?/ ?s(?:ec)?| per second|[ .*·]s{_POWER}-1[)}}]?)"
#: In hertz.
_FREQUENCIES = {
    "(?i:hz|hertz|cps)": 1.0,
    "(?i:khz|kilohertz)": 1e3,
    "M(?i:hz)|(?i:megahertz)": 1e6,
    "(?i:ghz|gigahertz)": 1e9,
    "(?i:thz|terahertz)": 1e12,
    "mHz": 1e-3,
    f"(?i:rad(?:ians?)?{_PER_SECOND})": 1 / (2 * math.pi),
    "(?i:rpm|cpm|(?:1|u|r|rev)/min|(?:cycles|revolutions) per minute)": 1 / 60,
}
#: Energies, times, rates that may or may not be angular, and powers of a frequency.
_FOREIGN = (
    rf"(?:{'|'.join(_FREQUENCIES)})\)?{_POWER}2|[mkMGμu]?eV|(?i:electron.?volts?|hartrees?|rydbergs?|joules?|wave.?numbers|mhz|μhz)"
    rf"|Ry|(?:kJ|kcal)/mol|[mμun]s|1/s|s{_POWER}-1|(?i:k?rad)/\w+|kc/s"
)
_PATTERNS = (
    rf"(?P<squared>(?:1|rad{_POWER}2)/s{_POWER}2|s{_POWER}-2|\(rad/s\){_POWER}2)",
    *(rf"(?:{pattern})(?!\)?{_POWER}2)" for pattern in _FREQUENCIES),
    _FOREIGN,
    rf"(?P<speed>{_LENGTH}){_PER_SECOND}",
    rf"(?P<per>1 ?/ ?)?(?P<length>{_LENGTH})(?:{_POWER}(?P<power>-?[1-9])(?:(?<=[({{]..)[)}}])?)?",
)
_KNOWN = re.compile("|".join(_PATTERNS))
#: Any unit, as a whole word.
UNIT = r"(?<![^\W\d_])(?:" + re.sub(r"\?P<\w+>", "?:", _KNOWN.pattern) + r")(?![^\W_])"
_AT_THE_END = re.compile(rf"(.*?[^\s_])(?:\W|_|\bin\b)+?({UNIT})\W*")
#: What stands for the unit of a pure number.
NONE = (
    r"(?i:-*|1|none|no units?|si|natural|consistent|(?:dimension|unit)less|non-?dimensional|arb(?:itrary)?|a\.u\.?"
    r"|(?:hbar|ħ) ?= ?2 ?m? ?= ?1)"
)


class Unit(NamedTuple):
    """`kind` is "frequency", "speed", "length" or "foreign". `size` is in Hz, in m/s, or that of the length in m."""

    text: str
    kind: str
    size: float = 1.0
    power: int = 0


def plain(text: str) -> str:
    """Text without raised digits and other variants of a sign, cut to a length that is quickly searched."""
    return unicodedata.normalize("NFKC", text[:1000]).replace("−", "-")


def parse(text: str) -> Unit:
    """A unit that is not known is foreign."""
    for pattern, size in _FREQUENCIES.items():
        if re.fullmatch(pattern, text):
            return Unit(text, "frequency", size)
    found = _KNOWN.fullmatch(text)
    if found and found["squared"]:  # λ = ω², with p and w in SI units
        return Unit(text, "length", 1.0, -2)
    if not found or not (length := (found["speed"] or found["length"] or "").lower()):
        return Unit(text, "foreign")
    size = LENGTHS.get(length) or LENGTHS[length[:-1]]
    if found["speed"]:
        return Unit(text, "speed", size)
    return Unit(text, "length", size, int(found["power"] or 1) * (-1 if found["per"] else 1))


def split(text: str) -> tuple[str, Unit | None]:
    """A name or a value without the unit at its end, as in "f (kHz)", "f/kHz", "f in kHz" or "0 65 cm"."""
    found = len(text) <= 80 and _AT_THE_END.fullmatch(plain(text))
    return (found[1], parse(found[2])) if found else (text, None)
