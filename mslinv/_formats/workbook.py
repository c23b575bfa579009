"""Excel's .xlsx, through openpyxl. Each sheet is read as the table that it would be in a text file."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from .._core.errors import InputError
from . import extra, layout, limits, npz, tables, text
from .fields import Fields, Note
from .names import Vocabulary

#: In place of a formula that no spreadsheet has computed, which would otherwise pass for an empty cell or a zero.
_NO_VALUE = "formula without a value"
#: A program that computes nothing, such as XlsxWriter, stores 0 for each formula and asks the next one to compute them.
_ASKS_TO_COMPUTE = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")
#: Strict Open XML differs from the usual kind, as far as cells go, only in the names of its namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/"), rb"http://schemas.openxmlformats.org/\1/2006/"


def is_workbook(archive: zipfile.ZipFile) -> bool:
    members = set(archive.namelist())
    if "mimetype" in members or ("[Content_Types].xml" in members and "xl/workbook.xml" not in members):
        raise InputError("this is a spreadsheet or an office document that cannot be read: save it as .xlsx or as CSV")
    return "xl/workbook.xml" in members


def _unpacked(archive: zipfile.ZipFile) -> io.BytesIO:
    """The XML of the archive without compression, so that openpyxl has nothing left to expand."""
    members = {member.filename: member for member in archive.infolist() if member.filename.endswith((".xml", ".rels"))}
    limits.check_bytes("the expanded workbook", sum(member.file_size for member in members.values()), limits.TEXT_BYTES)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as plain:
        for name, member in members.items():
            plain.writestr(name, re.sub(*_STRICT, npz.expanded(archive, member)))
    return buffer


def _value(cell: Any, source: Any, is_computed: bool) -> Any:
    if source.data_type != "f" or cell.value:
        return cell.value
    return cell.value if is_computed and (cell.value is not None or cell.data_type == "str") else _NO_VALUE


def _rows(values: Any, formulas: Any, is_computed: bool, formats: set[str]) -> Iterator[list[Any]]:
    """The values in a sheet. The `formats` of its numbers, which may show a unit, are gathered on the way."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state them wrongly
    for row, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        formats.update(cell.number_format for cell in row if isinstance(cell.value, int | float))
        yield [_value(cell, source, is_computed) for cell, source in zip(row, sources, strict=True)]


def _texts(archive: zipfile.ZipFile, sheet: Any, formats: dict[str, set[str]]) -> dict[str, str]:
    """The chosen sheet, or all that are visible."""
    buffer = _unpacked(archive)
    is_computed = not _ASKS_TO_COMPUTE.search(npz.expanded(archive, archive.getinfo("xl/workbook.xml")))
    extra.require("defusedxml", "a workbook")  # with it, openpyxl refuses XML entities, which can expand without end
    openpyxl = extra.require("openpyxl", "a workbook")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
            values, formulas = (
                openpyxl.load_workbook(buffer, read_only=True, data_only=computed, keep_links=False)
                for computed in (True, False)
            )
            titles = [found.title for found in values.worksheets]
            if sheet is not None and sheet not in titles:
                raise InputError(f"there is no sheet {sheet!r:.40}; the sheets are {', '.join(map(repr, titles)):.200}")
            chosen = [name for name in titles if values[name].sheet_state == "visible"] if sheet is None else [sheet]
            texts: dict[str, str] = {}
            for name in chosen:
                texts[name] = tables.from_cells(_rows(values[name], formulas[name], is_computed, formats[name]))
                limits.check_bytes("the text of the workbook", sum(map(len, texts.values())), limits.TEXT_BYTES)
            return texts
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no class of its own for a faulty file
        raise InputError(f"the workbook is damaged ({error!s:.100})") from None


def read(archive: zipfile.ZipFile, words: Vocabulary, columns: Any, sheet: Any) -> list[Fields]:
    """The fields of each sheet, but for those that hold only prose, which is taken to be about all the others."""
    formats: dict[str, set[str]] = defaultdict(set)
    texts = {name: text.plain(characters) for name, characters in _texts(archive, sheet, formats).items()}
    used = [name for name in texts if _NO_VALUE in texts[name] or layout.has_content(texts[name], words)]
    used = used or list(texts)[:1]
    prose = [(f"sheet {name!r}: ", line) for name in texts if name not in used for line in texts[name].split("\n")]
    parts = []
    for name in used:
        place = f"sheet {name!r}: "
        try:
            parts.append(tables.read(texts[name], words, columns))
        except InputError as error:
            hint = "; to compute its formulas, open the workbook in a spreadsheet, recalculate it and save it"
            hint = hint * (_NO_VALUE in texts[name]) + "; sheet= chooses one sheet" * (len(used) > 1)
            raise InputError(f"{place}{error}{hint}") from None
        parts[-1].place = place
        parts[-1].notes.append(Note("", "", name))
        shown = (re.sub(r'[\\"]', "", code) for code in sorted(formats[name]) if re.search(r'[\\"]', code))
        parts[-1].remarks += prose + [("", "cells shown as " + re.sub(r"[0#?.,]+ *", "", code)) for code in shown]
    if not parts:
        raise InputError("the workbook has no visible sheet: name one in sheet=")
    return parts
