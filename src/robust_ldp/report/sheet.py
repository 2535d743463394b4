"""A short table with its sentences, for a terminal, a string or a notebook."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from rich.console import Console

from ..core.text import printable
from .terminal import say, table


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """A `warning` comes before all else. `good` says that the conclusion is proved and of use."""

    warning: str | None
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    captions: Sequence[str]
    conclusion: str
    good: bool
    notes: Sequence[str]


def print_sheet(console: Console, sheet: Sheet) -> None:
    if sheet.warning:
        say(console, sheet.warning, "bold red")
        console.print()
    if sheet.rows:
        table(console, sheet.header, sheet.rows)
        for caption in sheet.captions:
            say(console, caption)
        console.print()
    say(console, sheet.conclusion, "bold")
    for note in sheet.notes:
        say(console, note)


def as_text(sheet: Sheet) -> str:
    out = io.StringIO()
    print_sheet(Console(file=out, width=80, color_system=None, force_jupyter=False), sheet)
    return out.getvalue().rstrip("\n")


def as_html(sheet: Sheet) -> str:
    parts = [f"<p>{_element('strong', sheet.warning)}</p>"] if sheet.warning else []
    if sheet.rows:
        body = "".join(_row("td", row) for row in sheet.rows)
        parts.append(
            f"<table><thead>{_row('th', sheet.header)}</thead><tbody>{body}</tbody></table>"
        )
        parts += [_element("p", caption) for caption in sheet.captions]
    parts.append(f"<p>{_element('strong', sheet.conclusion)}</p>")
    parts.append(_element("p", " ".join(sheet.notes)))
    # Without these classes, a notebook reads a label between dollar signs as TeX.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(_element(tag, cell) for cell in cells) + "</tr>"


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(printable(text))}</{tag}>"
