"""Numbers as people write them: with a decimal point or comma, and grouped thousands."""

from dataclasses import dataclass

import polars as pl

from ..core.checks import InputError

# How R, pandas, databases and spreadsheets write a missing number or answer, in lower case.
MISSING = ("na", "n/a", "#n/a", "<na>", "nan", "null", "\\n")


_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def decimal_mark(name: str | None) -> str | None:
    if name is None:
        return None
    if not isinstance(name, str) or name.lower() not in _MARKS:
        raise InputError(f"the decimal mark must be point or comma; got {name!r}.")
    return _MARKS[name.lower()]


@dataclass(frozen=True)
class Notation:
    """What is known of a file's numbers before any is read."""

    given: str | None  # the decimal mark that the user named
    usual: str = "."
    is_open: bool = False  # whether such files are written with either mark


@dataclass(frozen=True)
class Reading:
    """`numbers` is null where a cell is empty or no number. `unclear` cells read two ways."""

    numbers: pl.Series
    unclear: pl.Series


class NumberStyle:
    """The decimal mark of one column, which is settled once and then holds for all its blocks.

    Unless the user names it, the style that fits more cells of the first block wins. If both fit,
    only cells like 1,234 differ. They are clear where the file's usual style makes them what the
    column should hold: thousands for `whole` numbers, and else decimals, if that style is not open.
    """

    def __init__(self, notation: Notation, whole: bool) -> None:
        self.notation = notation
        self._whole = whole
        self.point = notation.given
        self.assumed = False  # whether no cell showed which mark is the decimal one

    def read(self, text: pl.Series) -> Reading:
        clear = pl.repeat(False, len(text), eager=True)
        if self.point is None:
            if not text.str.contains("[.,]").any():
                return Reading(_in_style(text, "."), clear)
            usual_point = self.notation.usual
            other_point = "," if usual_point == "." else "."
            usual, other = _in_style(text, usual_point), _in_style(text, other_point)
            self.point = other_point if other.null_count() < usual.null_count() else usual_point
            if usual.null_count() == other.null_count():
                self.assumed = True
                unclear = usual != other
                if self._whole or not self.notation.is_open:
                    unclear &= text.str.contains(self.point, literal=True) == self._whole
                return Reading(usual, unclear.fill_null(False))
        return Reading(_in_style(text, self.point), clear)


def _in_style(text: pl.Series, point: str) -> pl.Series:
    if point == ".":
        numbers = text.cast(pl.Float64, strict=False)
        if numbers.null_count() == text.null_count():
            return numbers
    plain = with_a_point(pl.first(), point).cast(pl.Float64, strict=False)
    return text.to_frame("text").select(plain).to_series()


def with_a_point(text: pl.Expr, point: str) -> pl.Expr:
    """Numbers with the decimal mark `point`, spelt plainly. Any other text becomes null."""
    group = f"[{'.' if point == ',' else ','} \u00a0\u202f'’]"
    grouped = f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}"
    fits = text.str.contains(
        f"^[-+−]?(?:{grouped}|[0-9]*)(?:[{point}][0-9]*)?(?:[eE][-+]?[0-9]+)?$"
    )
    plain = text.str.replace_all(group, "").str.replace_many([point, "−"], [".", "-"])
    return pl.when(fits).then(plain)
