"""Plots of a result, given as its JSON. They are narrow, so that they can be read on a phone."""

import io

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..protocols.shared.summary import Limits
from . import cdf_plots
from . import estimate_wording as wording
from .drawing import short_labels
from .estimate_wording import Result
from .estimates import SHORT, Entry, shown_entries
from .plots import BLUE, GREY, INK, RED, canvas, in_full, space_ticks

_WIDTH = 4.4
_MOST_PANELS = 8
_LONGEST_LABEL = 16


def figure(result: Result, limits: Limits) -> Figure:
    entries = _entries(result, limits, None)
    drawn = Figure((1.4 * _WIDTH, _height(result, entries, limits)), layout="constrained")
    _draw(drawn, result, limits, entries)
    space_ticks(drawn)
    return drawn


def svg(result: Result, limits: Limits, top: int | None) -> str | None:
    """None if there is nothing to draw."""
    out, entries = io.StringIO(), _entries(result, limits, top)
    if not entries and "uniform" not in result:
        return None
    with canvas(out, _WIDTH, _height(result, entries, limits)) as drawn:
        _draw(drawn, result, limits, entries)
    return out.getvalue()


def _entries(result: Result, limits: Limits, top: int | None) -> list[Entry]:
    most = _MOST_PANELS if wording.ranges_differ(limits) else SHORT
    if top is None and len(result["items"]) <= most:
        return shown_entries(result, limits, None)
    return shown_entries(result, limits, min(top or most, most))


def _height(result: Result, entries: list[Entry], limits: Limits) -> float:
    if "quantiles" in result:
        return cdf_plots.HEIGHT
    return 1.3 + max(len(entries), 2) * (0.55 if wording.ranges_differ(limits) else 0.24)


def _draw(drawn: Figure, result: Result, limits: Limits, entries: list[Entry]) -> None:
    if result["warning"]:
        reason = f"the reports contradict the {result['corrupt']:,} forgers allowed for"
        if result["forged_at_least"] > result["corrupt"]:
            reason = f"at least {result['forged_at_least']:,} reports are forged"
        drawn.suptitle(f"Do not rely on this result:\n{reason}", color=RED, fontsize=10)
    if "quantiles" in result:
        cdf_plots.draw(drawn, result)
        return
    if "uniform" in result:
        _test(drawn.subplots(), result)
    elif not entries:
        drawn.text(0.5, 0.5, "No string stands out from the noise.", ha="center")
    else:
        # Columns in unlike units cannot share an axis.
        groups = [[entry] for entry in entries] if wording.ranges_differ(limits) else [entries]
        names = short_labels((entry.label for entry in entries), _LONGEST_LABEL)
        for axes, group in zip(
            drawn.subplots(len(groups), squeeze=False).flat, groups, strict=True
        ):
            _intervals(axes, group, names)
        total = len(result["items"])
        part = f", the largest {len(entries)} of {total:,}" if len(entries) < total else ""
        drawn.axes[-1].set_xlabel(wording.noun(limits) + part)
        _legend(drawn)
    for axes in drawn.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axes.xaxis.set_major_formatter(FuncFormatter(in_full))
        axes.grid(axis="x", color="#e8ebef", linewidth=0.8)
        axes.set_axisbelow(True)


def _intervals(axes: Axes, entries: list[Entry], names: dict[str, str]) -> None:
    for place, entry in enumerate(entries):
        colour, name = (GREY, "may be zero") if entry.may_be_zero else (BLUE, "estimate")
        if entry.interval:
            axes.plot(entry.interval, [place, place], "|-", color=colour)
        if entry.value is not None:
            fill = "white" if entry.may_be_zero else colour
            edge = INK if entry.may_be_zero else colour
            axes.plot(entry.value, place, "o", mfc=fill, mec=edge, ms=5, label=name)
        if entry.truth is not None:
            axes.plot(entry.truth, place, "x", color=RED, label="truth")
    # The whole range, or at least zero, shows how wide an interval is.
    axes.update_datalim([(end, 0) for end in (entries[0].ends if len(entries) == 1 else ())])
    if entries[0].ends[0] == 0:
        axes.update_datalim([(0, 0)])
    labels = [names[entry.label] for entry in entries]
    axes.set_yticks(range(len(entries)), labels, parse_math=False, usetex=False)
    axes.set_ylim(len(entries) - 0.4, -0.6)


def _legend(drawn: Figure) -> None:
    named: dict[str, Artist] = {}
    for axes in drawn.axes:
        handles, names = axes.get_legend_handles_labels()
        named |= dict(zip(names, handles, strict=True))
    drawn.legend(
        list(named.values()), list(named), loc="outside lower center", ncols=3, frameon=False
    )


def _test(axes: Axes, result: Result) -> None:
    axes.barh(["statistic"], [result["statistic"]], height=0.4, color=BLUE)
    axes.axvline(result["threshold"], color=RED, linestyle="--")
    axes.set_xlim(0, 1.1 * max(result["statistic"], result["threshold"]))
    axes.set_ylim(-0.6, 0.6)
    rule = "" if result["warning"] else "; past the dashed threshold,\nthe data is not uniform"
    axes.set_xlabel(f"skew{rule}")
