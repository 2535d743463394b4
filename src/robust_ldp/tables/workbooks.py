"""Workbooks in xlsx, xls and ods, told apart by their content, as grids of text."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import ParseError

import polars as pl

from ..core.checks import InputError
from ..core.text import printable
from .workbook_merges import spread_merges
from .workbook_sheet import (
    MAX_CELLS,
    MAX_ROWS,
    UNKNOWN,
    Damaged,
    Encrypted,
    Sheet,
    TooLarge,
    Unsupported,
)

__all__ = ["UNKNOWN", "sheets", "typed_sheets"]


def sheets(
    data: bytes, name: str, value_columns: Sequence[str] = ()
) -> Iterator[tuple[str, pl.DataFrame]]:
    return ((title, grid) for title, grid, _ in typed_sheets(data, name, value_columns))


def typed_sheets(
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
            spread_merges(sheet, value_columns)
            numbers = sheet.numbers()
            yield sheet.title, sheet.grid(), numbers
    except Encrypted:
        raise InputError(f"{name} is encrypted. Save it as xlsx, without a password.") from None
    except Unsupported as error:
        raise InputError(f"{name} {error}. Save it as xlsx or CSV.") from None
    except TooLarge:
        raise InputError(
            f"{name} is too large. A workbook may have {MAX_ROWS:,} rows in a sheet, and "
            f"{MAX_CELLS:,} cells and 2^30 characters in all. Save the columns needed as CSV."
        ) from None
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
    from . import workbook_excel, workbook_ods

    if not data.startswith(b"PK"):
        yield from workbook_excel.read_xls(data)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if {"mimetype", "content.xml"} & set(archive.namelist()):
            yield from workbook_ods.read_ods(archive)
        else:
            yield from workbook_excel.read_xlsx(archive)
