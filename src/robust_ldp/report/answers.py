"""A survey's result in a terminal and as CSV. Each question is shown as its own task shows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TextIO

from rich.console import Console

from ..protocols.shared.summary import Limits, Summarised
from ..protocols.surveys.answers import ByQuestion, Unproved
from . import estimate_wording as wording
from . import estimates
from .estimate_wording import Result
from .estimates import write_rows
from .sheet import Sheet, print_sheet
from .terminal import say

ABOUT_ALL = (
    "Each user answered one question, drawn by the public coins. Every result is about all users, "
    "and allows for the luck of that draw."
)
QUANTILES_APART = (
    "That covers a distribution's band. Each quantile's interval has that confidence on its own."
)


@dataclass(frozen=True)
class Section:
    """One question. Its sheet leaves out what holds for the whole survey."""

    name: str
    about: str
    sheet: Sheet
    result: Result
    limits: Limits | None  # None if there are no figures


def unproved_sheet(result: Result) -> Sheet:
    reports = result.get("reports")
    reason = "nobody has answered this question"
    if reports != 0:
        reason = "all the reports for this question may be forged"
    return Sheet(
        warning=result["warning"],
        header=(),
        rows=(),
        captions=(),
        conclusion=f"Nothing can be said: {reason}.",
        good=False,
        notes=["It takes more users or a larger weight: robust-ldp plan says how many."],
    )


def common_notes(result: Result) -> list[str]:
    """What every estimate says of its guarantee and its reports, here of the whole survey."""
    return wording.notes({**result, "items": [], "error_bounds": {"linf": 0.0}}, Limits())


def notes(result: Result) -> list[str]:
    said, questions = common_notes(result), result["questions"].values()
    if result["warning"]:
        return said
    if any("quantiles" in question for question in questions):
        said.insert(1, QUANTILES_APART)
    return [ABOUT_ALL, *said] if len(questions) > 1 else said


def sections(
    found: ByQuestion, result: Result, top: int | None, advice: str | None
) -> list[Section]:
    """With `advice`, which says how to see the rest, long tables are cut short."""
    # A question's own result does not name the round.
    said, shown = common_notes({key: result[key] for key in result if key != "round"}), []
    for name, own in result["questions"].items():
        question = found.questions[name]
        limits = None if isinstance(question, Unproved) else question.limits
        if limits is None:
            sheet = unproved_sheet(own)
        elif advice is None:
            sheet = estimates.sheet(own, limits, top)
        else:
            sheet = estimates.short_sheet(own, limits, advice, top)
        sheet = replace(sheet, warning=None, notes=[n for n in sheet.notes if n not in said])
        about = f"{own['reports']:,} report{'s' * (own['reports'] != 1)}"
        about = f"{own['task']}, {about}" if "task" in own else about
        shown.append(Section(name, about, sheet, own, limits))
    return shown


def print_answers(console: Console, found: ByQuestion, advice: str, top: int | None = None) -> None:
    result = found.lazy_dict()
    if result["warning"]:
        say(console, result["warning"], "bold red")
        console.print()
    for section in sections(found, result, top, advice):
        say(console, f"── {section.name} ({section.about})", "bold blue")
        print_sheet(console, section.sheet)
        console.print()
    for note in notes(result):
        say(console, note)


def records(
    questions: Mapping[str, Summarised], top: int | None = None, quantiles: bool = False
) -> tuple[list[str], list[dict[str, Any]], list[str]]:
    """The columns and rows of all questions, and what `top` hides. A missing cell is None.

    With `quantiles`, a distribution has its quantiles in place of its CDF.
    """
    columns, rows, hidden = {"question": None}, [], []
    for name, question in questions.items():
        result = question.lazy_dict()
        if quantiles and "quantiles" in result:
            keys, own = estimates.quantile_records(result)
        else:
            keys, own = own_records(question, result)
        # The largest entries of a CDF are just its last ones.
        if top is not None and top < len(own) and "quantiles" not in result:
            hidden.append(f"Question {name!r}: {estimates.hidden(top, len(own))}")
            own = [own[place] for place in estimates.by_size(own, top)]
        columns |= dict.fromkeys(keys)
        rows += [{"question": name} | {key: row[key] for key in keys} for row in own]
    return list(columns), [{key: row.get(key) for key in columns} for row in rows], hidden


def own_records(
    question: Summarised, result: Result
) -> tuple[list[str], Sequence[Mapping[str, Any]]]:
    if isinstance(question, Unproved) and "uniform" not in result:
        return ["label", "value", "lower", "upper"], result["items"]
    keys, rows = estimates.records(result)
    if isinstance(question, Unproved):
        rows = [{**row, "meaning": unproved_sheet(result).conclusion} for row in rows]
    return keys, rows


def write_csv(out: TextIO, found: ByQuestion, top: int | None, quantiles: bool) -> list[str]:
    """Gives the notices of what `top` hides."""
    keys, rows, hidden = records(found.questions, top, quantiles)
    write_rows(out, keys, rows)
    return hidden


def csv_notices(found: Summarised) -> list[str]:
    """What the figures are about, for which a CSV file has no room."""
    if not isinstance(found, ByQuestion):
        return wording.about_whom(found.lazy_dict())
    questions = found.questions.items()
    return [f"Question {name!r}: {text}" for name, own in questions for text in csv_notices(own)]
