"""Workbooks in xlsx, xls and ods, told apart by their content, as grids of text."""

import io
import zipfile
from collections.abc import Iterator, Sequence

import polars as pl

from .._checks import InputError
from .workbook_merges import spread_merges
from .workbook_sheet import MAX_CELLS, MAX_ROWS, UNKNOWN, Encrypted, Sheet, TooLarge

__all__ = ["UNKNOWN", "sheets"]


def sheets(
    data: bytes, name: str, value_columns: Sequence[str] = ()
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each visible sheet's title and grid, with every row in its place and no empty column.

    The columns that are left are named "0", "1" and so on.
    A cell whose value is not known holds `UNKNOWN` and a description. `value_columns` names the
    columns that will be read as values, and must not name a column of counts: only in those is a
    merged number given to each of its rows.
    """
    try:
        for sheet in _read(data):
            spread_merges(sheet, value_columns)
            yield sheet.title, sheet.grid()
    except Encrypted:
        raise InputError(f"{name} is encrypted. Save it as xlsx, without a password.") from None
    except TooLarge:
        raise InputError(
            f"{name} is too large. A workbook may have {MAX_ROWS:,} rows in a sheet, and "
            f"{MAX_CELLS:,} cells and 2^30 characters in all. Save the columns needed as CSV."
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # the libraries have no error of their own for a damaged part
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise InputError(
            f"cannot read the workbook {name}: it is cut off or damaged ({cause}). "
            "Save it as xlsx or CSV."
        ) from None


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
            yield from workbook_excel.read_xlsx(data)
