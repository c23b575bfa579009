"""The scale that a file's units, length and wave speed give its numbers. Each statement is applied or refused.

Frequencies become λ, and the interval is converted to the unit of length that the other numbers have. Nothing else is
converted, so all other units must agree.
"""

import math
import re
from typing import Any

import numpy as np

from .._core import validate
from .._core.errors import DataWarning, InputError, warn
from . import names, prose, units
from .fields import Fields, Stated
from .units import Unit

_LEVELS = ("eigenvalues", *names.SPECTRA)
#: The power of a length that a quantity is. That of the others depends on the ends.
_POWERS = dict.fromkeys((*_LEVELS, "Q"), -2) | dict.fromkeys(("x", "interval", "breakpoints", "edges"), 1)
#: A length or a speed in a note may be rounded or nominal: one that is given outright holds, if it is this near.
_NOMINAL = 0.01


def _units(fields: Fields) -> list[Stated]:
    """All the units that a file states for its numbers."""
    mentions = list(prose.mentioned(fields))
    found = fields.units + [stated for stated, is_plain in mentions if is_plain]
    for place, quantity, unit in found:
        if unit.kind == "frequency" and quantity.removesuffix(" std") in (*_LEVELS, "std"):
            continue
        if unit.kind != "length" or unit.power != _POWERS.get(quantity, unit.power):
            raise InputError(
                f"{place} has the unit {unit.text!r}, which cannot be converted: give λ and Q in 1/length², which for "
                "an energy is 2 mass E / ħ² and for a wavenumber k², or give spectra as frequencies"
            )
    for (place, _, unit), _ in mentions:
        if all(unit[1:] != stated.unit[1:] for stated in found):
            line = f"'# unit = {unit.text}'"
            raise InputError(f"{place} may mean that the numbers are in {unit.text}: add a line {line}{prose.REMEDY}")
    return found


def _one(found: list[Stated], what: str) -> Unit | None:
    for place, _, unit in found:
        if unit.size != (first := found[0]).unit.size:
            raise InputError(f"{first.place} has {what} in {first.unit.text}, but {place} in {unit.text}: use one unit")
    return found[0].unit if found else None


def _may_be_frequencies(fields: Fields, place: str) -> bool:
    """Whether numbers that have no unit are spectra that are not called λ, and grow more as n does than as n²."""
    rows = [name for name in _LEVELS if name in fields]
    if not rows or "weights" in fields or re.search("eig|lam|λ", " ".join(fields.headings).lower()):
        return False
    values = np.asarray(fields[rows[0]]).ravel()
    values = np.sort(validate.numbers(rows[0], values[values == values], real=True))
    half = len(values) // 2
    if half > 1 and values[-1] > values[half - 1] * (len(values) / (half - 0.5)) ** 1.4 > 0:
        warn(
            f"{place} was not applied, since the numbers grow as λ does: if they are frequencies, give speed=",
            DataWarning,
        )
        return False
    return True


def _speed(fields: Fields, speed: float | None, found: list[Stated]) -> tuple[float | None, bool]:
    """The wave speed if the numbers are frequencies, and whether the file has it with a unit."""
    kinds = {"λ" if stated.unit.power == -2 else stated.unit.kind for stated in found}
    has_unit = False
    for place, name, number, unit in prose.quantities(fields, "speed"):
        if name == "c" and not unit and (speed or "frequency" not in kinds):  # any constant may be called c
            continue
        if speed or "frequency" in kinds or ("λ" not in kinds and _may_be_frequencies(fields, place)):
            number *= unit.size if unit else 1.0
            if speed and abs(number - speed) > _NOMINAL * speed:
                raise InputError(f"{place} states another speed than {speed:g}: leave out speed={prose.REMEDY}")
            speed, has_unit = speed or number, has_unit or bool(unit)
    return speed, has_unit


def _converted(place: str, values: Any, unit: Unit | None, target: Unit | None, known: Any) -> list[float]:
    """Lengths in the `target` unit. Without one, that is the unit in which they come nearest to a `known` interval."""
    if not unit:
        return list(values)
    if target:
        size = target.size
    elif known:
        ratio = np.ptp(values) * unit.size / np.ptp(known)
        size = min(units.LENGTHS.values(), key=lambda size: abs(np.log(ratio / size)))
    elif (size := unit.size) != 1:
        raise InputError(
            f"{place} is in {unit.text}, but nothing shows whether the other numbers are: add a line such as "
            f"'# unit = 1/{unit.text}^2' or '# unit = 1/m^2', or give interval="
        )
    return [value if size == unit.size else float(f"{value * unit.size / size:.15g}") for value in values]


def _settle_interval(fields: Fields, given: Any, target: Unit | None, own: list[Stated]) -> None:
    """Convert the interval that the file states, or make it from a length; any other length must agree with it."""
    known = None if given is None else validate.interval(given)
    if own:
        ends = validate.interval(fields.vector("interval"))
        fields.put("interval", _converted(own[0].place, ends, own[0].unit, target, known))
    for place, _, length, unit in prose.quantities(fields, "length"):
        if not known and "interval" in fields:
            known = validate.interval(fields.vector("interval"))
        elif not known and fields.words.has_points and len(x := fields.vector("x")):
            known = validate.interval((x.min(), x.max()))
        length = _converted(place, (0.0, length), unit, target, known)[1]
        if not known:
            is_pi = not unit and any(length == round(math.pi, digits) for digits in range(2, 16))
            fields.put("interval", (0.0, math.pi if is_pi else length))
        elif abs(length - np.ptp(known)) > _NOMINAL * np.ptp(known):
            raise InputError(f"{place} states another length than that of the interval {known}{prose.REMEDY}")
    if not known and "interval" not in fields and "edges" not in fields and not fields.words.has_points:
        prose.refuse_lengths(fields)


def settle(fields: Fields, interval: Any = None, speed: float | None = None) -> float:
    """Apply what a file says of its scale to its interval, given the caller's `interval` and `speed`.

    Returns k, if the numbers are frequencies f with λ = (k f)², and otherwise 0.
    """
    found = _units(fields)
    speed, is_metric = _speed(fields, speed, found)
    hertz = [stated for stated in found if stated.unit.kind == "frequency"]
    if hertz and not speed:
        raise InputError(
            f"{hertz[0].place} speaks of a frequency, not of λ: for spectra, give the wave speed as speed= or in a "
            "line such as '# speed = 120 m/s'; for other data, give λ itself"
        )
    for place, _, unit in found if speed else ():
        if unit.power == -2:
            raise InputError(f"{place} has λ itself, in {unit.text}, but a wave speed is for frequencies")
    frequency = _one([stated for stated in hertz if stated.unit.text], "frequencies")
    if speed and not frequency:
        prose.refuse_angular(fields)
    own = [stated for stated in found if stated.quantity == "interval"]
    lengths = [stated for stated in found if stated.unit.kind == "length" and stated not in own]
    if speed and (is_metric or interval is None):
        lengths.append(Stated("the speed", "speed", units.parse("m")))
    _settle_interval(fields, interval, _one(lengths, "lengths"), own)
    return 2 * math.pi * (frequency.size if frequency else 1.0) / speed if speed else 0.0
