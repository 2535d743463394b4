"""Reading a survey's data: a column for each question, in which an empty cell is still a user."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from ..core.checks import InputError
from ..device.kinds.surveys.questionnaire import Part
from ..tasks.shared.population import check_numbers, check_users, missing_notice
from .blocks import BLOCK_CELLS, CALLED_TOTAL, PLACE, recut
from .cells import Column, numbers_of
from .columns import Query
from .read import read_tables
from .table import InputTable, Notes, NoUsersError, Rows, Seen
from .totals import tell_of_kept, without_totals


def read_answers(
    paths: Sequence[Path],
    parts: Sequence[Part],
    count_column: str | None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    notices: list[str],
    tell_of_missing: bool = True,
) -> Iterator[Rows]:
    """As `read_rows`. The values are a frame with each question's name, and null for no value."""
    columns = list(dict.fromkeys(name for part in parts for name in part.columns or [part.name]))
    empty: Counter[str] = Counter()

    def users_of(table: InputTable, query: Query, notes: Notes) -> Iterator[Rows]:
        for rows in _users_of(table, parts, query, notes):
            for cells in pl.DataFrame(rows.values):
                # Polars would read a name such as ^a$ as a pattern.
                empty[cells.name] += int(rows.users.filter(cells.alias("cell").is_null()).sum())
            yield rows

    query = Query("mixed", columns, count_column, decimal=decimal)
    yield from read_tables(paths, query, encoding, notices, users_of)
    notices += [
        f"Question {part.name!r}: {missing_notice(count, part.question.missing_counts_as)}"
        for part in parts
        if tell_of_missing and (count := empty[part.name])
    ]


def whole_table(blocks: Iterator[Rows]) -> tuple[pl.DataFrame, pl.Series]:
    """All rows and their counts, for an audit. It stops once a limit is passed."""
    read, users = list[Rows](), 0.0
    for rows in blocks:
        read.append(rows)
        users += float(rows.users.cast(pl.Float64).sum())
        check_users(users)
        check_numbers(sum(len(block.users) for block in read) * pl.DataFrame(rows.values).width)
    frames = (pl.DataFrame(rows.values) for rows in read)
    return pl.concat(frames, how="vertical_relaxed"), pl.concat(rows.users for rows in read)


def _users_of(
    table: InputTable, parts: Sequence[Part], query: Query, notes: Notes
) -> Iterator[Rows]:
    columns = {name: Column(table, i, notes) for i, name in enumerate(query.columns)}
    counts = Column(table, len(columns), notes, whole=True) if query.count_column else None

    def counted(block: pl.DataFrame, counts: Column) -> pl.DataFrame:
        users = counts.counts(block)
        notes.count_empty([counts.name], users.null_count())
        return block.with_columns(users).filter(users.is_not_null())

    # What a total adds up is read first, since its other cells need not be values.
    blocks = recut(table.blocks, max(BLOCK_CELLS // len(table.names), 1))
    if counts:
        added_up = [counts]
        blocks = (counted(block, counts) for block in blocks)
    else:
        worded = {part.name for part in parts if not part.columns and part.task.reads != "numbers"}
        added_up = [column for name, column in columns.items() if name not in worded]
    if added_up and not counts:
        blocks = (numbers_of(added_up, block) for block in blocks)
    if summed := [column.key for column in added_up]:
        blocks = without_totals(blocks, summed, table.source, notes)

    found, called_total = False, Seen()
    for block in blocks:
        if block.is_empty():
            continue
        found = True
        called_total.add(block[PLACE].filter(block[CALLED_TOTAL]))
        users = block[counts.key] if counts else pl.repeat(1, len(block), eager=True)
        rows = Rows(block, users.cast(pl.Int64), block[PLACE], table.source, table.names[0])
        values = [_values(part, columns, block, rows).alias(part.name) for part in parts]
        yield replace(rows, values=pl.DataFrame(values))
    if not found:
        raise NoUsersError.of(table.source)
    tell_of_kept(called_total, summed, table.source, notes)


def _values(part: Part, columns: dict[str, Column], block: pl.DataFrame, rows: Rows) -> pl.Series:
    if part.columns:
        numbers = pl.DataFrame([columns[name].numbers(block) for name in part.columns])
        is_whole = pl.all_horizontal(pl.all().is_not_null())
        return numbers.select(pl.when(is_whole).then(pl.concat_list(pl.all()))).to_series()
    column = columns[part.name]
    if part.task.reads == "numbers":
        if isinstance(part.question.stand_in, list) and len(part.question.stand_in) > 1:
            raise InputError(
                f"question {part.name!r} takes several numbers, and a file needs their columns' "
                "names. Give it labels in place of domain_size."
            )
        return column.numbers(block)
    if part.task.reads == "answers":
        return column.answers(block)
    cells = column.labels(block)
    meant = {cell: part.question.from_text(cell) for cell in cells.drop_nulls().unique()}
    invalid = pl.Series([cell for cell, value in meant.items() if value is None], dtype=pl.String)
    problem = f"has a value for {part.name!r} that {part.question.why_invalid}"
    rows.refuse(cells.is_in(invalid.implode()).fill_null(False), problem)
    kind = pl.String if isinstance(part.question.stand_in, str) else pl.Int64
    return cells.replace_strict(meant, return_dtype=kind) if meant else cells.cast(kind)
