"""How one game ended, and how that is shown."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..core.arrays import Ints
from ..core.text import METRIC_MEANINGS, METRIC_NAMES, figure
from ..protocols.shared.aggregator import Tally
from ..protocols.shared.protocol import Protocol
from ..protocols.shared.threat import Threat
from ..render.document import Document, Gap, Paragraph, paragraphs
from ..results.entries import json_number
from ..results.run import Leaf
from ..results.tree import Display, Wrapper
from .attacker import Goal
from .universal import Disguise

_RATIOS = {"alarm": "raised a false alarm", "miss": "missed the skew"}


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Wrapper):
    """How one game ended.

    `estimate` is what the server's `estimate` returns, `truth` what it aims at, and `corrupt` the
    users that the attack took over. After the universal attack, `disguise` says what the run
    passes for.
    """

    truth: Any
    corrupt: Ints
    disguise: Disguise | None
    _protocol: Protocol[Any] = field(repr=False)
    tally: Tally = field(repr=False)
    _threat: Threat = field(repr=False)
    _rejected: Mapping[str, int] = field(repr=False)
    _goal: Goal = field(repr=False)

    @cached_property
    def estimate(self) -> Any:
        result = self._protocol.conclude(self.tally, self._threat, self._rejected)
        return self._goal.finish(result)

    def error(self, metric: str | None = None) -> float:
        """The measured error: "l1", "l2" or "linf", or by default the one that the attack sought.

        That is "gain" after a game with `promote` and "loss" after one with `hide`. A uniformity
        test has "alarm" and "miss": ratios that are above 1 if its verdict is wrong that way.
        """
        goal = self._goal
        if metric is not None and metric != goal.metric:
            goal = goal.with_metric(metric)
        return goal.score(self._protocol, self.tally, self.truth, self._threat)

    def lazy_dict(self) -> dict[str, Any]:
        """`error` is measured, in `metric`, and `corrupt` is a count."""
        return {
            "metric": self._goal.metric,
            "error": json_number(self.error()),
            "corrupt": len(self.corrupt),
            "truth": dict(self.truth) if isinstance(self.truth, Mapping) else self.truth.tolist(),
            "estimate": self.estimate.lazy_dict(),
        }

    @property
    def tree(self) -> Leaf:
        """The server's result, beside the truth."""
        leaf: Leaf = self.estimate.tree.with_truth(self.truth)
        return leaf

    def document(self, view: Display) -> Document:
        leaf = self.tree
        said = paragraphs(["A stronger attack may exist.", leaf.conclusion(), *leaf.notes()])
        measured = Paragraph(self._measured(), "strong")
        return leaf.framed(view, [*leaf.table(view), Gap(), measured, *said])

    def _measured(self) -> str:
        metric, error = self._goal.metric, self.error()
        lead = f"Measured in one game with {len(self.corrupt):,} forgers"
        name = f"the {METRIC_NAMES.get(metric, metric)}"
        if not math.isfinite(error):
            return f"{lead}: {name} is unbounded."
        if metric in _RATIOS:
            return f"{lead}: {name} is {figure(error)}. Above 1, the test {_RATIOS[metric]}."
        in_points = self.estimate.limits.shares
        size = f"{figure(100 * error)} percentage points" if in_points else figure(error)
        return f"{lead}: {METRIC_MEANINGS.get(metric, name)} is {size}."
