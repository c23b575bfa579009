"""What a title or a comment says of units, of the length and of the wave speed.

A unit that comes with a number of its own, as in "sampled at 48 kHz", is not that of the table.
"""

import re
from collections.abc import Iterator

from .._core.errors import InputError
from . import numerals, units
from .fields import Fields, Stated
from .units import UNIT, Unit

REMEDY = "; if it means something else, reword it, or give its name as 'skip' in names="
_NUMBER = r"(?:[0-9]*\*?(?:pi|π)(?:/[0-9]+)?|[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?)"
_GAP = r"""[\s,;|"']"""
_OBJECT = "(?:string|wire|rod|bar|beam|tube|pipe|duct|bore|well|interval|domain)"
_NAMES = {
    "length": rf"(?i:(?:(?:total|vibrating|scale|{_OBJECT})[ _]?)?length(?: of (?:the )?{_OBJECT})?)(?: L)?|L",
    "speed": r"(?i:(?:(?:wave|sound|phase|reference)[ _]?)?(?:speed|velocity)(?:[ _]of[ _]sound)?)(?: c)?|c",
}
#: What follows the name in a whole clause, such as "L = 0.65", "length (cm); 65" or "speed: 120 ± 1 m/s".
_VALUE = rf"""(?x:
    (?: (?:\W|_|in\b){{1,5}}? (?P<before>(?-x:{UNIT})) [])]? )?
    (?P<sign> {_GAP}*+ (?:[=:]{_GAP}*+)? ) (?<!\w) (?P<number>{_NUMBER}) (?: \s?(?:±|\+/?-)\s? {_NUMBER} )?
    (?: {_GAP}*+ [(\[]? (?P<after>(?-x:{UNIT})) (?![/^]|\s[0-9])
      | (?= {_GAP}*+ (?:$|[)}}]) | {_GAP}++ [^\W\d][\w\s']*[=:] ) )
)"""
#: What stands before a unit that is not the table's, what follows one, and what stands before the table's own.
_PART_OF_ANOTHER = re.compile(
    rf"(?:[0-9]\.? *-?|[,;\t=:]{_GAP}*+[-+.,0-9]*[0-9]{_GAP}++|\bfrom |\b(?:k?g|N|J|W|Pa)[ /·*]+)$"
)
_OWN_NUMBER = re.compile(rf"[])]? *[=:,;\t]{_GAP}*+[-+]?{_NUMBER}{_GAP}*?(?:$|[,;\t±])")
_THE_DATA = re.compile(r"(?i)frequencies|resonances|values|energies|levels|^\W*(?:in )?$")
_OF_THE_TABLE = re.compile(r"(?i)(?:^\W*|\bin |[(\[/=_] ?|(?:units?|frequenc\w+|resonances?)\W+)$")
_UNITS_ARE = re.compile(r"(?i)(?:^\W*+(?:\w+[ _])?units?\W*?[=:,;\t]|\bunits of\b)(.*)")
_FACTOR = re.compile(
    r"(?i)(?:^|[(\[]|values?|frequenc\w+|resonances?|weights?|lambda|λ) ?[x×*] ?(?:10|1e)|\bin (?:thousands|hundreds)"
    r"|(?:[(\[]|\bin ) ?(?:10|1e)[-+^*0-9]* ?(?:[kmg]?hz|rad|1/|c?m\b)"
    r"|\b(?:multiplied|divided|scaled) by [0-9]|^(?:scale|scal\w+.factor|multiplier)\W++(?!1(?:\.0*)?$)[0-9.]"
)
_ANY_LENGTH = re.compile(
    r"(?i)(?<![a-z])(?:len\b|length|l[aä]e?nge|longueur).*[0-9π]|^(?:interval|domain)\b(?! of).*[0-9π]"
    r"|\bx (?:from|in|=) ?[(\[]?-?[0-9].*[0-9]|\bl_?\w? ?[=:] ?[0-9.]*[1-9]"
)
_OTHER_LENGTH = re.compile(
    "(?i)diam|radi(?:us|i)|thick|width|height|gauge|amplitude|ø|laser|step|distance|microphone"
    "|(?:per|unit|fft|record|window|array|data).length|length of (?:the )?data|wavelength[ =:]+[0-9]"
)


