"""What all plots share: the colours, the style, and the way to SVG text."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, Locator, NullFormatter

INK, GREY, BLUE, RED = "#1c2430", "#b9c1cc", "#0b62b0", "#c8401f"
GREEN = "#00916e"
_TICK_GAP = 6  # points


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the user's own settings are. Labels are never read as TeX."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(
            {
                "svg.fonttype": "none",
                "svg.hashsalt": "robust-ldp",
                "text.parse_math": False,
                "font.size": 10,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.titlelocation": "left",
                "axes.titlesize": 11,
                "legend.frameon": False,
            }
        )
        # The reader's browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


@contextmanager
def canvas(out: io.StringIO, width: float, height: float) -> Iterator[Figure]:
    """A figure in the house style that is written to `out` when the block ends."""
    with house_style():
        figure = Figure((width, height), layout="constrained")
        yield figure
        space_ticks(figure)
        # `savefig` gives the same text, but draws the figure twice.
        FigureCanvasSVG(figure).print_svg(  # type: ignore[no-untyped-call]
            out, metadata={"Date": None, "Creator": None, "Format": None, "Type": None}
        )


def in_full(value: float, _place: object = None) -> str:
    """A tick's label, with the digits that tell 1,000,000.5 from its neighbours."""
    return f"{value:z,.14g}"


def space_ticks(figure: Figure) -> None:
    """Call it once everything is drawn. No labels of a horizontal axis will then overprint."""
    for axes in figure.axes:
        if not isinstance(locator := axes.xaxis.get_major_locator(), _Spaced):
            axes.xaxis.set_major_locator(_Spaced(locator, axes))


class _Spaced(Locator):
    """Every k-th of another locator's ticks, for the least k at which their labels fit."""

    def __init__(self, ticks: Locator, axes: Axes) -> None:
        self._ticks, self._axes = ticks, axes

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._ticks.nonsingular(v0, v1)

    def __call__(self) -> Sequence[float]:
        axes = self._axes
        low, high = sorted(axes.get_xlim())
        slack = 1e-10 * (high - low) * (axes.get_xscale() == "linear")
        ticks = [tick for tick in self._ticks() if low - slack <= tick <= high + slack]
        font = axes.xaxis.get_major_ticks(1)[0].label1.get_fontproperties()
        spans = []
        for tick, label in zip(
            ticks, axes.xaxis.get_major_formatter().format_ticks(ticks), strict=True
        ):
            middle = axes.get_xaxis_transform().transform((tick, 0))[0] * 72 / axes.figure.dpi
            half = text_to_path.get_text_width_height_descent(label, font, False)[0] / 2
            spans.append((middle - half, middle + half))
        zero = ticks.index(0) if 0 in ticks else 0
        for step in range(1, len(ticks)):
            kept = slice(zero % step, None, step)
            if all(end + _TICK_GAP <= start for (_, end), (start, _) in pairwise(spans[kept])):
                return ticks[kept]
        return ticks[:1]


def plain_ticks(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(color="#e8ebef", linewidth=0.8)
