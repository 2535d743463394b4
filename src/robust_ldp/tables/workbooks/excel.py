"""Excel's two kinds of workbook, xlsx and xls."""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from typing import IO
from xml.etree.ElementTree import Element, iterparse, parse

import xlrd
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601
from xlrd.biffh import XLRDError
from xlrd.compdoc import CompDoc

from ..containers import part_key
from .sheet import (
    ENCRYPTED,
    NO_STORED_VALUE,
    NOT_A_WORKBOOK,
    SAVE_AS,
    Damaged,
    Merge,
    Sheet,
    Size,
    Unsupported,
    address,
    date_text,
)

_NAMESPACES = (
    "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}",
    "{http://purl.oclc.org/ooxml/spreadsheetml/main}",  # Strict Open XML
)
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_SAVED_BY_XLWT = b"\x5c\x00\x70\x00None    "  # how it writes the record of who saved the file
_is_date = lru_cache(is_date_format)


class _Package:
    """The parts of an xlsx file, which its relationships name (ECMA-376, Part 2).

    openpyxl finds no sheet in Strict Open XML, garbles escaped text, and refuses a whole workbook
    over a font or a property that no value depends on.
    """

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._parts = {part_key(name): name for name in archive.namelist()}
        usual = "xl/workbook.bin" if "xl/workbook.bin" in self._parts else "xl/workbook.xml"
        book = self._linked("", "officeDocument") or usual
        if book.endswith(".bin"):
            raise Unsupported(f"is a binary workbook (xlsb), which is not read. {SAVE_AS}")
        self._book, self._root = book, self._xml(book)
        self.main = self._root.tag.removesuffix("workbook")  # the namespace of its tags
        if self.main == self._root.tag:
            raise Unsupported(NOT_A_WORKBOOK)
        if self.main not in _NAMESPACES:
            kind = repr(self.main[:100])
            raise Unsupported(f"is written in an unknown kind of XML, {kind}. {SAVE_AS}")
        self.epoch = MAC_EPOCH if self._is_set("workbookPr", "date1904") else WINDOWS_EPOCH
        self.asks_to_calculate = self._is_set("calcPr", "fullCalcOnLoad")
        self.strings = list(self._strings())
        self.formats = self._formats()  # each style's number format

    def visible_sheets(self) -> Iterator[tuple[str, str]]:
        """The title and part of each. Old workbooks list their macros as sheets with no part."""
        links = self._links(self._book)
        for entry in self._root.iterfind(f"{self.main}sheets/{self.main}sheet"):
            link = next((value for key, value in entry.items() if key.endswith("}id")), None)
            if link and entry.get("state", "visible") == "visible":
                title = _unescaped(entry.get("name", ""))
                if link not in links:
                    raise Damaged(f"it lacks its sheet {title!r}")
                kind, part = links[link]
                if kind != "chartsheet":
                    yield title, part

    def open(self, part: str) -> IO[bytes]:
        if part not in self._parts:
            raise Damaged(f"it lacks its part {part!r}")
        return self._archive.open(self._parts[part])

    def text(self, string: Element) -> str:
        """That of a shared or inline string, without its phonetic guide."""
        runs = string.findall(self.main + "t") + string.findall(f"{self.main}r/{self.main}t")
        return "".join(_unescaped(run.text or "") for run in runs)

    def _strings(self) -> Iterator[str]:
        if part := self._optional("sharedStrings"):
            with self.open(part) as file:
                for _, element in iterparse(file):
                    if element.tag == self.main + "si":
                        yield self.text(element)
                        element.clear()

    def _formats(self) -> dict[str, str]:
        if not (part := self._optional("styles")):
            return {}
        root, codes = self._xml(part), dict(BUILTIN_FORMATS)
        for own in root.iterfind("{*}numFmts/{*}numFmt"):
            codes[int(own.attrib["numFmtId"])] = own.get("formatCode", "")
        styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
        return {str(i): codes.get(int(style.get("numFmtId", 0)), "") for i, style in styles}

    def _is_set(self, tag: str, setting: str) -> bool:
        return any(e.get(setting) in ("1", "true") for e in self._root.iterfind(self.main + tag))

    def _optional(self, kind: str) -> str | None:
        """Some writers give such a part its usual name, and no relationship."""
        part = self._linked(self._book, kind) or part_key(f"xl/{kind}.xml")
        return part if part in self._parts else None

    def _linked(self, owner: str, wanted: str) -> str | None:
        return next((part for kind, part in self._links(owner).values() if kind == wanted), None)

    def _links(self, owner: str) -> dict[str, tuple[str, str]]:
        """The kind and part of each relationship of a part, or of the package for ""."""
        folder, name = posixpath.split(owner)
        listing = posixpath.join(folder, "_rels", name + ".rels")
        links = {}
        for link in self._xml(listing) if listing in self._parts else ():
            target = posixpath.join("/", folder, link.get("Target", "").replace("\\", "/"))
            kind = link.get("Type", "").rpartition("/")[2]
            links[link.get("Id", "")] = kind, part_key(posixpath.normpath(target))
        return links

    def _xml(self, part: str) -> Element:
        with self.open(part) as file:
            return parse(file).getroot()


