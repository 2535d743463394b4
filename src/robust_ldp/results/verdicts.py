"""Leaves with no intervals: a uniformity test, and a question about which nothing is proved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ..core.text import ceiling, figure
from ..render.document import Records
from ..render.plot import RED, Axis, Bars, Panel, Plot, Rule
from .entries import Entry, json_number
from .run import Leaf, Setting
from .tree import Display


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SkewTest(Leaf):
    """One that finds no skew proves nothing."""

    picture = "The statistic beside its threshold."
    series_note = "The data is not uniform where the skew is above its threshold."

    uniform: bool | None
    statistic: float
    threshold: float

    @property
    def title(self) -> str:
        return super().title if self.setting.warning else "Uniformity test"

    def figures(self) -> dict[str, Any]:
        numbers = {key: json_number(getattr(self, key)) for key in ("statistic", "threshold")}
        return {"uniform": self.uniform, **numbers}

    def emptied(self) -> Self:
        return replace(self, uniform=None, statistic=math.nan, threshold=math.nan)

    def conclusion(self) -> str:
        if self.uniform is None:
            return _nothing_proved(self.setting)
        if self.setting.warning:
            return "There is no verdict: the reports contradict the number of forgers allowed for."
        if self.uniform:
            return "No skew found. That does not prove uniformity: a skew may be too small to see."
        return "Not uniform: neither chance nor the forgers allowed for explain the skew."

    def notes(self) -> list[str]:
        said = [
            f"The statistic, which measures the skew, is {figure(self.statistic)}. That is "
            f"{'within' if self.uniform else 'above'} the threshold of {ceiling(self.threshold)}."
        ]
        if not self.setting.warning:
            if self.uniform and self.threshold >= 1:
                weak = "No data has a skew above 1, so this test is too weak to be of use."
                said.append(f"{weak} {self.setting.ways_out()}")
            said.append(self.setting.guarantee("Uniform data passes"))
        return [*said, *self.about_whom(), *self.setting.counts()]

    def tracked(self, places: Sequence[int]) -> list[Entry]:
        threshold = None if self.setting.warning else self.threshold
        return [Entry("skew", (0, 1), self.statistic, None, 3, threshold=threshold)]

    def rows(self, view: Display) -> Records:
        row = self.figures() | {"meaning": self.conclusion()}
        columns = {"uniform": bool, "statistic": float, "threshold": float, "meaning": str}
        return Records(columns, [row | {"uniform": None} if self.setting.warning else row])

    def drawing(self, view: Display) -> Plot:
        rule = "; past the dashed threshold,\nthe data is not uniform" * (not self.setting.warning)
        x = Axis(f"skew{rule}", ends=(0, 1.1 * max(self.statistic, self.threshold)))
        marks = Bars([self.statistic]), Rule("x", self.threshold, "dashed", colour=RED)
        panel = Panel(marks, x, Axis(rows=["statistic"]), 1.2)
        return Plot([panel], is_wide=False, warning=self.warning_in_plot())


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Unproved(Leaf):
    """All of a question's reports may be forged. `shape` lends its keys and labels."""

    shape: Leaf

    @classmethod
    def like(cls, leaf: Leaf) -> "Unproved":
        shape = leaf.emptied()
        return cls(setting=shape.setting, items=shape.items, shape=shape)

    def figures(self) -> dict[str, Any]:
        return self.shape.figures()

    def error_bound(self, norm: str) -> float:
        return math.inf

    def quantile(self, q: float) -> tuple[float, float, float]:
        self.shape.quantile(q)  # which refuses unless it is a distribution's
        return math.nan, -math.inf, math.inf

    def conclusion(self) -> str:
        return _nothing_proved(self.setting)

    def notes(self) -> list[str]:
        return ["It takes more users or a larger weight: robust-ldp plan says how many."]

    def tracked(self, places: Sequence[int]) -> list[Entry]:
        return []

    def rows(self, view: Display) -> Records:
        return replace(self.shape, setting=self.setting).rows(view)


def _nothing_proved(setting: Setting) -> str:
    if setting.reports == 0:
        return "Nothing can be said: nobody has answered this question."
    return "Nothing can be said: all the reports for this question may be forged."
