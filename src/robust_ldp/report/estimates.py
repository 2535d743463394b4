"""A result, given as its JSON, as a table and as CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any, TextIO

import numpy as np

from ..core.arrays import Floats
from ..core.text import printable
from ..protocols.shared.entries import Entries, column
from ..protocols.shared.summary import Limits
from . import estimate_wording as wording
from .estimate_wording import Result
from .quantiles import quantile_sheet
from .rounding import decimals, rounded
from .sheet import Sheet

# A longer table is shown by size, and is cut to this length in a terminal or a notebook.
SHORT = 20
SEE_FRAME = "to_frame() has them all."
_MARK = "*"


@dataclass(frozen=True)
class Entry:
    """An item as it is shown: its figures lie within `ends`, which are what the truth can be."""

    label: str
    ends: tuple[float, float]
    value: float | None
    interval: tuple[float, float] | None
    truth: float | None
    decimals: int

    @property
    def may_be_zero(self) -> bool:
        return self.interval is not None and self.interval[0] <= 0 <= self.interval[1]


def by_size(items: Sequence[Mapping[str, Any]], top: int | None) -> list[int]:
    """The items' places, the largest first. In a game, a large truth counts too."""
    return largest(np.fmax(column(items, "value"), column(items, "truth")), top)


def largest(figures: Floats, top: int | None) -> list[int]:
    """Ties keep their order, and NaN comes last."""
    places: list[int] = np.argsort(-figures, kind="stable")[:top].tolist()
    return places


def shown_entries(result: Result, limits: Limits, top: int | None) -> list[Entry]:
    items = result["items"]
    low, high = (np.broadcast_to(end, len(items)) for end in (limits.low, limits.high))
    places = range(len(items)) if top is None and len(items) <= SHORT else by_size(items, top)
    refuted = bool(result["warning"])
    return [_entry(items[i], float(low[i]), float(high[i]), refuted) for i in places]


def _entry(item: Mapping[str, Any], low: float, high: float, refuted: bool) -> Entry:
    def inside(number: float) -> float:
        return min(max(number, low), high)

    value = None if item["value"] is None else inside(item["value"])
    interval = None
    if not refuted and item["lower"] is not None:
        interval = inside(item["lower"]), inside(item["upper"])
    label = printable(item["label"]) or '""'
    return Entry(label, (low, high), value, interval, item.get("truth"), decimals(item))


def hidden(shown: int, total: int) -> str:
    return f"Showing the largest {shown:,} of {total:,}, with {total - shown:,} hidden."


def short_sheet(result: Result, limits: Limits, advice: str, top: int | None = None) -> Sheet:
    """`advice` says how to see what a long table hides."""
    if top is None and len(result["items"]) > SHORT:
        top = SHORT
    return sheet(result, limits, top, advice)


def sheet(result: Result, limits: Limits, top: int | None, advice: str = "") -> Sheet:
    if "quantiles" in result:
        return quantile_sheet(result, limits)
    entries, total = shown_entries(result, limits, top), len(result["items"])
    header, rows = _table(entries, limits)
    captions = []
    if any(entry.may_be_zero for entry in entries):
        planted = ", and forgers may have planted the string" if limits.open_ended else ""
        captions.append(f"{_MARK} This cannot be told from zero{planted}.")
    if len(entries) < total:
        captions.append(f"{hidden(len(entries), total)} {advice}".rstrip())
    return Sheet(
        warning=result["warning"],
        header=header,
        rows=rows,
        captions=captions,
        conclusion=wording.conclusion(result, limits),
        good=wording.is_good(result, limits),
        notes=wording.notes(result, limits),
    )


def _table(entries: list[Entry], limits: Limits) -> tuple[list[str], list[list[str]]]:
    """The header and the rows. A column with nothing to say is left out."""
    if not wording.ranges_differ(limits):
        most = max((entry.decimals for entry in entries if entry.value is not None), default=3)
        entries = [replace(entry, decimals=most) for entry in entries]
    columns = {"label": [entry.label for entry in entries]}
    if any(entry.truth is not None for entry in entries):
        columns["truth"] = [rounded(entry.truth, entry.decimals) for entry in entries]
    columns[wording.noun(limits)] = [
        rounded(entry.value, entry.decimals) or "not found" for entry in entries
    ]
    if any(entry.interval for entry in entries):
        for name, end, rounding in (("lower", 0, ROUND_FLOOR), ("upper", 1, ROUND_CEILING)):
            columns[name] = [
                rounded(entry.interval[end], entry.decimals, rounding) if entry.interval else ""
                for entry in entries
            ]
    if any(entry.may_be_zero for entry in entries):
        columns[""] = [_MARK if entry.may_be_zero else "" for entry in entries]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def records(result: Result, truth: bool = False) -> tuple[list[str], Sequence[Mapping[str, Any]]]:
    """The columns and rows of a file or a frame. Their figures are those of the JSON."""
    keys, rows = (
        ["label", *(["truth"] if truth else []), "value", "lower", "upper"],
        result["items"],
    )
    if "uniform" in result:
        keys = ["uniform", "statistic", "threshold", "meaning"]
        rows = [{**result, "meaning": wording.meaning(result)}]
    if result["warning"]:  # these have no room for the warning, so they leave the claims out
        if isinstance(rows, Entries):
            return keys, rows.without("lower", "upper")
        rows = [{**row, "lower": None, "upper": None, "uniform": None} for row in rows]
    return keys, rows


def quantile_records(result: Result) -> tuple[list[str], Sequence[Mapping[str, Any]]]:
    keys = ["q", "value", "lower", "upper", "beyond_range"]
    void = dict.fromkeys(keys[2:] if result["warning"] else ())
    return keys, [found | void for found in result["quantiles"]]


def chosen_records(
    result: Result, top: int | None, quantiles: bool
) -> tuple[list[str], Sequence[Mapping[str, Any]]]:
    """With `quantiles`, it has a distribution's quantiles in place of its CDF."""
    keys, rows = quantile_records(result) if quantiles else records(result)
    if top is not None and result["items"] and "quantiles" not in result:  # a CDF has no largest
        rows = [rows[place] for place in by_size(rows, top)]
    return keys, rows


def write_csv(out: TextIO, result: Result, top: int | None = None, quantiles: bool = False) -> None:
    write_rows(out, *chosen_records(result, top, quantiles))


def write_rows(out: TextIO, keys: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    out.write(",".join(keys) + "\n")
    writer.writerows([_inert(row[key]) for key in keys] for row in rows)


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{cell}" if risky else cell
