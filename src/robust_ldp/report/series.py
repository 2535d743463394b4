"""A campaign's rounds in a terminal and as CSV."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any, TextIO

from rich.console import Console

from ..core.text import rounded_down
from ..protocols.shared.entries import column
from ..protocols.shared.summary import Limits, OverRounds, Summarised
from ..protocols.surveys.answers import ByQuestion, Unproved
from . import answers, estimates
from .advice_tables import Grid
from .estimate_wording import Result, about_whom, round_title
from .estimates import Entry
from .quantiles import quantile_name
from .rounding import decimals, rounded
from .terminal import say, table

SHORT = 6
_TRACKS_A_TABLE = 2


@dataclass(frozen=True)
class Track:
    """One figure through the rounds. A test's has its thresholds, and no intervals."""

    label: str
    entries: dict[int, Entry]
    thresholds: dict[int, float]

    def cell(self, number: int) -> str:
        entry = self.entries.get(number)
        if entry is None or entry.value is None:
            return "–"
        places = min(one.decimals for one in self.entries.values())
        value = rounded(entry.value, places)
        if number in self.thresholds:
            skewed = entry.value > self.thresholds[number]
            return f"{value} ({'not uniform' if skewed else 'no skew found'})"
        if entry.interval is None:
            return f"{value} (no guarantee)"
        lower = rounded(entry.interval[0], places, ROUND_FLOOR)
        return f"{value} ({lower} to {rounded(entry.interval[1], places, ROUND_CEILING)})"


@dataclass(frozen=True)
class Group:
    """The tracks of one question. `name` is None unless it is a survey's."""

    name: str | None
    tracks: list[Track]
    caption: str
    missing_counts_as: str | None = None


def _questions(found: Summarised) -> Mapping[Any, Summarised]:
    return found.questions if isinstance(found, ByQuestion) else {None: found}


def _entries(result: Result, limits: Limits) -> list[Entry]:
    """The largest first, where there are many."""
    if "uniform" in result:
        return [Entry("skew", (0, 1), result["statistic"], None, None, 3)]
    if "quantiles" not in result:
        count = len(result["items"])
        return estimates.shown_entries(result, limits, count if count > SHORT else None)
    return [
        Entry(
            quantile_name(one["q"]),
            result["range"],
            one["value"],
            None if result["warning"] or one["lower"] is None else (one["lower"], one["upper"]),
            None,
            decimals(one),
        )
        for one in result["quantiles"]
    ]


def _largest(tracks: list[Track], top: int) -> list[Track]:
    """Those that are proved the largest in any round, and always the latest round's leader.

    Estimates alone would let the noise of a small round pick them.
    """

    def proved(entry: Entry) -> float:
        return entry.interval[0] if entry.interval else estimated(entry)

    def estimated(entry: Entry | None) -> float:
        return -math.inf if entry is None or entry.value is None else entry.value

    ranked = sorted(tracks, key=lambda track: -max(map(proved, track.entries.values())))[:top]
    latest = max(number for track in tracks for number in track.entries)
    leader = max(tracks, key=lambda track: estimated(track.entries.get(latest)))
    return ranked if top == 1 or leader in ranked else [*ranked[:-1], leader]


def _candidates(series: OverRounds, top: int) -> dict[str | None, list[int]]:
    """For each histogram with many labels, the places of all that `_largest` may pick."""
    most = max(top, SHORT) + 1
    places: dict[str | None, set[int]] = {}
    for found in series.rounds.values():
        for name, question in _questions(found).items():
            result = question.lazy_dict()
            if isinstance(question, Unproved) or "quantiles" in result:
                continue
            items, limits = result["items"], question.limits
            if len(items) > most and limits.shares and not limits.open_ended:
                for key in ("value", "lower"):
                    places.setdefault(name, set()).update(
                        estimates.largest(column(items, key), most)
                    )
    return {name: sorted(own) for name, own in places.items()}


def groups(series: OverRounds, top: int) -> list[Group]:
    by_question: dict[str | None, dict[str, Track]] = {}
    examples: dict[str | None, Result] = {}
    candidates = _candidates(series, top)
    # Where no round tells two labels apart, the one with the most reports decides their order.
    sizes = {one["round"]: one["estimate"] for one in series.lazy_dict()["rounds"]}
    for number, found in sorted(series.rounds.items(), key=lambda pair: -sizes[pair[0]]["users"]):
        for name, question in _questions(found).items():
            tracks = by_question.setdefault(name, {})
            if isinstance(question, Unproved):
                continue
            result = examples[name] = question.lazy_dict()
            if name in candidates:
                result = {**result, "items": [result["items"][place] for place in candidates[name]]}
            for entry in _entries(result, question.limits):
                track = tracks.setdefault(entry.label, Track(entry.label, {}, {}))
                track.entries[number] = entry
                if "uniform" in result and not result["warning"]:
                    track.thresholds[number] = result["threshold"]

    def group(name: str | None, tracks: list[Track]) -> Group:
        if not tracks:
            return Group(name, [], "No round has anything to show.")
        said = about_whom(examples[name])
        if "quantiles" in examples[name]:
            said.append("An interval that reaches an end of the range may go on beyond it.")
        elif len(tracks) > min(top, SHORT):
            if len(tracks) > top:
                total = max(len(tracks), len(examples[name]["items"]))
                said.append(estimates.hidden(top, total))
                said.append("A label counts by its best round. Use --top to show more.")
            tracks = _largest(tracks, top)
        return Group(name, tracks, " ".join(said), examples[name].get("missing_counts_as"))

    return [group(name, list(tracks.values())) for name, tracks in by_question.items()]


