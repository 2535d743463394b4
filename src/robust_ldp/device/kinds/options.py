"""A task's options. Each is declared once, for Python, the commands and the campaign file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from ...core.checks import InputError
from ...core.parse_numbers import typed_number

Job = Literal["audit", "plan", "campaign", "estimate"]

EVERYWHERE: tuple[Job, ...] = ("audit", "plan", "campaign")


@dataclass(frozen=True)
class Option:
    """Annotates a task's field, whose name is also the command's flag and the campaign's key."""

    jobs: tuple[Job, ...]
    metavar: str = ""
    help: str = ""  # without it, the commands do not offer the option
    typed_as: Any = str
    parse: Callable[[Any], Any] | None = None  # from what was typed to what the task takes
    keyword: str | None = None  # what Python's functions call it, if that differs
    off: str | None = None  # a value that asks for nothing, and so suits every task

    def keyword_for(self, job: Job, name: str) -> str:
        return self.keyword if self.keyword and job != "campaign" else name


def _parse_ranges(texts: list[str]) -> list[tuple[float, float]]:
    ranges = []
    for text in texts:
        try:
            low, high = map(typed_number, text.split(":"))
        except ValueError:
            raise InputError(f"--range must be LOW:HIGH, such as 0:120; got {text!r}.") from None
        ranges.append((low, high))
    return ranges


# Those that several tasks share. `init` reads the labels from a file, with options of its own.
Labels = Annotated[Any, Option(("campaign",))]
DomainSize = Annotated[int | None, Option(("campaign",))]
Buckets = Annotated[
    int | None, Option(("campaign",), "G", "the hash's buckets, a power of two; see `plan`.", int)
]
Range = Annotated[
    Any,
    Option(
        EVERYWHERE,
        "LOW:HIGH",
        "public bounds. A mean takes one for all columns, or one for each.",
        list[str],
        parse=_parse_ranges,
        keyword="bounds",
    ),
]


def as_list(labels: Any) -> list[Any]:
    """None, one label or several, as a list."""
    if isinstance(labels, str | bytes) or not hasattr(labels, "__iter__"):
        return [] if labels is None else [labels]
    return list(labels)
