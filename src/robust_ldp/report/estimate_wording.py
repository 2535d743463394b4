"""What a result, given as its JSON, does and does not show, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.text import ceiling, corrupt_users, figure, printable
from ..protocols.shared.entries import column
from ..protocols.shared.summary import Limits

Result = Mapping[str, Any]

NOT_UNIFORM = "Not uniform: neither chance nor the forgers allowed for explain the skew."
NO_SKEW = "No skew found. That does not prove uniformity: a skew may be too small to see."
NO_VERDICT = "There is no verdict: the reports contradict the number of forgers allowed for."
_TOGETHER = {
    "l1": "all the errors add up to at most",
    "l2": "the straight-line distance from the truth is at most",
}


def noun(limits: Limits) -> str:
    return "share" if limits.shares else "average"


def amount(bound: float, limits: Limits) -> str:
    return f"{ceiling(100 * bound)} percentage points" if limits.shares else ceiling(bound)


def ranges_differ(limits: Limits) -> bool:
    return bool(np.ptp(limits.low) or np.ptp(limits.high))


def _blind_error(limits: Limits) -> float:
    """The most that a guess at the middle of its range is off."""
    return float(np.max(limits.high - limits.low)) / 2


def is_vacuous(result: Result, limits: Limits) -> bool:
    """Whether the bound on one entry's error is no better than a guess made with no reports."""
    bound = result["error_bounds"]["linf"]
    return bound is None or bound >= _blind_error(limits)


def is_good(result: Result, limits: Limits) -> bool:
    """Whether something of use is proved. A test that finds no skew proves nothing."""
    if result["warning"] or "uniform" in result or is_vacuous(result, limits):
        return False
    return not _lost_in_noise(result, limits)


def _lost_in_noise(result: Result, limits: Limits) -> bool:
    items = _found(result)
    several = limits.open_ended or len(items) > 1
    return limits.shares and several and not (column(items, "lower") > 0).any()


def _found(result: Result) -> Sequence[Mapping[str, Any]]:
    """A game also lists the strings that the server missed."""
    items: Sequence[Mapping[str, Any]] = result["items"]
    missed = np.isnan(column(items, "value"))
    return [items[place] for place in np.flatnonzero(~missed).tolist()] if missed.any() else items


def meaning(result: Result) -> str:
    """A uniformity test's verdict."""
    if result["warning"]:
        return NO_VERDICT
    return NO_SKEW if result["uniform"] else NOT_UNIFORM


def conclusion(result: Result, limits: Limits) -> str:
    """The result in a sentence or two. It claims nothing that the reports contradict."""
    if "uniform" in result:
        return meaning(result)
    if result["warning"]:
        return "These figures carry no guarantee."
    if result["error_bounds"]["linf"] is None:
        return "These figures carry no guarantee: the protocol has no certificate."
    found = "" if _found(result) else "No string stands out from the noise. "
    if is_vacuous(result, limits):
        missing = " Even a common string may be missing." if limits.open_ended else ""
        return found + _vacuous(result, limits) + missing
    if _found(result) and _lost_in_noise(result, limits):
        found = "No share can be told from zero. "
    proved = "Proved" if result["corrupt"] else "Proved, if no report is forged"
    return f"{found}{proved}: {_largest_error(result, limits)}."


def _vacuous(result: Result, limits: Limits) -> str:
    subject = "a share" if limits.shares else "an average"
    blind = "50" if limits.shares else f"{_blind_error(limits):,.10g}"
    return (
        f"The bound is too wide to be of use: {subject} may be off by "
        f"{amount(result['error_bounds']['linf'], limits)}, and a guess made with no reports is "
        f"off by at most {blind}."
    )


def _largest_error(result: Result, limits: Limits) -> str:
    items, bound = _found(result), result["error_bounds"]["linf"]
    most = amount(bound, limits)
    if limits.open_ended:
        missing = f"no string with a share above {ceiling(100 * bound)}% is missing"
        return f"each share is off by at most {most}, and {missing}" if items else missing
    if "quantiles" in result:
        return f"the share of users up to any edge of a bin is off by at most {most}"
    subject = f"{'each' if len(items) > 1 else 'the'} {noun(limits)}"
    if limits.shares:
        return f"{subject} is off by at most {most}"
    if not ranges_differ(limits):
        return f"{subject} is off by at most {most}, in the data's own units"
    if len(items) > 3:
        part = ceiling(50 * bound / _blind_error(limits))
        return f"{subject} is off by at most {part}% of its range"
    each = (f"{ceiling(item['upper'] - item['value'])} for {item['label']}" for item in items)
    return f"the average is off by at most {' and '.join(each)}, in the data's own units"


