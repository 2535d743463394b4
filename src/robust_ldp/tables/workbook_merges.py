"""What the rows under the first of a merged cell hold."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ..core.text import same_name
from .workbook_sheet import UNKNOWN, Cell, Merge, Sheet, address

_HEAD_ROWS = 100
_NUMBER = re.compile(r"\s*\+?[0-9][0-9\s.,'’]*([eE][-+]?[0-9]+)?\s*")


def spread_merges(sheet: Sheet, value_columns: Sequence[str]) -> None:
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
    head = slice(first, first + _HEAD_ROWS)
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
