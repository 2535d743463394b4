"""A task's options. Each is declared once, for Python, the commands and the campaign file."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from ...core.checks import InputError
from ...core.parse_numbers import typed_number

Job = Literal["audit", "plan", "campaign", "estimate"]
Function = TypeVar("Function", bound=Callable[..., Any])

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
AuditedDomain = Annotated[Any, Option(("audit",))]
Promoted = Annotated[
    Any, Option(("audit",), "LABEL", "the attacker raises this label. May be repeated.", list[str])
]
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


def spell_out(function: Function, keywords: Mapping[str, Any]) -> Function:
    """Show these keywords, with their annotations, in place of a function's `**options`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in keywords.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
    return function
