"""Refusing grids that are not one table with a column for each answer."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from ..core.checks import InputError
from ..core.text import same_name
from .blocks import PLACE, cell, fullness, trimmed, trimmed_row
from .body import HeaderRows
from .header import ONE_ANSWER, Row, fills, is_value, spans
from .table import Notes, Seen

_WATCHED_COLUMNS = 4


def refuse_spread(
    heading: HeaderRows, below: Sequence[Row], picked: Sequence[int], first_place: int, source: str
) -> None:
    """A chosen name must stand over one column. `below` starts at row `first_place`."""
    names, below = heading.names, list(itertools.takewhile(any, below))
    for span in spans(names, [*heading.further, *below]):
        name = names[span[0]]
        spread = f"{name!r} of {source} is spread over {len(span)} columns"
        named_by = [row for row in heading.further if fills(row, span)]
        if named_by:
            first, second = (str(named_by[0][place])[:40] for place in span[:2])
            if span[0] in picked and first not in ONE_ANSWER:
                raise InputError(
                    f"{spread}, such as {first!r} and {second!r}. Put each user's answer in one "
                    "column."
                )
        elif (
            not heading.further and below and fills(below[0], span) and _are_ticks(below[1:], span)
        ):
            raise InputError(
                f"{spread}, and row {first_place:,} could be their names or a user. Give each "
                "column a name, all in one row."
            )
        elif span[0] in picked and _are_ticks(below, span):
            raise InputError(
                f"{spread}, one for each option. Put each user's answer in one column."
            )


def _are_ticks(rows: Sequence[Row], span: list[int]) -> bool:
    """Whether each column holds one text or nothing, and some row has only a later one."""
    if any(len({row[place] for row in rows} - {None}) > 1 for place in span):
        return False
    return any(row[span[0]] is None and any(row[place] for place in span) for row in rows)


def one_table(
    blocks: Iterable[pl.DataFrame],
    heading: HeaderRows,
    below: Sequence[Row],
    key: int,
    source: str,
    notes: Notes,
) -> Iterator[pl.DataFrame]:
    """The same blocks, unless a second table starts in them. `below` holds their first rows."""
    watch = _Watch(heading, below, source)
    for block in blocks:
        watch.look_for_names(block)
        lacking = block.filter(trimmed(cell(key)).is_null())
        if watch.gap or len(lacking.filter(fullness() == 0)):
            is_thin = block.select(fullness() < 2).to_series()
            near_gaps = block.filter(is_thin | is_thin.shift(fill_value=True))
            for place, row in near_gaps.select(PLACE, trimmed_row()).iter_rows():
                watch.step(place, row)
        yield block
    if watch.doubts.count:
        notes.say(
            f"Read on past a blank row, at {watch.doubts} of {source}. If another table starts "
            "there, remove it."
        )


class _Watch:
    """Follows the rows from each blank one down to the next that has several cells."""

    def __init__(self, heading: HeaderRows, below: Sequence[Row], source: str) -> None:
        self._heading, self._source = heading, source
        self._known = {_folded(row) for row in heading.rows}
        rows = list(itertools.takewhile(any, itertools.dropwhile(lambda row: not any(row), below)))
        above = [*heading.rows, *rows[:1]]
        self._width = max(i + 1 for row in above for i, text in enumerate(row) if text)
        # The columns that start with a number, date or answer, and those with nothing else.
        self._valued = [i for i, text in enumerate(rows[0] if rows else ()) if is_value(text or "")]
        self._numeric = [i for i in self._valued if all(is_value(row[i] or "0") for row in rows)]
        self.gap = False
        self._has_begun = bool(below) and any(below[0])
        self._title: tuple[int, str] | None = None
        self.doubts = Seen()

    def look_for_names(self, block: pl.DataFrame) -> None:
        """With no gap before it, a header shows only by a name among that column's numbers."""
        names = self._heading.names
        named = (place for place in self._valued if not is_value(names[place] or "0"))
        watched = itertools.islice(named, _WATCHED_COLUMNS)
        if tests := [cell(place) == names[place] for place in watched]:
            suspects = block.filter(pl.any_horizontal(tests))
            for place, row in suspects.select(PLACE, trimmed_row()).iter_rows():
                if not self._is_repeat(row):
                    raise self._second_table(place, row)

    def step(self, place: int, row: Row) -> None:
        texts = [text for text in row if text]
        if not texts:
            self.gap = self._has_begun
        elif not self.gap:
            self._has_begun = True
        elif len(texts) > 1:
            self._judge(place, row, texts)
            self.gap, self._title = False, None
        elif self._title is None and not self._is_repeat(row):
            self._title = place, texts[0]

    def _judge(self, place: int, row: Row, texts: list[str]) -> None:
        if self._is_repeat(row):
            if self._title:
                raise self._second_table(place, row)
            return
        pairs = zip(self._heading.names, row, strict=False)
        if any(
            name and text and same_name(text, name) and not is_value(name) for name, text in pairs
        ):
            raise self._second_table(place, row)
        has_title = self._title and (self._heading.titles or self._title[1].startswith("#"))
        is_invalid = any(row[self._width :]) or any(row[i] for i in self._numeric if i < len(row))
        if (has_title or is_invalid) and not any(map(is_value, texts)):
            raise self._second_table(place, row)
        self.doubts.first = self.doubts.first or place
        self.doubts.count += 1

    def _is_repeat(self, row: Row) -> bool:
        """In any order, since another order has a refusal of its own."""
        return _folded(row) in self._known

    def _second_table(self, place: int, row: Row) -> InputError:
        start = ", ".join(repr(text[:40]) for text in itertools.islice(filter(None, row), 3))
        return InputError(
            f"row {place:,} of {self._source} looks like the header of a second table: {start}. "
            "Put each table in a file of its own. If that row is a user, move it up under the "
            "header."
        )


def _folded(row: Row) -> frozenset[str]:
    return frozenset(text.lower() for text in row if text)
