"""Workbooks in xlsx, xls and ods, told apart by their content, as grids of text."""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import ParseError

import polars as pl

from ...core.checks import InputError
from ...core.text import printable, same_name
from ..blocks import HEAD_ROWS, UNKNOWN
from .sheet import Cell, Damaged, Merge, Sheet, Unsupported, address

_NUMBER = re.compile(r"\s*\+?[0-9][0-9\s.,'’]*([eE][-+]?[0-9]+)?\s*")


def sheets(
    data: bytes, name: str, value_columns: Sequence[str] = ()
) -> Iterator[tuple[str, pl.DataFrame, list[pl.Series]]]:
    """Each visible sheet's title, its grid, and which cells of each column are stored as numbers.

    Every row is in its place, and no column is empty. The columns are named "0", "1" and so on.
    A cell whose value is not known holds `UNKNOWN` and a description. `value_columns` names the
    columns that will be read as values, and must not name a column of counts: only in those is a
    merged number given to each of its rows.
    """
    try:
        for sheet in _read(data):
            _fill_merged(sheet, value_columns)
            numbers = sheet.numbers()
            yield sheet.title, sheet.grid(), numbers
    except Unsupported as error:
        raise InputError(f"{name} {error}") from None
    except MemoryError:
        raise
    except (Damaged, ParseError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"cannot read the workbook {name}: it is cut off or damaged ({_cause(error)}). "
            "Fetch a whole copy, or repair it in a spreadsheet program."
        ) from None
    except Exception as error:  # the libraries fail alike on damage and on what they do not know
        raise InputError(
            f"cannot read the workbook {name} ({_cause(error)}). Save it as xlsx or CSV, if a "
            "spreadsheet program opens it. If none does, it is damaged."
        ) from None


def _cause(error: Exception) -> str:
    return printable(str(error).partition("\n")[0][:100]) or type(error).__name__


def _read(data: bytes) -> Iterator[Sheet]:
    # Imported here, so that reading a CSV file does not wait for their libraries to load.
    from . import excel, ods

    if not data.startswith(b"PK"):
        yield from excel.read_xls(data)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if {"mimetype", "content.xml"} & set(archive.namelist()):
            yield from ods.read_ods(archive)
        else:
            yield from excel.read_xlsx(archive)


def _fill_merged(sheet: Sheet, value_columns: Sequence[str]) -> None:
    """Gives a merged value to each row that has a value of its own in some other column.

    A row with none is only the lower part of a tall title or record. Nothing is spread sideways,
    so a title stays one cell and a heading names one column.
    """
    merges = _vertical(sheet)
    if not merges:
        return
    widths = [0] * sheet.height
    for cells in sheet.columns.values():
        for row, cell in enumerate(cells):
            if cell is not None:
                widths[row] += 1
    first = next(row for row, width in enumerate(widths) if width)
    head = slice(first, first + HEAD_ROWS)
    fullest = max(widths[head])
    header = next(row for row, width in enumerate(widths) if width > fullest / 2)
    named = {
        column
        for column, cells in sheet.columns.items()
        for cell in cells[head]
        if isinstance(cell, str) and any(same_name(cell.strip(), name) for name in value_columns)
    }
    merged_over: dict[tuple[int, int], set[int]] = defaultdict(set)
    for column, top, bottom in merges:
        merged_over[top, bottom].add(column)

    for (top, bottom), columns in sorted(merged_over.items()):
        rows = [row for row in range(top + 1, bottom + 1) if widths[row]]
        if not rows:
            continue
        if top <= header:
            _lower_headings(sheet, top, rows[-1])
            continue
        # If the label is merged as its count is, the first row already says all that is needed.
        one_record = named <= columns if named else len(columns) > 1
        for column in columns:
            value = sheet.get(top, column)
            if column not in named and _may_be_count(value):
                if one_record:
                    continue
                cells_merged = f"{address(top, column)}:{address(bottom, column)}"
                value = f"{UNKNOWN}a number merged over {cells_merged}"
            for row in rows:
                if sheet.get(row, column) is None:
                    sheet.put(row, column, value)


def _vertical(sheet: Sheet) -> list[Merge]:
    """The merges that have a value and rows under it. Of two that overlap, the first counts."""
    kept: list[Merge] = []
    for column, top, bottom in sorted(sheet.merges):
        bottom = min(bottom, sheet.height - 1)
        overlaps = kept and kept[-1].column == column and top <= kept[-1].bottom
        if top < bottom and not overlaps and sheet.get(top, column) is not None:
            kept.append(Merge(column, top, bottom))
    return kept


def _lower_headings(sheet: Sheet, top: int, bottom: int) -> None:
    """Moves each heading with nothing under it to the header's last row, beside the others."""
    for column in sheet.columns:
        heading = sheet.get(top, column)
        below = (sheet.get(row, column) for row in range(top + 1, bottom + 1))
        if isinstance(heading, str) and all(cell is None for cell in below):
            sheet.put(top, column, None)
            sheet.put(bottom, column, heading)


def _may_be_count(value: Cell) -> bool:
    return not isinstance(value, str) or bool(_NUMBER.fullmatch(value))
