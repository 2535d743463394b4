"""A leaf for a distribution: its CDF with the band, and its quantiles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.arrays import Floats
from ..core.text import exact
from ..render.document import Block, Records, Table, paragraphs
from ..render.plot import GREY, INK, RED, Axis, Line, Mark, Panel, Plot, Steps
from .entries import Entry, decimals, json_number, rounded
from .items import Items, interval_columns
from .tree import Display

_BEYOND = {"below": "may be lower", "above": "may be higher", "either": "may be beyond"}
_COLUMNS = {"q": float, "value": float, "lower": float, "upper": float, "beyond_range": str}
# Single bins are mostly noise, so the histogram joins them into at most this many bars.
_BARS = 32


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Quantiles(Items):
    """`items` is the CDF at each bin's upper edge. `shown` has the JSON of some quantiles."""

    picture = "The CDF with its band, above a histogram. The table gives the quantiles."
    is_ranked = False
    series_note = "An interval that reaches an end of the range may go on beyond it."
    caveat = (
        "That covers a distribution's band. Each quantile's interval has that confidence on its "
        "own."
    )

    ends: tuple[float, float]
    shown: Sequence[Mapping[str, Any]]
    find: Callable[[float], tuple[float, float, float]]

    def figures(self) -> dict[str, Any]:
        shares = map(json_number, np.diff(self._column("value")).tolist())
        own = {"range": list(self.ends), "quantiles": list(self.shown), "bin_shares": list(shares)}
        return super().figures() | own

    def quantile(self, q: float) -> tuple[float, float, float]:
        return self.find(q)

    def emptied(self) -> Self:
        shown = [dict.fromkeys(one) | {"q": one["q"]} for one in self.shown]
        return replace(super().emptied(), shown=shown)

    def largest_error(self, most: str) -> str:
        return f"the share of users up to any edge of a bin is off by at most {most}"

    def notes(self) -> list[str]:
        claim = "That bound holds, and so does each quantile's interval,"
        return [*self.guarantees(claim), *self.setting.counts()]

    def about_whom(self) -> list[str]:
        said = (
            f"A user with no value counts as {self.setting.missing_counts_as}. If many have none, "
            "these quantiles can be far from those of the others."
        )
        return [said] if self.setting.missing_counts_as else []

    def leading(self, count: int) -> list[int]:
        return []

    def tracked(self, places: Sequence[int] = ()) -> list[Entry]:
        def entry(one: Mapping[str, Any]) -> Entry:
            name = "median" if one["q"] == 0.5 else f"{100 * one['q']:.10g}%"
            is_proved = one["lower"] is not None and not self.setting.warning
            interval = (one["lower"], one["upper"]) if is_proved else None
            return Entry(name, self.ends, one["value"], interval, decimals(one))

        return list(map(entry, self.shown))

    def table(self, view: Display) -> list[Block]:
        entries, captions = self.tracked(), self.about_whom()
        places = [entry.decimals for entry in entries]
        if max(places) - min(places) <= 1:  # with logarithmic bins, each needs its own
            entries = [replace(entry, decimals=min(places)) for entry in entries]
        columns = {
            "quantile": [entry.label for entry in entries],
            "value": [rounded(entry.value, entry.decimals) for entry in entries],
            **interval_columns(entries),
        }
        if entries[0].interval and any(one["beyond_range"] for one in self.shown):
            columns[""] = [_BEYOND.get(one["beyond_range"], "") for one in self.shown]
            low, high = map(exact, self.ends)
            captions.append(
                f"An interval that reaches an end of the range, {low} to {high}, leaves open that "
                "the quantile lies beyond it."
            )
        return [Table.of_columns(columns), *paragraphs(captions, "caption")]

    def rows(self, view: Display) -> Records:
        if not view.quantiles:
            return super().rows(view)
        void = dict.fromkeys(list(_COLUMNS)[2:] if self.setting.warning else ())
        return Records(_COLUMNS, [{**one, **void} for one in self.shown])

    def _column(self, key: str) -> Floats:
        """The CDF starts from zero, at the range's low end."""
        return np.append(0.0, self.items.column(key))

    def drawing(self, view: Display) -> Plot:
        edges, cdf = np.array([self.ends[0], *self.items.labels]), self._column("value")
        marks: list[Mark] = [Line(edges, cdf, label="estimate")]
        if "truth" in self.items.columns:
            marks.append(Line(edges, self._column("truth"), "dashed", colour=RED, label="truth"))
        if (entries := self.tracked())[0].interval:
            # Within a bin, the CDF may be as low as at its start and as high as at its end.
            lower, upper = self._column("lower")[:-1], self._column("upper")[1:]
            marks.append(Steps(edges, upper, lower, label="proved band"))
            for one, entry in zip(self.shown, entries, strict=True):
                ends = entry.interval or ()
                marks.append(Line(ends, [one["q"]] * 2, marker="|", colour=INK, label="quantiles"))
        bins, widths = len(edges) - 1, np.diff(edges)
        bars = np.append(np.arange(0, bins, -(-bins // _BARS)), bins)
        missing = self.setting.missing_counts_as
        label = f"value\n(a missing one is {missing})" if missing else "value"
        x = Axis(label, is_log=edges[0] > 0 and widths[-1] > 2 * widths[0], ends=self.ends)
        histogram = Steps(edges[bars], np.diff(cdf[bars]), colour=GREY)
        panels = [
            Panel(marks, x, Axis("users up to the value", "percent", ends=(0, 1.03)), 2.5),
            Panel([histogram], x, Axis("in each bar", "percent"), 1.3),
        ]
        return Plot(panels, is_wide=False, shares_x=True, warning=self.warning_in_plot())
