"""From a table's cells to its users."""

from collections.abc import Iterator

import polars as pl

from .blocks import BLOCK_CELLS, CALLED_TOTAL, CELLS, PLACE, recut
from .cells import Column, numbers_of
from .columns import Query
from .table import InputTable, Notes, NoUsersError, Rows, Seen, either
from .totals import tell_of_kept, without_totals


def users_of(table: InputTable, query: Query, notes: Notes) -> Iterator[Rows]:
    """Rows with an empty cell among those asked for are left out, and so are totals."""
    has_counts = query.count_column is not None
    columns = [Column(table, i, notes) for i in range(len(table.names) - has_counts)]
    counts = Column(table, len(columns), notes, whole=True) if has_counts else None

    def filled(block: pl.DataFrame, is_filled: pl.Expr) -> pl.DataFrame:
        kept = block.filter(is_filled)
        notes.count_empty(table.names, len(block) - len(kept))
        return kept

    # What a total adds up is read first, since its other cells need not be values.
    blocks = recut(table.blocks, max(BLOCK_CELLS // len(table.names), 1))
    summed: list[str] = []
    if counts:
        summed = [counts.key]
        blocks = (block.with_columns(counts.counts(block)) for block in blocks)
    elif query.kind == "numbers":
        summed = [column.key for column in columns]
        blocks = (numbers_of(columns, block) for block in blocks)
    if summed:
        has_number = pl.any_horizontal(pl.col(summed).is_not_null())
        blocks = (filled(block, has_number) for block in blocks)
        blocks = without_totals(blocks, summed, table.source, notes)

    found, called_total = False, Seen()
    for block in blocks:
        if query.kind == "labels":
            block = block.with_columns(columns[0].labels(block))
        elif query.kind == "answers":
            block = block.with_columns(columns[0].answers(block))
        elif counts:
            block = numbers_of(columns, block)
        block = filled(block, pl.all_horizontal(CELLS.is_not_null()))
        if block.is_empty():
            continue
        found = True
        called_total.add(block[PLACE].filter(block[CALLED_TOTAL]))
        values = pl.DataFrame([block[column.key].alias(column.name) for column in columns])
        users = block[counts.key] if counts else pl.repeat(1, len(block), eager=True)
        yield Rows(
            values if query.kind == "numbers" else values.to_series(),
            users.cast(pl.Int64),
            block[PLACE],
            table.source,
            table.names[0] if table.has_header else None,
        )
    if not found:
        raise NoUsersError(
            f"column {either(table.names)} of {table.source} is empty. Pick another column."
        )
    tell_of_kept(called_total, summed, table.source, notes)
