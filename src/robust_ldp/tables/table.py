"""A file's chosen columns on their way through the reader, and the rows that come out."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from ..core.checks import InputError
from .numbers import Notation


class NoUsersError(InputError):
    """A file without users, which is a fault only if no other file has any."""

    @classmethod
    def of(cls, source: str) -> "NoUsersError":
        return cls(f"{source} is empty. It needs a row for each user, or for each label.")


@dataclass
class Notes:
    """What the user is told of one reading. Empty rows are counted over all files."""

    notices: list[str]
    _empty: Counter[str] = field(default_factory=Counter)

    def say(self, notice: str) -> None:
        self.notices.append(notice)

    def count_empty(self, names: list[str], rows: int) -> None:
        if rows:
            self._empty[either(names)] += rows

    def close(self) -> None:
        for names, rows in self._empty.items():
            self.say(f"Left out {rows:,} row{'s' * (rows > 1)} in which {names} is empty.")


@dataclass
class Seen:
    """Rows of one kind in one file: how many, and the place of the first."""

    count: int = 0
    first: int = 0

    def add(self, places: pl.Series) -> None:
        if len(places) and not self.count:
            self.first = places[0]
        self.count += len(places)

    def __str__(self) -> str:
        return f"row {self.first:,}" + (f" and {self.count - 1:,} more" if self.count > 1 else "")


def either(names: list[str]) -> str:
    return " or ".join(map(repr, names))


@dataclass(frozen=True)
class InputTable:
    """`blocks` hold the cells of the columns `names`, with PLACE and CALLED_TOTAL."""

    source: str
    names: list[str]
    blocks: Iterator[pl.DataFrame]
    notation: Notation
    has_header: bool = True


@dataclass(frozen=True)
class Rows:
    """Row i of `values` stands for `users[i]` users, and is row `places[i]` of `source`."""

    values: pl.Series | pl.DataFrame
    users: pl.Series
    places: pl.Series
    source: str
    header: str | None  # of the first chosen column, if the file has one

    def refuse(self, wrong: pl.Series, problem: str) -> None:
        if wrong.any():
            first = self.places.filter(wrong)[0]
            raise InputError(f"row {first:,} of {self.source} {problem}.")
