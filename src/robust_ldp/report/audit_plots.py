"""An audit's plots. All are about the adversary that the audit was asked for."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..audits.finding import Finding
from ..audits.result import Audit
from ..core.text import percent
from . import wording
from .advice_tables import SHORT_CASES
from .drawing import Drawing, compact, error_axis, short_labels
from .plots import BLUE, GREEN, GREY, INK, RED

_COLOURS = (BLUE, GREEN, RED, "#8a5fbf", "#d68a00", "#c2548f", "#5f6b7a", "#7a5230", "#3aa7c9")
_MARKERS = "osD^v<>Ph"
_LONGEST_LABEL = 14


def pictured(audit: Audit) -> list[Finding]:
    """The featured protocol, and the usual choice or else the worst one to compare it with."""
    first = audit.featured
    others = [finding for finding in audit.findings if finding is not first]
    usual = [finding for finding in others if finding.name == audit.asked.usual_choice(first.name)]
    if not others:
        return [first]
    return [first, max(usual or others, key=lambda finding: finding.attack_error)]


def _protocol_names(audit: Audit) -> dict[str, str]:
    return short_labels((finding.name for finding in audit.findings), _LONGEST_LABEL)


def error_curves(audit: Audit) -> Drawing:
    """Attack error against the share of forgers, for each protocol."""
    chosen, names = audit.featured, _protocol_names(audit)
    shares = [point["corrupt"] / audit.users for point in chosen.curve]

    def draw(figure: FigureBase, narrow: bool) -> None:
        axes = figure.subplots()
        for number, finding in enumerate(audit.findings):
            axes.plot(
                [point["corrupt"] / audit.users for point in finding.curve],
                [point["error"] for point in finding.curve],
                color=_COLOURS[number % len(_COLOURS)],
                marker=_MARKERS[number % len(_MARKERS)],
                markersize=4,
                linewidth=2.6 if finding is chosen else 1.2,
                zorder=3 if finding is chosen else 2,
                label=names[finding.name],
            )
        if chosen.certified_error is not None:
            bounds = [point["certified_error"] for point in chosen.curve]
            label = f"proved for\n{names[chosen.name]}"
            axes.plot(shares, bounds, color=INK, linestyle="--", linewidth=1.2, label=label)
        axes.axhline(audit.tolerance, color=INK, linestyle=":", linewidth=1.2, label="tolerance")
        axes.axvline(audit.corrupt / audit.users, color=GREY, zorder=1, label="audited share")
        least = min(filter(None, shares), default=1 / audit.users)
        axes.set_xscale("symlog", linthresh=10 ** round(math.log10(least)), linscale=0.7)
        axes.set_xlim(left=0)
        error_axis(axes, min(point["error"] for f in audit.findings for point in f.curve) > 0)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
        axes.set_xlabel("share of forgers")
        axes.set_title(f"Measured {wording.metric(audit)}, {SHORT_CASES[audit.adversary]}")
        if narrow:
            figure.legend(loc="outside lower center", ncols=2)
        else:
            figure.legend(loc="outside right upper")

    return Drawing(draw, 4.3, 3.8 + 0.11 * len(audit.findings))


def attacked_estimates(audit: Audit) -> Drawing:
    """The truth beside one attacked estimate, for each of the pictured protocols."""
    findings = pictured(audit)

    def draw(figure: FigureBase, narrow: bool) -> None:
        rows, columns = (len(findings), 1) if narrow else (1, len(findings))
        panels = figure.subplots(rows, columns, sharex=True, squeeze=False).flatten()
        legend: dict[str, Artist] = {}
        for axes, finding in zip(panels, findings, strict=True):
            _attacked_estimate(axes, finding)
            axes.set_title(_protocol_names(audit)[finding.name])
            axes.set_xlabel(wording.words(audit.task).value)
            handles, labels = axes.get_legend_handles_labels()
            legend |= dict(zip(labels, handles, strict=True))
        figure.legend(legend.values(), legend, loc="outside upper left", ncols=2 if narrow else 4)

    panel = 1.1 + 0.17 * max(2, *(len(finding.sample.labels) for finding in findings))
    return Drawing(draw, 0.4 + panel, 0.6 + panel * len(findings))


def _attacked_estimate(axes: Axes, finding: Finding) -> None:
    sample = finding.sample
    places = np.arange(len(sample.labels))
    axes.barh(places, sample.truth, color=GREY, label="truth")
    axes.plot(sample.value, places, "o", color=RED, markersize=4, label="attacked estimate")
    if np.isfinite(sample.lower).any() and not finding.misdeclared:
        axes.hlines(places, sample.lower, sample.upper, RED, linewidth=1, label="proved interval")
    if len(missed := places[np.isnan(sample.value)]):
        axes.plot(0 * missed, missed, "x", color=INK, markersize=5, label="not found")
    axes.axvline(0, color=INK, linewidth=0.6)
    axes.use_sticky_edges = False
    _name_rows(axes, sample.labels)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(compact))
    axes.tick_params(labelbottom=True)


def attacked_statistics(audit: Audit) -> Drawing:
    """Each test's statistic under attack, beside its threshold."""
    samples = [finding.sample for finding in audit.findings]

    def draw(figure: FigureBase, narrow: bool) -> None:
        axes, places = figure.subplots(), range(len(samples))
        statistics = [sample.value[0] for sample in samples]
        thresholds = [sample.truth[0] for sample in samples]
        axes.barh(places, statistics, height=0.5, color=GREY, label="attacked statistic")
        axes.plot(thresholds, places, "|", color=RED, ms=24, mew=2.5, label="threshold")
        _name_rows(axes, [finding.name for finding in audit.findings])
        axes.xaxis.set_major_locator(MaxNLocator(4 if narrow else 8, steps=[1, 2, 5, 10]))
        axes.set_xlabel("lean of the groups")
        figure.legend(loc="outside upper right", ncols=2, markerscale=0.5)

    height = 1.2 + 0.5 * len(samples)
    return Drawing(draw, height, height)


def _name_rows(axes: Axes, labels: Sequence[str]) -> None:
    short = short_labels(labels, _LONGEST_LABEL)
    names = [short[label] for label in labels]
    axes.set_yticks(range(len(names)), names, fontsize=9, parse_math=False)
    axes.set_ylim(max(len(names), 1) - 0.3, -0.7)
