"""A distribution, given as its JSON: its CDF with the band, above its histogram."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..core.arrays import Floats
from .estimate_wording import Result
from .plots import BLUE, GREY, INK, RED, in_full

HEIGHT = 4.6
# Single bins are mostly noise, so the histogram joins them into at most this many bars.
_BARS = 32


def draw(drawn: Figure, result: Result) -> None:
    edges = np.array([result["range"][0], *(item["label"] for item in result["items"])])
    above, below = drawn.subplots(2, sharex=True, height_ratios=(2, 1))
    _cdf(above, result, edges)
    ends = np.append(np.arange(0, len(edges) - 1, -(-(len(edges) - 1) // _BARS)), len(edges) - 1)
    below.stairs(np.diff(_column(result, "value")[ends]), edges[ends], fill=True, color=GREY)
    below.set_ylabel("share per bar")
    missing = result.get("missing_counts_as")
    below.set_xlabel(f"value\n(a missing one is {missing})" if missing else "value")
    widths = np.diff(edges)
    if edges[0] > 0 and widths[-1] > 2 * widths[0]:
        below.set_xscale("log")
        if edges[-1] < 100 * edges[0]:  # there may be no power of ten to label
            below.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    below.set_xlim(edges[0], edges[-1])
    for axes in (above, below):
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_formatter(FuncFormatter(in_full))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:zg}%"))
        axes.grid(color="#e8ebef", linewidth=0.8)
        axes.set_axisbelow(True)
    drawn.legend(loc="outside lower center", ncols=2, frameon=False)


def _column(result: Result, key: str) -> Floats:
    """The CDF starts from zero, at the range's low end."""
    return np.array([0.0, *(item[key] for item in result["items"])])


def _cdf(axes: Axes, result: Result, edges: Floats) -> None:
    axes.plot(edges, _column(result, "value"), color=BLUE, label="estimate")
    if "truth" in result["items"][0]:
        axes.plot(edges, _column(result, "truth"), "--", color=RED, label="truth")
    if not result["warning"] and result["items"][0]["lower"] is not None:
        # Within a bin, the CDF may be as low as at its start and as high as at its end.
        lower, upper = _column(result, "lower")[:-1], _column(result, "upper")[1:]
        style: dict[str, Any] = {"fill": True, "color": BLUE, "alpha": 0.18, "linewidth": 0}
        axes.stairs(upper, edges, baseline=lower, label="proved band", **style)
        for place, found in enumerate(result["quantiles"]):
            interval, name = (found["lower"], found["upper"]), None if place else "quantiles"
            axes.plot(interval, [found["q"]] * 2, "|-", color=INK, linewidth=1, label=name)
    axes.set_ylim(0, 1.03)
    axes.set_ylabel("share up to the value")
