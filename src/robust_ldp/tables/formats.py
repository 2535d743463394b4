"""From a file of any format to the columns that the user asks for."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from . import delimited, grids, header, records, workbooks
from .blocks import BLOCK_CELLS, CALLED_TOTAL, PLACE, as_rows, cell, numbered
from .columns import Query
from .numbers import Notation, decimal_mark
from .source import Source
from .table import InputTable, Notes, NoUsersError, Seen
from .totals import called_total

_TABLE_SUFFIXES = (".csv", ".tsv")
_START_CHARACTERS = 4096


def open_table(source: Source, query: Query, notes: Notes) -> InputTable:
    given = decimal_mark(query.decimal)
    if source.kind in ("parquet", "feather"):
        return _columnar(source, query, Notation(given))
    if source.kind == "workbook":
        cells, numbers = _sheet(source, query, notes)
        sheet = grids.Grid(source.name, as_rows(cells), True, Notation(given), numbers)
        return grids.table_of(sheet, query, notes)
    texts, start = source.text_blocks(notes.notices), ""
    while len(start) < _START_CHARACTERS and (text := next(texts, None)) is not None:
        start += text
    texts = itertools.chain([start], texts)
    if records.is_json(start, source.suffix):
        return records.table_of(texts, source.name, query, notes, Notation(given))
    separator, frames = delimited.split(
        texts, source.name, source.suffix, query.names, query.no_header
    )
    if separator is None:
        frames = _telling_of_line_ends(frames, source.name, notes)
    notation = Notation(given, "," if separator == ";" else ".", is_open=separator != ",")
    grid = grids.Grid(source.name, frames, source.suffix in _TABLE_SUFFIXES, notation)
    return grids.table_of(grid, query, notes)


def _telling_of_line_ends(
    frames: Iterable[pl.DataFrame], source: str, notes: Notes
) -> Iterator[pl.DataFrame]:
    """With a value on each line, two stray quotes could be what joins several lines."""
    joined = Seen()
    for block in numbered(frames):
        joined.add(block.filter(cell(0).str.contains("\n", literal=True))[PLACE])
        yield block.drop(PLACE)
    if joined.count:
        notes.say(f"Read quoted lines as one value in {joined} of {source}.")


def _sheet(source: Source, query: Query, notes: Notes) -> tuple[pl.DataFrame, list[pl.Series]]:
    """The first sheet that has the wanted columns, or else the first that has anything."""
    filled, fitting = [], []
    for title, cells, numbers in workbooks.typed_sheets(source.read(), source.name, query.columns):
        head, _ = grids.first_rows(as_rows(cells))
        if len(head):
            filled.append((title, cells, numbers))
            if header.named_row(grids.cells_of(head), query.names) is not None:
                fitting.append((title, cells, numbers))
    if not filled:
        raise NoUsersError.of(source.name)
    title, cells, numbers = (fitting or filled)[0]
    if len(filled) > 1:
        notes.say(f"Read the sheet {title!r} of {source.name}, and none of its others.")
    return cells, numbers


def _columnar(source: Source, query: Query, notation: Notation) -> InputTable:
    """Parquet or Feather, of which only the columns needed are read."""
    scan = source.scan()
    schema = scan.collect_schema()
    if not schema:
        raise NoUsersError.of(source.name)
    fields = [
        field
        for place, (name, kind) in enumerate(schema.items())
        for field in _fields(name, pl.nth(place), kind)
    ]
    names, cells, kinds = zip(*fields, strict=True)
    picked = query.pick(names, source.name)
    for place in picked:
        if isinstance(kind := kinds[place], pl.Struct) and kind.fields:
            raise records.holds_records(names[place], source.name, kind.fields[0].name)
    # The word for a total is looked for in those columns, and in the first one of text.
    texts = [i for i, kind in enumerate(kinds) if kind == pl.String]
    worded = [cells[i] for i in texts if i in picked or (query.has_numbers and i == texts[0])]
    is_called = called_total(*worded) if worded else pl.lit(False)
    chosen = [cells[place].alias(str(i)) for i, place in enumerate(picked)]
    rows = max(BLOCK_CELLS // len(picked), 1)

    def frames() -> Iterator[pl.DataFrame]:
        for start in itertools.count(0, rows):
            with source.naming_damage():
                part = scan.slice(start, rows).select(*chosen, is_called.alias(CALLED_TOTAL))
                frame = part.collect()
            yield frame
            if len(frame) < rows:
                return

    return InputTable(source.name, [names[i] for i in picked], numbered(frames()), notation)


def _fields(name: str, cells: pl.Expr, kind: Any) -> Iterator[tuple[str, pl.Expr, Any]]:
    """A column, and then those inside it, with names such as device.os."""
    yield name, cells, kind
    if isinstance(kind, pl.Struct):
        for place, field in enumerate(kind.fields):
            yield from _fields(f"{name}.{field.name}", cells.struct[place], field.dtype)
