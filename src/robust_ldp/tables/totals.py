"""Leaving out a first or last row that both calls itself a total and is one."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from ..core.arrays import Floats
from .blocks import CALLED_TOTAL, PLACE
from .table import Notes, Seen

_TOTAL = (
    r"(?i)^\s*(?:grand |sub-?)?(?:total[es]?|sum(?:me)?|gesamt(?:ergebnis|summe)?|totaal|all"
    r"|overall|total g[eé]n[eé]ral|итого|合計|合计)\s*:?(?:\s[^\n]{0,30})?\s*$"
)


def called_total(*cells: pl.Expr) -> pl.Expr:
    """Whether any of a row's cells of text starts with a word for a total, and is short."""
    are_called = (cell.str.contains(_TOTAL) for cell in cells)
    return pl.any_horizontal(are_called).fill_null(False).alias(CALLED_TOTAL)


def any_called_total(row: pl.Expr) -> pl.Expr:
    """The same for a list of cells."""
    return row.list.eval(pl.element().str.contains(_TOTAL)).list.any().alias(CALLED_TOTAL)


def tell_of_kept(called: Seen, summed: list[str], source: str, notes: Notes) -> None:
    # Among labels alone, a word that comes several times is plainly a label.
    if called.count == 1 or (called.count and summed):
        notes.say(
            f"Kept {called} of {source}, despite a word such as Total. If that is a total, "
            "remove it."
        )


def without_totals(
    blocks: Iterable[pl.DataFrame], summed: list[str], source: str, notes: Notes
) -> Iterator[pl.DataFrame]:
    """The blocks, less their totals of the columns `summed`.

    A first row cannot be checked before the last block. If it then proves to be a user, it comes
    last, so in a file of several blocks it is held back only if no row near it is called the same.
    """
    sums, between, called_between = np.zeros(len(summed)), 0, 0
    filled = itertools.chain((block for block in blocks if len(block)), [None])
    for number, (block, following) in enumerate(itertools.pairwise(filled)):
        assert block is not None
        called, is_last = block[CALLED_TOTAL], following is None
        if number == 0:
            held = int(called[0] and (is_last or called.sum() == 1))
            top, block = block[:held], block[held:]
        held = int(is_last and len(block) > 0 and called[-1])
        block, bottom = block[: len(block) - held], block.tail(held)
        sums, between = sums + _sums(block, summed), between + len(block)
        called_between += int(block[CALLED_TOTAL].sum())
        if is_last:
            # A word that most rows have, such as a segment called "all", marks no total.
            is_common = 2 * called_between > between
            totals = [] if is_common else _totals(top, bottom, sums, between, summed)
            for place in totals:
                notes.say(f"Left out row {place:,} of {source}, the total of the others.")
            parts = [top, block, bottom] if number == 0 else [block, bottom, top]
            block = pl.concat(parts).filter(~pl.col(PLACE).is_in(totals))
        yield block


def _totals(
    top: pl.DataFrame, bottom: pl.DataFrame, sums: Floats, between: int, summed: list[str]
) -> list[int]:
    """The places of the totals among `top` and `bottom`, which each hold one row or none."""

    def adds_up(row: pl.DataFrame, others: Floats, count: int) -> bool:
        if not len(row) or count < 2:
            return False
        numbers = row.select(summed).to_numpy()[0]
        given = ~np.isnan(numbers)
        return bool(given.any() and np.allclose(numbers[given], others[given], 1e-12, 1e-9))

    if adds_up(top, sums, between) and adds_up(bottom, sums, between):
        return [*top[PLACE], *bottom[PLACE]]
    for row, other in ((bottom, top), (top, bottom)):
        if adds_up(row, sums + _sums(other, summed), between + len(other)):
            return [*row[PLACE]]
    return []


def _sums(block: pl.DataFrame, summed: list[str]) -> Floats:
    return np.array(block.select(summed).sum().row(0), dtype=float)
