"""The cells of a sheet while it is read, whatever the kind of workbook."""

import datetime
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from ..blocks import UNKNOWN
from ..source import plain_lines

NO_STORED_VALUE = "a formula with no stored value"
SAVE_AS = "Save it as xlsx or CSV."
NOT_A_WORKBOOK = f"is not a workbook, but some other document. {SAVE_AS}"
ENCRYPTED = "is encrypted. Save it as xlsx, without a password."
MAX_ROWS = 2**24
MAX_COLUMNS = 18_278  # up to ZZZ
MAX_CELLS = 50_000_000
MAX_CHARACTERS = 2**30
_TOO_LARGE = (
    f"is too large. A workbook may have {MAX_ROWS:,} rows in a sheet, and {MAX_CELLS:,} cells "
    "and 2^30 characters in all. Save the columns needed as CSV."
)

Cell = str | float | None
_ZEROS = re.compile(r"(0+)(?:\.(0+))?")


class Damaged(Exception):
    """The workbook breaks its format, in the way that the message says."""


class Unsupported(Exception):
    """The file may be sound. The message follows its name, and says what to do."""


@dataclass
class Size:
    """What a workbook's sheets hold together. A tiny file can describe a vast grid."""

    cells: int = 0
    characters: int = 0

    def add(self, cells: int = 0, characters: int = 0) -> None:
        self.cells += cells
        self.characters += characters
        if self.cells > MAX_CELLS or self.characters > MAX_CHARACTERS:
            raise Unsupported(_TOO_LARGE)


class Merge(NamedTuple):
    """The first column of a merged range, and its first and last row."""

    column: int
    top: int
    bottom: int


class Sheet:
    """Rows and columns count from 0. Only columns that hold something are kept."""

    def __init__(self, title: str, size: Size) -> None:
        self.title = title
        self.height = 0
        self.columns: dict[int, list[Cell]] = {}
        self.merges: list[Merge] = []
        self._size = size
        self._spellings: dict[int, dict[float, str]] = defaultdict(dict)

    def get(self, row: int, column: int) -> Cell:
        cells = self.columns.get(column, ())
        return cells[row] if row < len(cells) else None

    def put(self, row: int, column: int, value: Cell) -> None:
        if value == "":
            return
        if row >= self.height or column not in self.columns:
            self.reserve(row + 1, range(column, column + 1))
        if isinstance(value, str):
            self._size.add(characters=len(value))
            value = plain_lines(value)
        cells = self.columns[column]
        if row >= len(cells):
            cells.extend([None] * (row + 1 - len(cells)))
        cells[row] = value

    def put_number(self, row: int, column: int, number: float, number_format: str) -> None:
        if not math.isfinite(number):
            self.put_unknown(row, column, "the error #NUM!")
            return
        if number != int(number):
            number = round_as_shown(number)
        self.put(row, column, number)
        spelling = _spelled(number, number_format)
        spellings = self._spellings[column]
        if spellings.setdefault(number, spelling) != spelling:
            spellings[number] = min(spellings[number], spelling, key=_preference)

    def put_unknown(self, row: int, column: int, what: str) -> None:
        self.put(row, column, f"{UNKNOWN}{what} in {address(row, column)}")

    def repeat(self, row: int, times: int) -> None:
        """Makes `row`, the last so far, the first of `times` equal rows."""
        if self.height <= row:
            return
        self.reserve(row + times, range(0))
        filled = [cells for cells in self.columns.values() if len(cells) > row]
        characters = sum(len(str(cells[row])) for cells in filled)
        self._size.add(characters=characters * (times - 1))
        for cells in filled:
            cells.extend([cells[row]] * (times - 1))

    def reserve(self, height: int, columns: range) -> None:
        """Makes the grid this high and gives it these columns, if the limits allow."""
        if height > MAX_ROWS or columns.stop > MAX_COLUMNS:
            raise Unsupported(_TOO_LARGE)
        before = self.height * len(self.columns)
        self.height = max(self.height, height)
        for column in columns:
            self.columns.setdefault(column, [])
        self._size.add(cells=self.height * len(self.columns) - before)

    def numbers(self) -> list[pl.Series]:
        """For each column of the grid, which rows hold a number. Ask before taking the grid."""
        return [
            pl.Series(
                [c is not None and not isinstance(c, str) for c in cells], dtype=pl.Boolean
            ).extend_constant(False, self.height - len(cells))
            for _, cells in sorted(self.columns.items())
        ]

    def grid(self) -> pl.DataFrame:
        """The cells as text. They are moved, so that a large sheet is not held twice.

        Like any block, it names its columns by their places in it, and not by those in the sheet.
        """
        series = []
        for place, column in enumerate(sorted(self.columns)):
            cells, spellings = self.columns.pop(column), self._spellings.pop(column, {})
            text = [c if c is None or isinstance(c, str) else spellings[c] for c in cells]
            below = self.height - len(text)
            series.append(pl.Series(str(place), text, pl.String).extend_constant(None, below))
        return pl.DataFrame(series)


def address(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{letters}{row + 1}"


def round_as_shown(number: float) -> float:
    """To the 15 digits that a spreadsheet shows."""
    return float(f"{number:.15g}")


def date_text(moment: datetime.date | datetime.time | datetime.timedelta | None) -> str:
    if isinstance(moment, datetime.datetime) and moment.time() == datetime.time():
        return str(moment.date())
    return str(moment)


def _spelled(number: float, number_format: str) -> str:
    """A format such as 000 or 0.0 is how a sheet keeps 007 or 1.0 as it was typed."""
    sign = "-" if number < 0 else ""
    if zeros := _ZEROS.fullmatch(number_format):
        places = len(zeros[2] or "")
        if round(number, places) == number:
            digits = f"{abs(number):.{places}f}" if places else str(abs(int(number)))
            return sign + digits.zfill(len(number_format))
    return sign + repr(abs(number)).removesuffix(".0")


def _preference(spelling: str) -> tuple[int, int]:
    """Leading zeros belong to a code and are kept. Trailing zeros are only a style."""
    return -len(spelling.partition(".")[0]), len(spelling)