def _unescaped(text: str) -> str:
    """Excel writes a character that XML cannot hold as _x000D_, in units of UTF-16."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def read_xlsx(archive: zipfile.ZipFile) -> Iterator[Sheet]:
    """openpyxl is not used for the cells.

    When it streams those, it hides merges and takes a formula with no value for an empty cell.
    When it does not, it makes an object for every cell of every merged range.
    """
    book, size = _Package(archive), Size()
    for title, name in book.visible_sheets():
        sheet = Sheet(title, size)
        with book.open(name) as part:
            _fill(sheet, part, book)
        yield sheet


def _fill(sheet: Sheet, part: IO[bytes], book: _Package) -> None:
    zeros, calculated = [], not book.asks_to_calculate
    for row, column, cell in _cells(part, book.main, sheet.merges):
        stored = cell.findtext(book.main + "v")
        if cell.find(book.main + "f") is not None and cell.get("t") != "inlineStr":
            if stored is None or (stored == "" and cell.get("t") != "str"):
                sheet.put_unknown(row, column, NO_STORED_VALUE)
            elif stored != "0":
                calculated = True
            elif not calculated:
                zeros.append((row, column))
        _put_xlsx(sheet, row, column, cell, stored, book)
    if not calculated:  # XlsxWriter stores 0 for every formula, and leaves the rest to Excel
        for row, column in zeros:
            sheet.put_unknown(row, column, NO_STORED_VALUE)


def _put_xlsx(
    sheet: Sheet, row: int, column: int, cell: Element, stored: str | None, book: _Package
) -> None:
    kind = cell.get("t", "n")
    if kind == "inlineStr":
        sheet.put(row, column, "".join(map(book.text, cell.findall(book.main + "is"))))
    elif not stored:
        return
    elif kind == "n":
        number = int(stored) if stored.lstrip("-").isdigit() else float(stored)
        number_format = book.formats.get(cell.get("s") or "0", "")
        if _is_date(number_format):
            _put_date(sheet, row, column, number, number_format, book.epoch)
        else:
            sheet.put_number(row, column, number, number_format)
    elif kind == "s":
        if not 0 <= int(stored) < len(book.strings):
            raise Damaged(f"it lacks the shared string {int(stored)} of {address(row, column)}")
        sheet.put(row, column, book.strings[int(stored)])
    elif kind == "b":
        sheet.put(row, column, "TRUE" if int(stored) else "FALSE")
    elif kind == "d":
        sheet.put(row, column, _iso_date(stored))
    elif kind == "e":
        sheet.put_unknown(row, column, f"the error {stored}")
    else:
        sheet.put(row, column, _unescaped(stored))


def _iso_date(stored: str) -> str:
    """To the millisecond, as a date that is stored as a number is. 13:30 may be 13:29:59.9999."""
    fraction = re.search(r"\.[0-9]+", stored)
    if not fraction:
        return date_text(from_ISO8601(stored))
    whole = from_ISO8601(stored.replace(fraction[0], ""))
    rest = datetime.timedelta(milliseconds=round(1000 * float(fraction[0])))
    if isinstance(whole, datetime.time):
        return date_text((datetime.datetime.combine(WINDOWS_EPOCH, whole) + rest).time())
    return date_text(rest if whole is None else whole + rest)


def _cells(part: IO[bytes], main: str, merges: list[Merge]) -> Iterator[tuple[int, int, Element]]:
    """Each cell with its row and column. The merges, which follow, are added to `merges`."""
    row = 0
    for _, element in iterparse(part):
        if element.tag == main + "row":
            row, column = int(float(element.get("r", row + 1))), 0
            if row < 1:
                raise Damaged(f"a row has the number {row}")
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                yield row - 1, column - 1, cell
            element.clear()
        elif element.tag == main + "mergeCell":
            left, top, _, bottom = range_boundaries(element.attrib["ref"])
            if left and top and bottom:
                merges.append(Merge(left - 1, top - 1, bottom - 1))


def read_xls(data: bytes) -> Iterator[Sheet]:
    log, size = io.StringIO(), Size()  # xlrd would print its remarks on standard output
    _check_container(data, log)
    # xlwt stores empty text for every formula, and for nothing else.
    uncalculated = _SAVED_BY_XLWT in data
    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=log, formatting_info=True, on_demand=True, ragged_rows=True
        )
    except XLRDError as error:
        if "encrypted" in str(error):
            raise Unsupported(ENCRYPTED) from None
        raise
    for index in range(book.nsheets):
        page = book.sheet_by_index(index)
        if not page.visibility:
            sheet = Sheet(page.name, size)
            sheet.merges = [Merge(left, top, end - 1) for top, end, left, _ in page.merged_cells]
            for row in range(page.nrows):
                for column, kind in enumerate(page.row_types(row)):
                    if kind == xlrd.XL_CELL_TEXT:
                        text = page.cell_value(row, column)
                        if text == "" and uncalculated:
                            sheet.put_unknown(row, column, NO_STORED_VALUE)
                        else:
                            sheet.put(row, column, text)
                    elif kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                        _put_xls(sheet, row, column, page.cell(row, column), book)
            yield sheet
        book.unload_sheet(index)


def _check_container(data: bytes, log: io.StringIO) -> None:
    container = CompDoc(data, logfile=log)
    if any(entry.name == "EncryptedPackage" for entry in container.dirlist):
        raise Unsupported(ENCRYPTED)  # an xlsx with a password
    books = [entry for entry in container.dirlist if entry.name.lower() in ("workbook", "book")]
    if not books:
        raise Unsupported(NOT_A_WORKBOOK)
    short_below = int.from_bytes(data[56:60], "little")
    for entry in books:
        if entry.tot_size < short_below:
            # xlrd would follow a circle of short sectors until memory ran out.
            sector, seen = entry.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise Damaged("its sectors go round in a circle")
                seen.add(sector)
                sector = container.SSAT[sector]


def _put_xls(sheet: Sheet, row: int, column: int, cell: xlrd.sheet.Cell, book: xlrd.Book) -> None:
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        sheet.put(row, column, "TRUE" if cell.value else "FALSE")
    elif cell.ctype == xlrd.XL_CELL_ERROR:
        sheet.put_unknown(row, column, f"the error {xlrd.error_text_from_code[int(cell.value)]}")
    else:
        style = book.xf_list[cell.xf_index or 0]
        number, number_format = float(cell.value), book.format_map[style.format_key].format_str
        if cell.ctype == xlrd.XL_CELL_DATE:
            epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH
            _put_date(sheet, row, column, number, number_format or "", epoch)
        else:
            sheet.put_number(row, column, number, number_format or "")


def _put_date(
    sheet: Sheet, row: int, column: int, days: float, number_format: str, epoch: datetime.datetime
) -> None:
    try:
        moment = from_excel(days, epoch, timedelta=is_timedelta_format(number_format))
    except (OverflowError, ValueError):
        sheet.put_unknown(row, column, "a date outside the calendar")
    else:
        sheet.put(row, column, date_text(moment))
