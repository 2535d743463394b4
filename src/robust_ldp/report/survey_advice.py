"""A survey's audit and plan: their tables, sentences and plots, and their form in a terminal."""

import math
import shlex
from collections.abc import Iterable

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from rich.console import Console
from rich.text import Text

from ..audits.advice import CASES, device_refusals
from ..audits.survey import SurveyAudit
from ..audits.survey_plan import SurveyPlan, proved
from ..core.coins.public import MAX_SLOTS
from ..core.text import METRIC_NAMES, corrupt_users, figure, percent, printable
from ..protocols.shared.threat import ADVERSARIES
from . import wording
from .advice import Advice
from .advice_tables import SHORT_CASES, Grid, audit_details
from .drawing import Drawing, compact, error_axis, short_labels
from .plan_rounds import print_rounds
from .plots import GREY, INK
from .privacy import epsilon_meaning
from .terminal import say, table

_POINTS = 25
_NAMED_LINES = 10
_MEANINGS = {
    "l1": "the sum of the errors",
    "l2": "the straight-line distance from the truth",
    "linf": "the largest error",
    "rank": "the quantile's error in rank",
    "alarm": "statistic over threshold, a false alarm above 1",
    "miss": "threshold over statistic, a missed skew above 1",
}


def advice_on_survey(result: SurveyAudit | SurveyPlan) -> Advice:
    usable = [result.command_against(adversary) is not None for adversary in ADVERSARIES]
    if isinstance(result, SurveyAudit):
        epsilons, setting = [result.first.epsilon], _audit_setting(result)
        grid, legend = _audit_table(result), _audit_legend(result)
        notes = [
            f"Question {name!r}: {note}"
            for name, question in result.questions.items()
            for note in wording.notes(question.audit)
        ]
    else:
        found = {case.epsilon for case in result.cases.values() if not case.failing}
        epsilons, setting = sorted(found) or [result.epsilon], _plan_setting(result)
        grid, legend, notes = _plan_table(result), _plan_legend(result), []
    return Advice(
        verdict=list(zip(result.paragraphs, usable, strict=True)),
        privacy=["Each user sends one report, for one question.", *map(epsilon_meaning, epsilons)],
        metric="error",
        setting=setting,
        table=grid,
        to_use=[],
        notes=notes,
        legend=[*legend, wording.SLOTS],
        next_step=_next_step(result),
    )


def _questions(count: int) -> str:
    return f"{count} question{'s' * (count > 1)}"


def _audit_setting(audit: SurveyAudit) -> str:
    first = audit.first
    return (
        f"{first.users:,} users, {_questions(len(audit.questions))}, ε = {first.epsilon:g}, "
        f"{corrupt_users(first.corrupt, first.users)} forgers"
    ) + (" who see live results" if first.live_results else "")


def _plan_setting(plan: SurveyPlan) -> str:
    case = plan.cases[plan.adversary]
    users = [] if case.sought == "users" else [f"{case.threat.users:,} users"]
    epsilon = [] if case.sought == "epsilon" else [f"ε = {case.epsilon:g}"]
    corrupt = plan.attacker.corrupt
    forgers = percent(corrupt) if isinstance(corrupt, float) else f"{corrupt:,}"
    return ", ".join([*users, _questions(len(case.questions)), *epsilon, f"{forgers} forgers"])


def _audit_table(audit: SurveyAudit) -> Grid:
    rows = []
    for name, question in audit.questions.items():
        for finding in question.audit.findings:
            row = ["", f"usual: {finding.name}", ""]
            if finding is question.own:
                about = f"{finding.name}, {question.audit.metric}"
                row = [name, about, f"{question.audit.tolerance:,.3g}"]
            row.append(figure(finding.errors["none"]))
            for adversary in ADVERSARIES:
                row += [figure(finding.error(adversary)), proved(finding.certificates[adversary])]
            rows.append(row)
    header = ["question", "", "limit", "honest", "attack", "proved", "attack", "proved"]
    groups = [("", 1)] * 3 + [(SHORT_CASES[adversary], 2) for adversary in ADVERSARIES]
    return Grid(header, rows, groups, left=2)


def _plan_table(plan: SurveyPlan) -> Grid:
    rows = []
    for number, question in enumerate(plan.cases[plan.adversary].questions):
        planning = question.planning
        row = [question.name, f"{question.protocol}, {planning.metric}", f"{planning.tolerance:,g}"]
        for case in plan.cases.values():
            needed = case.needed[question.name]
            row.append(proved(case.questions[number].bound(case.threat)))
            row.append("never" if needed is None else f"{needed:,}")
        rows.append(row)
    header = ["question", "", "limit", "proved", "users", "proved", "users"]
    groups = [("", 1)] * 2 + [(SHORT_CASES[adversary], 2) for adversary in ADVERSARIES]
    return Grid(header, rows, groups, left=2)


def _metrics(metrics: Iterable[str]) -> str:
    meanings = (
        f"{metric} is {_MEANINGS.get(metric) or 'the ' + METRIC_NAMES[metric]}"
        for metric in dict.fromkeys(metrics)
    )
    return (
        f"Beside each question are its protocol and its error: {'; '.join(meanings)}. A mean's "
        'is in its own units. "limit" is the question\'s tolerance.'
    )


def _audit_legend(audit: SurveyAudit) -> list[str]:
    audits = [question.audit for question in audit.questions.values()]
    said = [
        _metrics(own.metric for own in audits),
        '"honest" is the error with no forgers, and "attack" is the error under the strongest '
        "attack that we know. Both are measured against the truth of all users. An attacker who "
        'chooses its slots puts every forger on the one question. "proved" holds against every '
        f"attack, for all questions at once, with {audit.first.confidence * 100:.10g}% confidence.",
    ]
    if any(finding.simulation == "laws" for own in audits for finding in own.findings):
        said.append(
            "Trials of labels drew the reports' totals from their probability distributions. "
            "--simulation devices runs the real device code, and can be far slower."
        )
    return said


