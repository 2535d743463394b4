"""What the user asks of a file, and the columns that this means."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..core.checks import InputError
from ..core.text import printable, same_name
from ..device.kinds.kind import Cells
from .numbers import decimal_mark

_LISTED_NAMES = 12
_LONGEST_NAME = 1000


@dataclass(frozen=True)
class Query:
    """With no `columns`, the file must have just one to pick. A list of labels has no users."""

    kind: Cells
    columns: Sequence[str]
    count_column: str | None = None
    no_header: bool = False
    is_list: bool = False
    decimal: str | None = None

    def __post_init__(self) -> None:
        decimal_mark(self.decimal)
        if self.no_header and self.names:
            raise InputError("with --no-header, columns have no names. Leave one of the two out.")
        if len(self.columns) > 1 and self.kind not in ("numbers", "mixed"):
            raise InputError(f"this task takes one --column; got {len(self.columns)}.")

    @property
    def names(self) -> list[str]:
        if self.count_column is None:
            return [*self.columns]
        return [*self.columns, self.count_column]

    @property
    def has_numbers(self) -> bool:
        return self.kind in ("numbers", "mixed") or self.count_column is not None

    def pick(self, names: Sequence[str | None], source: str) -> list[int]:
        """The places of the columns of values, and then that of any column of counts."""
        named = {i: name for i, name in enumerate(names) if name}
        counts = [] if self.count_column is None else [_find(named, self.count_column, source)]
        picked = [_find(named, column, source) for column in self.columns]
        if not picked:
            picked = [_only({i: name for i, name in named.items() if i not in counts}, source)]
        if len({*picked, *counts}) < len(picked) + len(counts):
            raise InputError("a column is named twice. Use each once, for values or for counts.")
        return picked + counts


def _find(names: dict[int, str], wanted: str, source: str) -> int:
    fitting = [i for i, name in names.items() if name == wanted]
    fitting = fitting or [i for i, name in names.items() if same_name(name, wanted)]
    if len(fitting) > 1:
        raise InputError(f"{source} has {len(fitting)} columns called {wanted!r}. Rename one.")
    if not fitting:
        raise InputError(f"{source} has no column {wanted!r}. Pick one of {_listed(names)}.")
    return fitting[0]


def _only(names: dict[int, str], source: str) -> int:
    if len(names) != 1:
        raise InputError(
            f"{source} has the columns {_listed(names) or 'of counts only'}. Pick one with "
            "--column, or pass --no-header if each line is one value."
        )
    return next(iter(names))


def _listed(names: dict[int, str]) -> str:
    shown = [_pastable(name) for name in list(names.values())[:_LISTED_NAMES]]
    if len(names) > _LISTED_NAMES:
        shown.append(f"and {len(names) - _LISTED_NAMES:,} more")
    return ", ".join(shown)


def _pastable(name: str) -> str:
    """Whole and on one line, which still finds the column when it is given to --column."""
    text = printable(" ".join(name[:_LONGEST_NAME].split()))
    return f'"{text}"' if "'" in text else f"'{text}'"