def notes(result: Result, limits: Limits) -> list[str]:
    left_out = ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in result["rejected"].items())
    privacy = f" at ε = {result['epsilon']:g}" if "epsilon" in result else ""
    counts = f"{result['users']:,} reports{privacy}. Left out: {left_out or 'none'}."
    if "round" in result:
        counts = f"Round {round_title(result)}: {counts}"
    statistic = _statistic(result) if "uniform" in result else []
    about = [] if "quantiles" in result else about_whom(result)  # quantiles have it as a caption
    if result["warning"] or (not statistic and result["error_bounds"]["linf"] is None):
        return [*statistic, *about, counts]
    if statistic:
        said = [*statistic, _guarantee(result)]
    elif is_vacuous(result, limits):
        said = [_more_users(result), _guarantee(result)]
    else:
        said = [_guarantee(result), *_errors_together(result, limits)]
    return [*said, *about, counts, _forgers_seen(result["forged_at_least"])]


def round_title(result: Result) -> str:
    return f"{result['round']}" + (f" ({printable(result['tag'])})" if result["tag"] else "")


def about_whom(result: Result) -> list[str]:
    """Only a campaign's devices report without a value, so a protocol's own result needs none."""
    if "missing_counts_as" not in result:
        return []
    said = f"A user with no value counts as {result['missing_counts_as']}"
    if "quantiles" in result:
        return [f"{said}. If many have none, these quantiles can be far from those of the others."]
    return [f"{said}: the result is about all who reported."]


def _more_users(result: Result) -> str:
    others = ", a larger ε or fewer forgers" if result["corrupt"] else " or a larger ε"
    return f"It takes more users{others}: robust-ldp plan says how many."


def _statistic(result: Result) -> list[str]:
    side = "within" if result["uniform"] else "above"
    said = [
        f"The statistic, which measures the skew, is {figure(result['statistic'])}. That is "
        f"{side} the threshold of {ceiling(result['threshold'])}."
    ]
    if result["uniform"] and result["threshold"] >= 1 and not result["warning"]:
        said.append(
            "No data has a skew above 1, so this test is too weak to be of use. "
            + _more_users(result)
        )
    return said


def _errors_together(result: Result, limits: Limits) -> list[str]:
    if len(result["items"]) < 2 or ranges_differ(limits):
        return []
    said = []
    for norm, words in _TOGETHER.items():
        bound = result["error_bounds"].get(norm)
        if bound is None or norm not in limits.blind_error:
            continue
        if bound < limits.blind_error[norm]:
            said.append(f"With the same confidence, {words} {amount(bound, limits)}.")
        elif limits.shares:
            said.append(
                f"The errors may add up to {amount(bound, limits)}, so do not sum many shares."
            )
    return said


def _guarantee(result: Result) -> str:
    claim = "Uniform data passes" if "uniform" in result else "All intervals hold at once"
    if "quantiles" in result:
        claim = "That bound holds, and so does each quantile's interval,"
    claim += f" with {result['confidence'] * 100:.10g}% confidence"
    if not result["corrupt"]:
        advice = "Use --corrupt, or corrupt= in Python, to allow for forgers."
        return f"{claim}, if every user was honest. {advice}"
    claim += f", whatever {corrupt_users(result['corrupt'], result['users'])} forgers did"
    if result["adversary"] == "adaptive":
        return f"{claim}, even if they chose their slots (adaptive)."
    unused = f"at most {result['unused']:,}" if result["unused"] else "none"
    return (
        f"{claim}, if they could not choose their slots (oblivious), and if {unused} of the slots "
        "dealt went unused."
    )


def _forgers_seen(count: int) -> str:
    if count:
        return f"At least {count:,} reports are forged, and more may pass for honest ones."
    return "The reports cannot show how many are forged: forgers can pass for honest users."
