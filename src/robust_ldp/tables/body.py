"""The rows under a grid's header, less those that are no users."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from ..core.checks import InputError
from .blocks import PLACE, ROW, WIDTH, cell, trimmed, trimmed_row
from .header import FOOTER, Row, is_data, is_value
from .table import Notes, Seen

_JOINT = "\0"  # joins a row's cells into one text; no text file holds it


@dataclass(frozen=True)
class HeaderRows:
    """What stands above the users: any `titles`, and the `names` with any `further` rows."""

    names: Row
    titles: Sequence[Row] = ()
    further: Sequence[Row] = ()
    is_in_file: bool = True

    @property
    def rows(self) -> list[Row]:
        return [*self.titles, self.names, *self.further] if self.is_in_file else []


def without_blanks_at_the_end(
    blocks: Iterable[pl.DataFrame], names: list[str], notes: Notes
) -> Iterator[pl.DataFrame]:
    """In a lone column a blank row is an empty cell, unless only blank rows follow it."""
    blanks = 0
    for block in blocks:
        is_there = pl.col(ROW).list.join("") != "" if WIDTH in block else cell(0).is_not_null()
        is_filled = block.select(is_there).to_series()
        if is_filled.any():
            end = is_filled.arg_true()[-1] + 1
            notes.count_empty(names, blanks)
            yield block[:end]
            block, blanks = block[end:], 0
        blanks += len(block)


def without_decoration(
    blocks: Iterable[pl.DataFrame],
    heading: HeaderRows,
    key: int,
    is_lone: bool,
    source: str,
    notes: Notes,
    keeps_empty: bool = False,
) -> Iterator[pl.DataFrame]:
    """Without repeats of the heading, a database's footer, and a wide table's blank rows.

    With `keeps_empty`, a line of nothing but separators is a user, and no blank row.
    Only rows that the column `key` gives away are looked at whole, since that takes long.
    """
    # Names such as 0 and 1, or a lone y, could as well be a user's values.
    could_be_value = is_value if is_lone else is_data
    known = [row for row in heading.rows if not all(could_be_value(c) for c in row if c)]
    lines = [_JOINT.join(text or "" for text in row).rstrip(_JOINT) for row in known]
    texts = {text for row in known for text in row if text}
    spellings = {f(text) for text in texts for f in (str, str.lower, str.upper, str.title)}
    first, line = pl.col("key"), pl.col("line")
    is_known = first.is_in(pl.Series(list(spellings), dtype=pl.String).implode())
    is_suspect = first.is_null() | is_known | first.str.starts_with("(")
    joined = pl.col(ROW).list.eval(trimmed(pl.element()).fill_null("")).list.join(_JOINT)
    if is_lone:  # here a label may well be the header in another case
        is_repeat = line.is_in(lines)
    else:
        is_repeat = line.str.to_lowercase().is_in([text.lower() for text in lines])
    repeats, footers = Seen(), Seen()
    for block in blocks:
        keys = block.select(key=trimmed(cell(key)))
        suspects = block.filter(keys.select(is_suspect).to_series())
        if len(suspects):
            is_user = pl.col(WIDTH) > 1 if keeps_empty and WIDTH in block.columns else False
            whole_line = joined.str.strip_chars_end(_JOINT)
            suspects = suspects.select(PLACE, line=whole_line, is_user=is_user)
            repeat = suspects.filter(is_repeat)[PLACE]
            footer = suspects.filter(line.str.contains(f"^{FOOTER}$"))[PLACE]
            blank = suspects.filter((line == "") & (not is_lone) & ~pl.col("is_user"))[PLACE]
            if heading.names in known:
                _refuse_reordered(suspects.filter(~is_repeat), heading.names, source)
            repeats.add(repeat)
            footers.add(footer)
            block = block.filter(~pl.col(PLACE).is_in(pl.concat([repeat, footer, blank]).implode()))
        yield block
    if repeats.count:
        way_out = " If that is a user's value, give the column another name." if is_lone else ""
        notes.say(f"Left out {repeats} of {source}, where the header comes again.{way_out}")
    if footers.count:
        notes.say(f"Left out {footers} of {source}, where a database counts its rows.")


def _refuse_reordered(suspects: pl.DataFrame, names: Row, source: str) -> None:
    in_order = _JOINT.join(sorted(name or "" for name in names)).strip(_JOINT)
    if _JOINT not in in_order:
        return
    cells = pl.col("line").str.split(_JOINT).list.sort().list.join(_JOINT).str.strip_chars(_JOINT)
    places = suspects.filter(pl.col("line").str.contains(max(filter(None, names)), literal=True))
    places = places.filter(cells == in_order)
    if len(places):
        raise InputError(
            f"row {places[0, PLACE]:,} of {source} repeats the header in another order. "
            "Name the files that were joined one by one instead."
        )


def without_overlong(
    blocks: Iterable[pl.DataFrame],
    head: pl.DataFrame,
    heading: HeaderRows,
    header_width: int,
    source: str,
    notes: Notes,
) -> Iterator[pl.DataFrame]:
    """A cell beyond the header means that an unquoted separator has split a value.

    An empty one may be a stray separator instead. It is taken so if all rows of `head` have it,
    or if they show that the last column is always filled and so cannot have been pushed out.
    An empty cell of the header is a column if a further header row or all of `head` fill it.
    """
    head = head.filter(pl.col(WIDTH) > 1).with_columns(trimmed_row())
    header = [heading.names, *heading.further]
    last = max(i for row in header for i, name in enumerate(row) if name is not None)
    filled = head.filter(pl.col(ROW).list.drop_nulls().list.len() > 0)
    unnamed = filled[ROW].list.slice(last + 1, max(header_width - last - 1, 0)).to_list()
    last += max(
        (i for i, cells in enumerate(zip(*unnamed, strict=False), 1) if all(cells)), default=0
    )
    usual_width = max(header_width, min(head[WIDTH].to_list(), default=0))
    last_may_be_empty = len(head.filter(pl.col(WIDTH) > last, cell(last).is_null())) > 0
    strays = Seen()
    for block in blocks:
        long = block.filter(pl.col(WIDTH) > last + 1)
        if len(long):
            is_wrong = trimmed(pl.col(ROW).list.slice(last + 1).list.join("")).is_not_null()
            if last_may_be_empty:
                is_wrong |= pl.col(WIDTH) > usual_width
            if len(wrong := long.filter(is_wrong)):
                fault = "more cells than the header. Quote"
                if wrong[0, WIDTH] <= header_width:
                    fault = "a cell under an empty one of the header. Name that column, or quote"
                raise InputError(
                    f"row {wrong[0, PLACE]:,} of {source} has {fault} any value that holds the "
                    "separator."
                )
            strays.add(long.filter(pl.col(WIDTH) > header_width)[PLACE])
        yield block
    if strays.count:
        notes.say(f"Passed over a spare separator at the end of {strays} of {source}.")
