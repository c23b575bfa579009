"""Excel's .xlsx, through openpyxl. Each sheet is read as the table that it would be in a text file."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .._core.errors import InputError
from . import extra, layout, limits, npz, tables, text
from .fields import Fields, Note
from .names import Vocabulary

#: In place of a formula that no spreadsheet has computed, which would otherwise pass for an empty cell.
_NO_VALUE = "formula without a value"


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
            plain.writestr(name, npz.expanded(archive, member))
    return buffer


def _rows(values: Any, formulas: Any) -> Iterator[list[Any]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state them wrongly
    for row, sources in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        yield [
            _NO_VALUE if cell.value is None and source is not None and cell.data_type != "str" else cell.value
            for cell, source in zip(row, sources, strict=True)
        ]


def _texts(archive: zipfile.ZipFile, sheet: Any) -> dict[str, str]:
    """The chosen sheet, or all that are visible."""
    buffer = _unpacked(archive)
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
                texts[name] = tables.from_cells(_rows(values[name], formulas[name]))
                limits.check_bytes("the text of the workbook", sum(map(len, texts.values())), limits.TEXT_BYTES)
            return texts
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no class of its own for a faulty file
        raise InputError(f"the workbook is damaged ({error!s:.100})") from None


def read(archive: zipfile.ZipFile, words: Vocabulary, columns: Any, sheet: Any) -> list[Fields]:
    """The fields of each sheet, but for those that hold only prose."""
    texts = {name: text.plain(characters) for name, characters in _texts(archive, sheet).items()}
    used = [name for name in texts if layout.has_content(texts[name], words)] or list(texts)[:1]
    parts = []
    for name in used:
        place = f"sheet {name!r}: "
        try:
            parts.append(tables.read(texts[name], words, columns))
        except InputError as error:
            raise InputError(f"{place}{error}" + "; sheet= chooses one sheet" * (len(used) > 1)) from None
        parts[-1].place = place
        parts[-1].notes.append(Note("", "", name))
    if not parts:
        raise InputError("the workbook has no visible sheet: name one in sheet=")
    return parts
