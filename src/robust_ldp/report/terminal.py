"""Results as text that reads well at 80 columns."""

from collections.abc import Collection, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from ..core.signs import spelt_for
from ..core.text import printable


def _shown(console: Console, text: str) -> str:
    return spelt_for(console.encoding, printable(text))


def say(console: Console, text: str, style: str = "") -> None:
    """Print a paragraph. Nothing in it is read as markup, and no line ends in a space."""
    for line in Text(_shown(console, text), style).wrap(console, min(console.width, 80)):
        line.rstrip()
        console.print(line, soft_wrap=True)


def table(
    console: Console,
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    groups: Sequence[tuple[str, int]] = (),
    bold: Collection[str] = (),
    left: int = 1,
) -> None:
    """Print names to the left and figures to the right. A figure is never cut or wrapped.

    `groups` are headings over runs of columns after the first. `bold` names rows, and the first
    `left` columns hold words.
    """
    lines = [[_shown(console, cell) for cell in row] for row in (header, *rows)]
    groups = [(_shown(console, title), count) for title, count in groups]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    place = 0
    for title, count in groups:
        place += count
        spanned = sum(widths[place - count + 1 : place + 1]) + count - 1
        widths[place] += max(len(title) - spanned, 0)
    gap = 2 if sum(widths) + 2 * (len(widths) - 1) <= console.width else 1

    def show(text: str, style: str = "") -> None:
        console.print(Text(text.rstrip(), style), soft_wrap=True)

    if groups:
        heading, start = " " * widths[0], 1
        for title, count in groups:
            width = sum(widths[start : start + count]) + gap * (count - 1)
            heading += " " * gap + (
                f" {title} ".center(width, "─")
                if count > 1 and len(title) + 4 <= width
                else title.rjust(width)
            )
            start += count
        show(heading, "dim")
    for number, cells in enumerate(lines):
        name, padding = (
            cells[0],
            [" " * (w - cell_len(c)) for c, w in zip(cells, widths, strict=True)],
        )
        line = (" " * gap).join(
            cell + spaces if place < left else spaces + cell
            for place, (cell, spaces) in enumerate(zip(cells, padding, strict=True))
        )
        show(line, "bold" if number == 0 else "bold green" if name in bold else "")