def _lines(fields: Fields) -> Iterator[tuple[str, str]]:
    """Each line of prose, after the words by which a message points to it."""
    return ((f"{place}{' '.join(text.split()).strip(',;')!r:.60}", text) for place, text in fields.prose)


def quantities(fields: Fields, what: str) -> Iterator[tuple[str, str, float, Unit | None]]:
    """Each statement of the "length" or the "speed": its place, its name, its number and its unit."""
    for place, text in _lines(fields):
        for found in re.finditer(rf"""(?:^|[,;|\t({{=])[ "']*+(?P<name>{_NAMES[what]}){_VALUE}""", text):
            stated = {units.parse(spelled) for spelled in (found["before"], found["after"]) if spelled}
            may_be_two = "," in found["sign"] and "," in found["number"]
            if len(stated) > 1 or may_be_two or any(unit.kind != what or unit.power not in (0, 1) for unit in stated):
                continue
            if (number := numerals.listed(found["number"], place, lambda _: False, fields.mark)[0]) > 0:
                yield place, found["name"], float(number), next(iter(stated), None)


def mentioned(fields: Fields) -> Iterator[tuple[Stated, bool]]:
    """The units that belong to no number of their own, and whether each is plainly that of the table."""
    for place, text in _lines(fields):
        said = _UNITS_ARE.search(text)
        unknown = re.sub(rf"{UNIT}|\b(?:and|for|in|frequency|length)\b", "", said[1]) if said else ""
        if _FACTOR.search(text) or not re.fullmatch(units.NONE, unknown.strip(" \t,;'\"[](){}:=.")):
            raise InputError(f"{place} states a unit or a factor that is not known: convert the numbers{REMEDY}")
        for found in re.finditer(UNIT, text):
            before, after, unit = text[: found.start()], text[found.end() :], units.parse(found[0])
            is_plain = bool(said or _OF_THE_TABLE.search(before))
            is_a_name = after.lstrip().startswith("=") or (found[0] in ("Hertz", "Ry") and not is_plain)
            has_number = _OWN_NUMBER.match(after) and not _THE_DATA.search(before)
            if is_a_name or (not said and (has_number or _PART_OF_ANOTHER.search(before))):
                continue
            if unit.power == 1 and (is_plain or found[0] in ("cm", "mm", "nm")) and not _OTHER_LENGTH.search(text):
                yield Stated(place, "eigenvalues" if "wavelength" in text.lower() else "x", unit), True
            elif unit.power < 0 and re.search(r"(?i:weight|alpha|α)|\b[MH]\b", text):
                yield Stated(place, "weights", unit), True
            elif unit.power <= 0 and unit.kind != "speed":
                yield Stated(place, "eigenvalues", unit), is_plain or unit.power == -2 or unit[1:3] == ("frequency", 1)


def refuse_lengths(fields: Fields) -> None:
    """For data without an interval: refuse whatever may be their length."""
    for place, text in _lines(fields):
        sizes = re.findall(rf"(?<!\w)[0-9]++{_GAP}*+-?({UNIT})(?! ?=)", text)
        has_size = any(units.parse(unit).power == 1 for unit in sizes)
        if (has_size or _ANY_LENGTH.search(text)) and not _OTHER_LENGTH.search(text):
            raise InputError(
                f"{place} may state the length, but the interval is not stated: add a line such as "
                "'# interval = 0 0.65', or give interval="
            )


def refuse_angular(fields: Fields) -> None:
    """For frequencies without a unit: refuse whatever speaks against hertz."""
    for place, text in _lines(fields):
        if re.search(r"(?i)(angular|circular|kreis).?freq|omega|ω", text):
            raise InputError(f"{place} suggests rad/s: add a line '# unit = rad/s' or '# unit = Hz'")
