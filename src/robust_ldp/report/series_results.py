"""A campaign's rounds as a plot, as a page, and in a notebook."""

import io
import math
from collections.abc import Mapping
from html import escape

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, MaxNLocator
from rich.console import Console

from ..protocols.shared.summary import OverRounds
from . import privacy, results, series
from .drawing import Drawing, short_labels, stacked
from .estimate_wording import Result
from .page import render
from .plots import BLUE, RED, in_full
from .series import Group, Track
from .terminal import say

_ON_A_PAGE = 12
_COLUMNS = 2
_PANEL_INCHES = 1.9


def _drawing(result: Result, group: Group, titles: Mapping[str, str] | None = None) -> Drawing:
    """A panel for each track. The rounds are not joined by a band, as nothing holds between."""
    tracks = group.tracks[:_ON_A_PAGE]
    columns = min(_COLUMNS, len(tracks))
    labels = short_labels((track.label for track in tracks), 34)

    def draw(figure: FigureBase, narrow: bool) -> None:
        across = 1 if narrow else columns
        if titles and group.name is not None:
            figure.suptitle(titles[group.name])
        for place, track in enumerate(tracks, 1):
            axes = figure.add_subplot(math.ceil(len(tracks) / across), across, place)
            _panel(axes, track, result)
            axes.set_title(labels[track.label])
            if place > len(tracks) - across:
                axes.set_xlabel("round")
        if titles is not None and group.missing_counts_as:  # a page has this in its caption
            figure.supxlabel(f"A user with no value counts as {group.missing_counts_as}.", size=9)

    rows = math.ceil(len(tracks) / columns)
    return Drawing(draw, 0.5 + _PANEL_INCHES * rows, 0.5 + _PANEL_INCHES * len(tracks))


def _panel(axes: Axes, track: Track, result: Result) -> None:
    final = {one["round"]: one["final"] for one in result["rounds"]}
    for number, entry in track.entries.items():
        if entry.interval:
            axes.plot([number, number], entry.interval, "-", color=BLUE, alpha=0.45, linewidth=2)
        if number in track.thresholds:
            axes.plot(number, track.thresholds[number], "_", color=RED, ms=10)
        if entry.value is not None:
            colour = BLUE if entry.interval or number in track.thresholds else RED
            fill = colour if final[number] else "white"
            axes.plot(number, entry.value, "o", mfc=fill, mec=colour, ms=4.5)
    axes.set_xlim(min(final) - 0.6, max(final) + 0.6)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(FuncFormatter(in_full))
    axes.grid(axis="y", color="#e8ebef", linewidth=0.8)


def series_page(found: OverRounds, sources: list[str], top: int | None) -> str:
    result = found.lazy_dict()
    return render(
        "series.html",
        result=result,
        sources=sources,
        warnings=series.warnings(result),
        notices=found.notices,
        overview=series.overview(result),
        groups=[
            (group, group.tracks and _drawing(result, group), list(series.grids(result, group)))
            for group in series.groups(found, top or _ON_A_PAGE)
        ],
        notes=series.notes(result),
        total=series.total_loss(result),
        privacy=privacy.epsilon_meaning(result["epsilon"]),
    )


@results.text.register
def _text(found: OverRounds) -> str:
    out = io.StringIO()
    console = Console(file=out, width=80, color_system=None, force_jupyter=False)
    series.print_series(console, found, None)
    for notice in found.notices:
        if notice not in series.warnings(found.lazy_dict()):
            say(console, notice)
    return out.getvalue().rstrip("\n")


@results.html.register
def _html(found: OverRounds) -> str:
    return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(_text(found))}</pre>'


@results.frame.register
def _frame(found: OverRounds) -> pl.DataFrame:
    keys, rows = series.records(found)
    return pl.DataFrame([pl.Series(key, [row[key] for row in rows], strict=False) for key in keys])


@results.figure.register
def _figure(found: OverRounds) -> Figure:
    result, groups = found.lazy_dict(), series.groups(found, series.SHORT)
    titles = short_labels((group.name for group in groups if group.name is not None), 60)
    drawings = [_drawing(result, group, titles) for group in groups if group.tracks]
    return stacked(drawings) if drawings else Figure()
