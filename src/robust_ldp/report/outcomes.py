"""A game's outcome, given as its JSON: the server's result beside the truth."""

from collections.abc import Mapping
from dataclasses import replace

from ..core.text import METRIC_NAMES, figure
from ..protocols.shared.summary import Limits
from . import estimates
from .estimate_wording import Result
from .sheet import Sheet

_MEASURES = {
    "l1": "the sum of the errors",
    "l2": "the straight-line distance from the truth",
    "linf": "the largest error",
    "wasserstein": "the CDF's average error",
    "rank": "the quantile's error in rank",
    "gain": "the rise of what was promoted",
    "loss": "the fall of what was hidden",
}
_RATIOS = {"alarm": "raised a false alarm", "miss": "missed the skew"}


def with_truth(outcome: Result) -> Result:
    """The estimate, with a `truth` in each item. A string that was not found has no `value`."""
    result, truth = outcome["estimate"], outcome["truth"]
    items = result["items"]
    if isinstance(truth, Mapping):
        found = {item["label"] for item in items}
        missed = [text for text in truth if text not in found]
        items = items + [{"label": t, "value": None, "lower": None, "upper": None} for t in missed]
        truth = [truth.get(item["label"], 0.0) for item in items]
    # A test has a truth and no items.
    return {**result, "items": [i | {"truth": t} for i, t in zip(items, truth, strict=False)]}


def sheet(outcome: Result, limits: Limits) -> Sheet:
    table = estimates.short_sheet(with_truth(outcome), limits, estimates.SEE_FRAME)
    return replace(
        table,
        conclusion=_measured(outcome, limits),
        notes=["A stronger attack may exist.", table.conclusion, *table.notes],
    )


def _measured(outcome: Result, limits: Limits) -> str:
    metric, error = outcome["metric"], outcome["error"]
    lead = f"Measured in one game with {outcome['corrupt']:,} forgers"
    name = METRIC_NAMES.get(metric, metric)
    if error is None:
        return f"{lead}: the {name} is unbounded."
    if metric in _RATIOS:
        return f"{lead}: the {name} is {figure(error)}. Above 1, the test {_RATIOS[metric]}."
    size = f"{figure(100 * error)} percentage points" if limits.shares else figure(error)
    return f"{lead}: {_MEASURES.get(metric, f'the {name}')} is {size}."