def _plan_legend(plan: SurveyPlan) -> list[str]:
    case = plan.cases[plan.adversary]
    said = [
        _metrics(question.planning.metric for question in case.questions),
        '"proved" holds for any data and against every attack, for all questions at once, with '
        f'{plan.attacker.confidence * 100:.10g}% confidence. "users" is how many the whole survey '
        "needs for that question to be proved within its tolerance. A larger weight lowers it.",
    ]
    if case.sought:
        settings = (
            f"{'2^40' if c.users is None else f'{c.users:,}'} users at ε = {c.epsilon:g} with "
            f"{SHORT_CASES[adversary]}"
            for adversary, c in plan.cases.items()
        )
        said.append(f'"proved" is for {", and for ".join(settings)}.')
    return said


def _rests_on_adaptive(result: SurveyAudit | SurveyPlan) -> bool:
    if isinstance(result, SurveyPlan):
        return bool(result.cases["oblivious"].on_adaptive)
    return any(question.own.rests_on_adaptive for question in result.questions.values())


def _next_step(result: SurveyAudit | SurveyPlan) -> tuple[str, str] | None:
    adversary = result.adversary if result.next_command else "oblivious"
    if (command := result.command_against(adversary)) is None:
        return None
    is_for_both = all(result.command_against(other) == command for other in CASES)
    case = "in either case" if is_for_both else f"for when {CASES[adversary]}"
    said = [f"This starts the survey, {case}."]
    if adversary == "oblivious" and not (is_for_both and _rests_on_adaptive(result)):
        said.append("When you estimate, pass --adversary oblivious too.")
    if is_tuned := "--question-buckets" in shlex.split(command):
        said.append("It sets the buckets that the figures are for, where a question has none.")
    if not result.asked.has_file:
        added = " with those buckets added" * is_tuned
        said.append(
            f"Write the questions to that file first, or pass them to Campaign.create{added}."
        )
    if isinstance(result, SurveyAudit):  # a plan's verdict says so
        said += device_refusals(result.first.epsilon)
    return " ".join([*said, "A campaign is public, so its questions must be no secret."]), command


def print_advice(
    console: Console, result: SurveyAudit | SurveyPlan, source: str = "", all_columns: bool = False
) -> None:
    def grid(shown: Grid) -> None:
        console.print()
        table(console, shown.header, shown.rows, shown.groups, left=shown.left)
        console.print()

    advice = advice_on_survey(result)
    for paragraph, _ in advice.verdict:
        say(console, paragraph, "bold")
        console.print()
    say(console, f"{source}: {advice.setting}" if source else advice.setting, "bold")
    grid(advice.table)
    for note in advice.notes:
        say(console, note)
    for line in advice.legend:
        say(console, line, "dim")
    if all_columns and isinstance(result, SurveyAudit):
        for name, question in result.questions.items():
            console.print()
            say(console, name, "bold")
            grid(audit_details(question.audit))
        for attack, meaning in wording.attack_meanings(result.first).items():
            say(console, f"{attack}: {meaning}.", "dim")
    if isinstance(result, SurveyPlan) and result.rounds:
        print_rounds(console, result.rounds)
    elif advice.next_step:
        console.print()
        say(console, advice.next_step[0])
        console.print(Text(printable(advice.next_step[1]), "bold"), soft_wrap=True)


def against_users(plan: SurveyPlan) -> Drawing:
    """Errors differ in their units, so each is shown over its question's tolerance."""
    case, attacker = plan.cases[plan.adversary], plan.attacker
    marks = [count for count in (case.users, *case.needed.values()) if count] or [10**6]
    high = min(30 * max(marks), MAX_SLOTS)
    low = min(max(min(marks) // 10, attacker.fewest_users, 10), high)
    counts = sorted({*marks, *(round(count) for count in np.geomspace(low, high, _POINTS))})
    curves = {
        q.name: np.array([q.bound(attacker.against(n)) for n in counts]) / q.planning.tolerance
        for q in case.questions
    }
    short = short_labels(curves, 14)

    def draw(drawn: FigureBase, narrow: bool) -> None:
        axes, lines, names = drawn.subplots(), [], []
        for number, (name, ratios) in enumerate(curves.items()):
            shown = np.where(ratios < math.inf, ratios, math.nan)
            (line,) = axes.plot(counts, shown, color=GREY if number >= _NAMED_LINES else None)
            if number < _NAMED_LINES:
                lines.append(line)
                names.append(" " + short[name])  # a legend drops what starts with _
        lines.append(axes.axhline(1, color=INK, linestyle=":", linewidth=1.2))
        names.append(" tolerance")
        if case.users:
            lines.append(axes.axvline(case.users, color=GREY, zorder=1))
            names.append(" this plan")
        axes.set_xscale("log")
        error_axis(axes)
        axes.xaxis.set_major_locator(LogLocator(numticks=6 if narrow else 12))
        axes.xaxis.set_major_formatter(FuncFormatter(compact))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(f"users of the whole survey, at ε = {case.epsilon:g}")
        axes.set_title("Proved error over tolerance")
        if narrow:
            drawn.legend(lines, names, loc="outside lower center", ncols=2)
        else:
            drawn.legend(lines, names, loc="outside right upper")

    return Drawing(draw, 3.8, 3.8 + 0.11 * min(len(curves), _NAMED_LINES))
