"""What a file says of its units, its length and its wave speed. A statement is understood or refused, never dropped.

Frequencies become λ, and an interval is converted to the length in which λ is given. No other number is converted, so
all other units must agree. A unit that comes with a number of its own, as in "sampled at 48 kHz", is not the table's.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import validate
from .._core.errors import InputError
from . import names, numerals, units
from .fields import Fields, Stated
from .units import UNIT, Unit

_NUMBER = r"(?:[0-9.]*\*?(?:pi|π)(?:/[0-9]+)?|[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?)"
_GAP = r"""[\s,;|"']"""
_OBJECT = "(?:string|wire|rod|bar|beam|tube|pipe|duct|bore|well|interval|domain)"
_LENGTH = rf"(?i:(?:(?:total|vibrating|scale|{_OBJECT})[ _]?)?length(?: of (?:the )?{_OBJECT})?)(?: L)?|L"
_SPEED = r"(?i:(?:(?:wave|sound|phase|reference)[ _]?)?(?:speed|velocity)(?:[ _]of[ _]sound)?)(?: c)?|c"
#: A whole clause such as "L = 0.65", "length (cm); 65" or "wave speed: 120 ± 1 m/s".
_CLAUSE = re.compile(
    rf"""(?:^|[,;|\t({{=])[\s"']*(?:(?P<length>{_LENGTH})|(?P<speed>{_SPEED}))(?:(?:\W|_|in\b){{1,5}}?(?P<before>{UNIT})"""
    rf"""[])]?)?(?P<sign>{_GAP}*[=:]{_GAP}*|{_GAP}+)(?P<number>{_NUMBER})(?: ?(?:±|\+/?-) ?{_NUMBER})?"""
    rf"""(?:{_GAP}*[(\[]?(?P<after>{UNIT})(?![/^]| [0-9])|(?={_GAP}*(?:$|[)}}])|{_GAP}+[^\W\d][\w ']*[=:]))"""
)
#: What stands before a unit that belongs to a number; what follows one; and what stands before the table's own.
_AFTER_A_NUMBER = re.compile(rf"(?:[0-9.]{_GAP}*-?|\bfrom )$")
_BEFORE_A_NUMBER = re.compile(rf"[])]?{_GAP}*[=:,;\t]{_GAP}*[-+.]?[0-9]")
_OF_THE_TABLE = re.compile(r"(?i)(?:^\W*|\bin |[(\[/=_] ?|(?:units?|frequenc\w+|resonances?)\W+)$")
_UNITS_ARE = re.compile(r"(?i)(?:^\W*(?:\w+[ _])?units?\W*?[=:,;\t]|\bunits of\b)(.*)")
_FACTOR = re.compile(
    r"(?i)(?<![\w.] )(?<![\w.])[x×*] ?(?:10|1e)|[(\[] ?(?:10|1e)[-+^*0-9]* ?[^\W\d]|\bin (?:thousands|hundreds|10\S* )"
    r"|\b(?:multiplied|divided|scaled) by|^\W*(?:scale|scal\w+.factor|multiplier) = (?!1(?:\.0*)?\s*$)[0-9.]"
)
_ANY_LENGTH = re.compile(
    r"(?i)(?<![a-z])(?:length|l[aä]e?nge|longueur)|^\W*(?:interval|domain)\b|\bl(?:_?\w)? ?[=:] ?[0-9.]*[1-9]"
)
_OTHER_LENGTH = re.compile(
    r"(?i)diam|radi(?:us|i)|thick|width|height|gauge|amplitude|ø|laser|fft|record|window|step|cable"
)
#: An interval that is stated outright holds, if a length in a note is this near: that may be rounded, or nominal.
_NOMINAL = 0.01
_REMEDY = "; if it means something else, reword it, or give its name as 'skip' in names="


def _quoted(place: str, text: str) -> str:
    return f"{place}{' '.join(text.split()).strip(',;')!r:.60}"


def _clauses(fields: Fields, what: str) -> Iterator[tuple[str, str, float, Unit | None]]:
    """Each statement of the "length" or the "speed": its place, its name, its number and its unit."""
    for place, text in fields.prose:
        for found in _CLAUSE.finditer(text):
            spelled = {found["before"], found["after"]} - {None}
            unit = units.parse(min(spelled)) if spelled else None
            is_cut = "," in found["sign"] and "," in found["number"]
            if (
                found[what]
                and len(spelled) < 2
                and not is_cut
                and (not unit or (unit.kind == what and unit.power in (0, 1)))
            ):
                number = numerals.listed(found["number"], _quoted(place, text), lambda _: False, fields.mark)[0]
                if number > 0:
                    yield _quoted(place, text), found[what], float(number), unit


def _mentioned(place: str, text: str) -> Iterator[tuple[Stated, bool]]:
    """The units in a note that belong to no number of its own, and whether each is plainly that of the table."""
    said = _UNITS_ARE.search(text)
    rest = re.sub(rf"{UNIT}|\b(?:and|for|in|frequency|length)\b", "", said[1]).strip(" \t,;'\"[](){}:") if said else ""
    if _FACTOR.search(text) or not re.fullmatch(units.NONE, rest):
        raise InputError(
            f"{_quoted(place, text)} states a unit or a factor that is not known: convert the numbers{_REMEDY}"
        )
    for found in re.finditer(UNIT, text):
        before, unit = text[: found.start()], units.parse(found[0])
        is_plain = bool(said or _OF_THE_TABLE.search(before))
        if not said and (_AFTER_A_NUMBER.search(before) or _BEFORE_A_NUMBER.match(text, found.end())):
            continue
        if unit.kind == "length" and unit.power > 0:
            if (
                is_plain
                and unit.power == 1
                and not _OTHER_LENGTH.search(text)
                and not re.match(" ?=", text[found.end() :])
            ):
                yield Stated(_quoted(place, text), "eigenvalues" if "wavelength" in text.lower() else "x", unit), True
        elif unit.kind != "speed" and (is_plain or not (found[0].istitle() and len(found[0]) > 3)):  # not a surname
            of_others = unit.kind == "length" and re.search(r"(?i:weight|alpha|α)|\b[MH]\b", text)
            yield Stated(_quoted(place, text), "weights" if of_others else "eigenvalues", unit), is_plain


def _checked(stated: Stated) -> Stated:
    place, quantity, unit = stated
    is_level = quantity in ("eigenvalues", *names.SPECTRA)
    power = (
        -2
        if is_level or quantity == "Q"
        else 1
        if quantity in ("x", "interval", "breakpoints", "edges")
        else unit.power
    )
    may_be_frequency = is_level or (quantity.endswith("std") and quantity != "weight_std")
    if (unit.kind, unit.power) != ("length", power) and not (unit.kind == "frequency" and may_be_frequency):
        raise InputError(
            f"{place} has the unit {unit.text!r}, which cannot be converted: give λ and Q in 1/length², which for an "
            "energy is 2 mass E / ħ² and for a wavenumber k², or give spectra as frequencies"
        )
    return stated


def _one(found: list[Stated], what: str) -> Stated | None:
    for other in found:
        if other.unit.size != found[0].unit.size:
            one = found[0]
            raise InputError(
                f"{one.place} has {what} in {one.unit.text}, but {other.place} in {other.unit.text}: use one unit"
            )
    return found[0] if found else None


def _units(fields: Fields) -> list[Stated]:
    """All the units that a file states for its numbers."""
    mentions = [mention for place, text in fields.prose for mention in _mentioned(place, text)]
    found = [_checked(stated) for stated in fields.units + [stated for stated, is_plain in mentions if is_plain]]
    sizes = {stated.unit[1:] for stated in found if stated.unit.text}
    for stated, _ in mentions:
        if stated.unit[1:] not in sizes and stated.unit[1:3] != ("frequency", 1.0) and stated.unit.power > -2:
            raise InputError(
                f"{stated.place} may mean that the numbers are in {stated.unit.text}: if so, add a line '# unit = {stated.unit.text}'{_REMEDY}"
            )
    return found + [_checked(stated) for stated, is_plain in mentions if not is_plain]


def _speed(fields: Fields, speed: float | None, are_frequencies: bool, may_be: bool) -> tuple[float | None, bool]:
    """The wave speed, if the numbers are frequencies, and whether the file has it with a unit."""
    has_unit = False
    for place, name, number, unit in _clauses(fields, "speed"):
        if (are_frequencies or speed or may_be) and (name != "c" or unit or (are_frequencies and not speed)):
            number *= unit.size if unit else 1.0
            if speed and abs(number - speed) > _NOMINAL * speed:
                raise InputError(f"{place} states another speed than {speed:g}: leave out speed={_REMEDY}")
            speed, has_unit = speed or number, has_unit or bool(unit)
    return speed, has_unit


def _agrees(length: float, unit: Unit | None, known: float, working: Stated | None) -> bool:
    """Whether a length is the known one, whose unit may be any if nothing shows it."""
    sizes = [1.0] if not unit else [working.unit.size] if working else units.LENGTHS.values()
    return any(abs(length * (unit.size if unit else 1.0) / size - known) <= _NOMINAL * known for size in sizes)


def _converted(place: str, values: Any, unit: Unit | None, working: Stated | None) -> Any:
    if unit and not working and unit.size != 1:
        raise InputError(
            f"{place} is in {unit.text}, but nothing shows whether the other numbers are: add a line such as "
            f"'# unit = 1/{unit.text}^2' or '# unit = 1/m^2', or give interval="
        )
    return [float(f"{value * unit.size / working.unit.size:.15g}") for value in values] if unit and working else values


def _settle_interval(fields: Fields, given: Any, working: Stated | None, own: Stated | None) -> None:
    """Put the interval that the file states, as such or by a length, into the working unit."""
    known = None if given is None else validate.interval(given)
    if own and "interval" in fields:
        a, b = validate.interval(fields.vector("interval"))
        is_given = known and not working and _agrees(b - a, own.unit, known[1] - known[0], None)
        fields.put("interval", known if is_given else _converted(own.place, (a, b), own.unit, working))
    lengths = list(_clauses(fields, "length"))
    if lengths and not known and "interval" in fields:
        known = validate.interval(fields.vector("interval"))
    elif lengths and not known and fields.words.expected == "Q":
        known = validate.interval(np.sort(fields.vector("x"))[[0, -1]]) if len(fields.vector("x")) else None
    for place, _, length, unit in lengths:
        if not known:
            is_pi = not unit and any(length == round(math.pi, digits) for digits in range(2, 16))
            known = (0.0, math.pi if is_pi else _converted(place, [length], unit, working)[0])
            fields.put("interval", known)
        elif not _agrees(length, unit, known[1] - known[0], working):
            raise InputError(f"{place} states another length than that of the interval {known}{_REMEDY}")
    if known or "interval" in fields or "edges" in fields or fields.words.expected == "Q":
        return
    for place, text in fields.prose:
        sizes = (units.parse(found[1]) for found in re.finditer(rf"[0-9]{_GAP}*-?({UNIT})", text))
        if (_ANY_LENGTH.search(text) or any(unit.power == 1 for unit in sizes)) and not _OTHER_LENGTH.search(text):
            raise InputError(
                f"{_quoted(place, text)} may state the length, but the interval is not stated: add a line such as "
                "'# interval = 0 0.65', or give interval="
            )


def settle(fields: Fields, interval: Any = None, speed: float | None = None) -> float:
    """Apply what a file says of its scale to its interval, given the caller's `interval` and `speed`.

    Returns k, if the numbers are frequencies f with λ = (k f)², and otherwise 0.
    """
    found = _units(fields)
    hertz = [stated for stated in found if stated.unit.kind == "frequency"]
    squares = [stated for stated in found if stated.unit.power == -2]
    # A speed in the file says what the caller's would, unless the file calls its numbers eigenvalues.
    speed, is_metric = _speed(
        fields, speed, bool(hertz), not squares and "eigenvalues" not in fields and "x" not in fields
    )
    if squares and (hertz or speed):
        cause = f"{hertz[0].place} speaks of frequencies" if hertz else "speed= is for frequencies"
        raise InputError(f"{squares[0].place} has λ itself, in {squares[0].unit.text}, but {cause}")
    if hertz and not speed:
        raise InputError(
            f"{hertz[0].place} speaks of a frequency, not of λ: for spectra, give the wave speed as speed= or in a "
            "line such as '# speed = 120 m/s'; for other data, give λ itself"
        )
    frequency = _one([stated for stated in hertz if stated.unit.text], "frequencies")
    for place, text in fields.prose if speed and not frequency else ():
        if re.search(r"(?i)(angular|circular|kreis).?freq|omega|ω", text):
            raise InputError(f"{_quoted(place, text)} suggests rad/s: add a line '# unit = rad/s' or '# unit = Hz'")
    lengths = [stated for stated in found if stated.unit.kind == "length" and stated.quantity != "interval"]
    if speed and (is_metric or interval is None):
        lengths.append(Stated("the speed", "speed", Unit("m", "length", 1.0, 1)))
    own = _one([stated for stated in found if stated.quantity == "interval"], "lengths")
    _settle_interval(fields, interval, _one(lengths, "lengths"), own)
    return 2 * math.pi * (frequency.unit.size if frequency else 1.0) / speed if speed else 0.0
