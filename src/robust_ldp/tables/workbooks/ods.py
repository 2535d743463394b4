"""OpenDocument spreadsheets, which LibreOffice saves."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from .sheet import (
    ENCRYPTED,
    NO_STORED_VALUE,
    NOT_A_WORKBOOK,
    Merge,
    Sheet,
    Size,
    Unsupported,
    date_text,
    round_as_shown,
)

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_OTHER_DOCUMENTS = {_OFFICE + kind for kind in ("text", "presentation", "drawing")}
_MANIFEST = "META-INF/manifest.xml"
_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|NULL|NUM|REF|VALUE)!)|Err:[0-9]+")
_DIGITS = re.compile(r"-?([0-9]+(\.[0-9]+)?)")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def read_ods(archive: zipfile.ZipFile) -> Iterator[Sheet]:
    if _MANIFEST in archive.namelist() and b"encryption-data" in archive.read(_MANIFEST):
        raise Unsupported(ENCRYPTED)
    hidden_styles, size = set(), Size()
    sheet, row = None, 0
    depth = 0  # a drawing on a sheet may hold a table of its own
    with archive.open("content.xml") as content:
        for event, element in iterparse(content, ("start", "end")):
            if element.tag == _TABLE + "table":
                depth += 1 if event == "start" else -1
                if event == "start" and depth == 1:
                    hidden = element.get(_TABLE + "style-name") in hidden_styles
                    sheet = None if hidden else Sheet(element.get(_TABLE + "name", ""), size)
                    row = 0
                elif depth == 0 and sheet:
                    yield sheet
            elif depth == 0 and element.tag in _OTHER_DOCUMENTS:
                raise Unsupported(NOT_A_WORKBOOK)
            elif event == "end" and element.tag == _TABLE + "table-row":
                times = _count(element, _TABLE + "number-rows-repeated")
                if sheet and depth == 1:
                    _put_row(sheet, row, element, times, size)
                    row += times
                element.clear()
            elif event == "end" and element.tag == _STYLE + "style":
                hides = element.find(f"*[@{_TABLE}display='false']") is not None
                if hides:
                    hidden_styles.add(element.attrib[_STYLE + "name"])


def _put_row(sheet: Sheet, row: int, cells: Element, times: int, size: Size) -> None:
    start = 0
    for cell in cells:
        columns = range(start, start + _count(cell, _TABLE + "number-columns-repeated"))
        start = columns.stop
        paragraphs = [_text(paragraph, size) for paragraph in cell.findall(_TEXT + "p")]
        if not (any(paragraphs) or _stored(cell) or cell.get(_TABLE + "formula")):
            continue  # empty cells are often repeated to the edge of the sheet
        sheet.reserve(row + 1, columns)
        spanned = _count(cell, _TABLE + "number-rows-spanned")
        for column in columns:
            _put(sheet, row, column, cell, "\n".join(paragraphs) if paragraphs else None)
            if spanned > 1:
                sheet.merges.append(Merge(column, row, row + spanned - 1))
    if times > 1:
        sheet.repeat(row, times)


def _put(sheet: Sheet, row: int, column: int, cell: Element, shown: str | None) -> None:
    kind, stored = cell.get(_OFFICE + "value-type"), _stored(cell)
    is_formula = _TABLE + "formula" in cell.attrib
    if cell.get(_CALC + "value-type") == "error" or (is_formula and _ERROR.fullmatch(shown or "")):
        sheet.put_unknown(row, column, f"the error {shown}")
    elif is_formula and stored is None and shown is None:
        sheet.put_unknown(row, column, NO_STORED_VALUE)
    elif not stored:
        sheet.put(row, column, shown or "")
    elif kind in ("float", "percentage", "currency"):
        number = int(stored) if stored.lstrip("-").isdigit() else float(stored)
        sheet.put_number(row, column, number, _number_format(number, shown or ""))
    elif kind == "boolean":
        sheet.put(row, column, "TRUE" if stored.lower() in ("true", "1") else "FALSE")
    elif kind == "date":
        try:
            sheet.put(row, column, date_text(datetime.datetime.fromisoformat(stored)))
        except ValueError:
            sheet.put_unknown(row, column, "a date outside the calendar")
    elif kind == "time":
        sheet.put(row, column, _time(stored))
    else:
        sheet.put(row, column, stored)


def _stored(cell: Element) -> str | None:
    kind = cell.get(_OFFICE + "value-type")
    if kind in ("boolean", "date", "string", "time"):
        return cell.get(f"{_OFFICE}{kind}-value")
    return cell.get(_OFFICE + "value")


def _number_format(number: float, shown: str) -> str:
    """The format, such as 000 or 0.0, if the cell shows its whole number in plain digits."""
    digits = _DIGITS.fullmatch(shown.replace(",", "."))
    if digits and float(digits[0]) == round_as_shown(number):
        return re.sub("[0-9]", "0", digits[1])
    return ""


def _time(stored: str) -> str:
    """A time of day, or a duration if it is not within one day."""
    parts = _DURATION.fullmatch(stored)
    if not parts:
        return stored
    days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
    span = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    if parts[1]:
        span = -span
    return str(span if span.days else (datetime.datetime.min + span).time())


def _text(element: Element, size: Size) -> str:
    pieces = [element.text or ""]
    for child in element:
        if child.tag == _TEXT + "s":
            spaces = _count(child, _TEXT + "c")
            size.add(characters=spaces)
            pieces.append(" " * spaces)
        elif child.tag == _TEXT + "tab":
            pieces.append("\t")
        elif child.tag == _TEXT + "line-break":
            pieces.append("\n")
        else:
            pieces.append(_text(child, size))
        pieces.append(child.tail or "")
    return "".join(pieces)


def _count(element: Element, attribute: str) -> int:
    return max(int(element.get(attribute, 1)), 1)
