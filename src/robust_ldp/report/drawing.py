"""A plot that can be drawn at two widths, so that a phone need not shrink its text."""

import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from os.path import commonprefix

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator
from rich.cells import cell_len, set_cell_size

from ..core.text import printable
from .plots import canvas, house_style, plain_ticks, space_ticks

WIDE, NARROW = 8.4, 3.7  # inches. The narrow one fills a page on a screen of 390 pixels.


@dataclass(frozen=True)
class Drawing:
    """`draw` takes a figure and whether it is narrow. The heights are in inches."""

    draw: Callable[[FigureBase, bool], None]
    height: float
    narrow_height: float

    def svg(self, narrow: bool = False) -> str:
        out = io.StringIO()
        size = (NARROW, self.narrow_height) if narrow else (WIDE, self.height)
        with canvas(out, *size) as figure:
            self.draw(figure, narrow)
        return out.getvalue()


def stacked(drawings: Sequence[Drawing]) -> Figure:
    """One wide figure, with these drawings from top to bottom."""
    heights = [drawing.height for drawing in drawings]
    with house_style():
        figure = Figure((WIDE, sum(heights)), layout="constrained")
        parts = figure.subfigures(len(drawings), height_ratios=heights, squeeze=False)
        for drawing, part in zip(drawings, parts[:, 0], strict=True):
            drawing.draw(part, False)
    space_ticks(figure)
    return figure


def short_labels(labels: Iterable[str], width: int) -> dict[str, str]:
    """Each label in at most `width` cells. Labels that differ still do."""
    texts = {label: printable(label) for label in labels}
    starts = Counter(_cut(text, width) for text in texts.values())
    short: dict[str, str] = {}
    for label, text in texts.items():
        short[label] = _cut(text, width)
        if starts[short[label]] > 1 and cell_len(text) > width:
            others = (texts[other] for other in texts if other != label)
            shared = max(len(commonprefix([text, other])) for other in others)  # noqa: RUF071
            short[label] = _cut_around(text, shared, width)
    # Labels that differ in several places far apart can still look alike, and are numbered.
    if len(set(short.values())) < len(short):
        for number, label in enumerate(short, 1):
            short[label] = _cut(f"{number}. {short[label]}", width)
    return short


def _cut(text: str, width: int) -> str:
    return text if cell_len(text) <= width else set_cell_size(text, width - 1) + "…"


def _cut_around(text: str, place: int, width: int) -> str:
    """It shows the character at `place`, with the start of its word and of the text if they fit."""
    word = re.split(r"[\W_]", text[max(place - width, 0) : place])[-1]
    start = min(place - len(word), len(text) - width // 4)
    while cell_len(text[start : place + 1]) > width - 2:
        start += 1
    rest = _cut(text[start:], width - 1)
    return set_cell_size(text, width - 1 - cell_len(rest)).rstrip() + "…" + rest


def compact(value: float, _place: object = None) -> str:
    """A tick's label, as in 0.5, 20k and 3M."""
    for unit, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if unit <= abs(value) < 1000 * unit:
            return f"{value / unit:g}{letter}"
    return f"{value:g}"


def error_axis(axes: Axes, logarithmic: bool = True) -> None:
    """Call it once everything is drawn, as the ticks depend on the range."""
    if logarithmic:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        if high < 300 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    plain_ticks(axes)
    axes.yaxis.set_major_formatter(FuncFormatter(compact))