def overview(result: Result) -> Grid:
    def row(one: Mapping[str, Any]) -> list[str]:
        estimate = one["estimate"]
        counts = [f"{estimate[key]:,}" if estimate else "–" for key in ("users", "corrupt")]
        return [round_title(one), one["state"], f"{one['enrolled']:,}", *counts]

    header = ["round", "state", "enrolled", "reports", "forgers allowed"]
    return Grid(header=header, rows=[row(one) for one in result["rounds"]])


def grids(result: Result, group: Group) -> Iterator[Grid]:
    shown = [one for one in result["rounds"] if one["estimate"]]
    for start in range(0, len(group.tracks), _TRACKS_A_TABLE):
        tracks = group.tracks[start : start + _TRACKS_A_TABLE]
        yield Grid(
            header=["round", *(track.label for track in tracks)],
            rows=[[round_title(one), *(t.cell(one["round"]) for t in tracks)] for one in shown],
        )


def warnings(result: Result) -> list[str]:
    return [
        f"Round {one['round']}: {one['estimate']['warning']}"
        for one in result["rounds"]
        if one["estimate"] and one["estimate"]["warning"]
    ]


def total_loss(result: Result) -> str:
    each, total, opened = result["epsilon"], result["total_epsilon"], result["rounds_opened"]
    if sample := result["sample"]:
        return (
            f"A report costs ε = {each:g}, and each device reports in {sample['each_device']:,} of "
            f"{sample['rounds']:,} rounds. So one device has spent at most ε = {total:g} so far, "
            f"and spends at most {each * sample['each_device']:g} in all."
        )
    return (
        f"A report costs ε = {each:g}, and the costs add up: a device that reported in all "
        f"{opened:,} round{'s' * (opened != 1)} has spent ε = {total:g}."
    )


def problems(result: Result) -> list[str]:
    return [
        f"Round {one['round']} has no estimate: {one['problem']}"
        for one in result["rounds"]
        if one["problem"]
    ]


def notes(result: Result) -> list[str]:
    found = [one["estimate"] for one in result["rounds"] if one["estimate"]]
    return [*(_guarantee(found) if found else ()), *problems(result)]


def _guarantee(found: list[Result]) -> list[str]:
    confidence, misses = found[0]["confidence"], len(found) * (1 - found[0]["confidence"])
    claim = f"Each round's intervals hold with {100 * confidence:.10g}% confidence"
    if not any(estimate["corrupt"] for estimate in found):
        claim += ", if every user was honest. Use --corrupt to allow for forgers."
    elif all(estimate["adversary"] == "adaptive" for estimate in found):
        claim += ", whatever its forgers did, even if they chose their slots (adaptive)."
    else:
        claim += ", whatever its forgers did, if they could not choose their slots (oblivious)."
    said = [claim, "They are about the users who reported in that round."]
    if len(found) > 1 and misses > 0.0501:
        needed = 1 - rounded_down(0.05 / len(found))
        said.append(
            f"For those of all {len(found):,} rounds to hold together with 95% confidence, use "
            f"--confidence {needed:.10g}."
        )
    return said


def print_series(console: Console, series: OverRounds, top: int | None) -> None:
    result = series.lazy_dict()
    for warning in warnings(result):
        say(console, warning, "bold red")
        console.print()
    summary = overview(result)
    table(console, summary.header, summary.rows)
    console.print()
    for group in groups(series, top or SHORT):
        if group.name is not None:
            say(console, f"── {group.name}", "bold blue")
        for grid in grids(result, group):
            table(console, grid.header, grid.rows)
            console.print()
        if group.caption:
            say(console, group.caption)
            console.print()
    say(console, total_loss(result), "bold")
    for note in notes(result):
        say(console, note)


def records(
    series: OverRounds, top: int | None = None, quantiles: bool = False
) -> tuple[list[str], list[dict[str, Any]]]:
    """Each round's own rows, one round below the other. A missing cell is None."""
    columns, rows = dict.fromkeys(["round", "tag", "final"]), []
    for number, found in series.rounds.items():
        result = found.lazy_dict()
        own: Sequence[Mapping[str, Any]]
        if isinstance(found, ByQuestion):
            keys, own, _ = answers.records(found.questions, top, quantiles)
        else:
            keys, own = estimates.chosen_records(result, top, quantiles)
        about = {"round": number, "tag": result.get("tag"), "final": result.get("final", False)}
        columns |= dict.fromkeys(keys)
        rows += [about | {key: row[key] for key in keys} for row in own]
    return list(columns), [{key: row.get(key) for key in columns} for row in rows]


def write_csv(out: TextIO, series: OverRounds, top: int | None, quantiles: bool) -> None:
    estimates.write_rows(out, *records(series, top, quantiles))
