"""JSON: one object whose members are the fields, or a list with one object for each eigenvalue."""

import json
from functools import partial
from typing import Any

import numpy as np

from .._core.errors import InputError
from . import graphs, limits, numerals
from .fields import Entry, Fields, Note, of_records
from .names import Vocabulary
from .settings import ENDS


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise InputError(f"{name!r:.40} is given twice in one object: keep one")
        members[name] = value
    return members


def _numbers(name: str, value: Any, depth: int = 0) -> Any:
    """Nested lists of numbers. A number may be a string, and a complex number or array {"re": ..., "im": ...}."""
    if isinstance(value, float):
        return value
    if isinstance(value, str):
        return numerals.parse([value.strip()], lambda _: name)[0]
    if isinstance(value, list) and depth < 6:
        if all(isinstance(item, float) for item in value):
            return value
        return [_numbers(f"{name}[{index}]", item, depth + 1) for index, item in enumerate(value)]
    if isinstance(value, dict) and depth < 6:
        parts = {key.lower()[:2]: item for key, item in value.items() if key.lower() in ("re", "real", "im", "imag")}
        if len(parts) == len(value) == 2:
            real, imaginary = (_array(name, parts[key], depth + 1) for key in ("re", "im"))
            if real.shape != imaginary.shape or np.iscomplexobj(real) or np.iscomplexobj(imaginary):
                raise InputError(f"the real and imaginary parts of {name} must be real and have one shape")
            joined = real.astype(complex)
            joined.imag = imaginary
            return joined
    if isinstance(value, list | dict):
        raise InputError(f"{name} is an object, or is nested too deeply: expected a number")
    raise InputError(f"{name} is {json.dumps(value)}, not a number")


def _array(name: str, value: Any, depth: int = 0) -> Any:
    nested = _numbers(name, value, depth)
    try:
        return np.array(nested)
    except ValueError:
        raise InputError(f"the lists in {name} differ in length") from None


def _value(name: str, value: Any, words: Vocabulary) -> Any:
    quantity = words.variable(name)
    if name in graphs.WIDTHS:
        return value
    may_be_word = quantity in (*ENDS, "termination")
    if isinstance(value, str) and (quantity is None or (may_be_word and not numerals.is_number(value.strip()))):
        return value
    if quantity == "interval" and isinstance(value, list):
        value = [numerals.with_pi(end) if isinstance(end, str) else end for end in value]
    return None if value is None else _array(name, value)


def check_size(text: str) -> None:
    limits.check_count("numbers or lists", max(text.count(mark) for mark in ",[{"), limits.TEXT_NUMBERS)


def read(text: str, words: Vocabulary) -> list[Fields]:
    check_size(text)
    try:
        content = json.loads(text, parse_int=float, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON, or cut short ({error.msg})"
        ) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    objects = content if isinstance(content, list) else [content]
    if not objects or not all(isinstance(members, dict) for members in objects):
        raise InputError('expected an object such as {"eigenvalues": [...], "weights": [...]}')
    records: list[list[Entry]] = [
        [(name, partial(_value, name, value, words)) for name, value in item.items()] for item in objects
    ]
    texts = {name: value for name, value in objects[0].items() if isinstance(value, str | dict)}
    notes = [Note("", name, str(value)[:1000]) for name, value in texts.items() if name not in words.own]
    return of_records(records, words, [], notes=notes)


def _lines(value: Any, indent: str) -> str:
    """A value, with one line for each row of an array."""
    inner = indent + "  "
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        value = {"re": value.real, "im": value.imag}
    if isinstance(value, dict):
        members = ",\n".join(f'{inner}"{name}": {_lines(item, inner)}' for name, item in value.items())
        return f"{{\n{members}\n{indent}}}"
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return "[\n" + ",\n".join(inner + json.dumps(row) for row in value.tolist()) + f"\n{indent}]"
    return json.dumps(value.tolist() if isinstance(value, np.ndarray) else value)


def write(fields: dict[str, Any]) -> bytes:
    return (_lines(fields, "") + "\n").encode()
