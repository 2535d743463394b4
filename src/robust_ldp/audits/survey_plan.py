"""A plan for a survey: what each question can guarantee, and how many users that takes in all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, repeat
from typing import Any, cast

import numpy as np

from ..core.coins.public import MAX_SLOTS
from ..core.text import corrupt_users, percent, with_confidence
from ..protocols.shared.threat import ADVERSARIES, Threat
from ..render.document import Block, Heading, Paragraph, Picture, Records, Table
from ..render.plot import COLOURS, GREY, Line, Plot
from ..results.entries import json_number
from ..results.tree import Display
from ..tasks.shared.planning import Planning
from ..tasks.surveys.task import OneQuestion, SurveyTask
from .advice import CASES, adaptive_note, proved, ways_out, with_refusals
from .advice_result import BY_CASE, CERTIFICATE, Summary
from .over_rounds import Proved
from .plan_result import Planned, bounds_plot, spread
from .search import (
    HIGHEST_EPSILON,
    Assumptions,
    PlanningAt,
    epsilon_needed,
    first,
    remedies,
    share_allowed,
    users_needed,
    within,
)
from .survey import (
    NAMED_QUESTIONS,
    ONE_REPORT,
    counted,
    metrics_legend,
    named,
    questions_own,
    survey_command,
    survey_remarks,
)


@dataclass(frozen=True)
class PlannedQuestion:
    """One question at one ε. Users are always those of the whole survey."""

    task: OneQuestion
    planning: Planning

    @property
    def name(self) -> str:
        return self.task.entry.name

    @property
    def protocol(self) -> str:
        return next(iter(self.planning.contenders))

    def bound(self, threat: Threat) -> float:
        return self.planning.best(self.protocol, threat)[0]

    def tuned_buckets(self, threat: Threat) -> int | None:
        """The buckets to give `init`; None if the file settles the protocol."""
        _, best = self.planning.best(self.protocol, threat)
        return best.shown_parameters["buckets"] if self.task.is_tuned else None

    def usable(self, threat: Threat) -> bool:
        return within(self.planning, self.protocol, threat)


def _planning_at(task: OneQuestion) -> PlanningAt:
    return partial(task.planning, None, metric=None)


@dataclass(frozen=True)
class Case:
    """The survey against one adversary, with the users and ε that were given or found.

    If no users or no ε are enough, they are the most that there can be.
    """

    assumed: Assumptions
    threat: Threat
    epsilon: float
    questions: Sequence[PlannedQuestion]
    needed: Mapping[str, int | None]  # users, by question
    sought: str | None  # "users" or "epsilon", if one was left to find
    hardest: str  # the question that needs the most of that

    @property
    def failing(self) -> list[PlannedQuestion]:
        return [question for question in self.questions if not question.usable(self.threat)]

    @property
    def users(self) -> int | None:
        return None if self.sought == "users" and self.failing else self.threat.users

    def figures(self, question: PlannedQuestion) -> dict[str, Any]:
        return {
            "usable": question.usable(self.threat),
            "certified_error": json_number(question.bound(self.threat)),
            "users_needed": self.needed[question.name],
            "tuned_buckets": question.tuned_buckets(self.threat),
        }

    @property
    def on_adaptive(self) -> list[str]:
        """The questions whose bound for dealt slots is the adaptive certificate."""
        return [
            q.name for q in self.questions if q.planning.rests_on_adaptive(q.protocol, self.threat)
        ]

    def paragraph(self) -> str:
        if names := self.on_adaptive:
            return f"{self._verdict()} {adaptive_note(f'The bound for {named(names)}')}"
        return self._verdict()

    def _verdict(self) -> str:
        threat, case = self.threat, f"If {CASES[self.threat.adversary]}"
        if failing := self.failing:
            setting = {
                "users": "with any number of users, up to the 2^40 that there are slots for",
                "epsilon": f"at any ε of up to {HIGHEST_EPSILON:g}",
            }.get(self.sought or "", "here")
            names = named([question.name for question in failing])
            opening = f"{case}, {names} cannot be proved usable {setting}."
            return " ".join([opening, *map(self._fault, failing[:NAMED_QUESTIONS])])
        said = f"{case}, the survey is usable."
        if self.sought:
            amount = (
                f"{threat.users:,} users" if self.sought == "users" else f"ε = {self.epsilon:g}"
            )
            reason = f", which is what {self.hardest!r} needs" * (len(self.questions) > 1)
            said += f" It takes {amount}{reason}."
        forgers = f"Against {corrupt_users(threat.corrupt, threat.users)} forgers"
        forgers = forgers if threat.corrupt else "With no forgers"
        return f"{said} {forgers}, every question's error is proved to be within its tolerance."

    def _fault(self, question: PlannedQuestion) -> str:
        planning, threat, bound = question.planning, self.threat, question.bound(self.threat)
        said = f"has a certificate of {proved(bound)}"
        if bound == math.inf:
            said = "may get no report that is not forged"
        elif bound <= planning.tolerance:
            said += ", which is no better than having no reports"
        else:
            said += f", against a tolerance of {planning.tolerance:,g}"
        task = question.task
        changes = remedies(_planning_at(task), task, self.assumed, threat.users, self.epsilon)
        share = share_allowed(planning, question.protocol, threat)
        advice = questions_own(ways_out(changes, share, "For it"))
        return f"{'It' if len(self.failing) == 1 else repr(question.name)} {said}. {advice}"


@dataclass(frozen=True, kw_only=True, repr=False)
class SurveyPlan(Planned):
    """What `plan` worked out for a survey. `to_dict()` is the JSON of `robust-ldp plan --json`."""

    cases: Mapping[str, Case] = field(repr=False)  # by adversary

    @property
    def case(self) -> Case:
        return self.cases[self.adversary]

    @property
    def questions(self) -> dict[str, dict[str, Any]]:
        """Each one's figures, as in the JSON."""
        return {one.name: self._question(place) for place, one in enumerate(self.case.questions)}

    @property
    def recommended(self) -> dict[str, str]:
        """Each question's protocol."""
        return {question.name: question.protocol for question in self.case.questions}

    @property
    def lower_bound(self) -> dict[str, float | None]:
        """For each question, an error that no protocol can rule out, even if all are asked it."""
        found = {q.name: q.planning.lower_bound(self.case.threat) for q in self.case.questions}
        return {name: terms["error"] if terms else None for name, terms in found.items()}

    def command_against(self, adversary: str) -> str | None:
        if (case := self.cases[adversary]).failing:
            return None
        buckets = {
            question.name: question.tuned_buckets(case.threat) for question in case.questions
        }
        return survey_command(self.asked, case.epsilon, buckets)

    def against(self, adversary: str) -> dict[str, Any]:
        case = self.cases[adversary]
        failing = [question.name for question in case.failing]
        return {
            "usable": not failing,
            "unusable": failing,
            "users": case.users,
            "epsilon": case.epsilon,
        }

    def one_round(self) -> tuple[Threat, float, str]:
        return self.case.threat, self.epsilon, "error of the worst question, over its tolerance,"

    def in_round(self, users: int, forgers: int, epsilon: float) -> dict[str, Proved]:
        def worst(case: Case) -> float | None:
            return json_number(
                max(q.bound(case.threat) / q.planning.tolerance for q in case.questions)
            )

        one = plan_survey(
            cast(SurveyTask, self.asked), replace(self.assumed, corrupt=forgers), users, epsilon
        )
        return {
            name: Proved(worst(case), one.command_against(name)) for name, case in one.cases.items()
        }

    def _question(self, place: int) -> dict[str, Any]:
        figures = {name: case.figures(case.questions[place]) for name, case in self.cases.items()}
        question = self.case.questions[place]
        return {
            "task": question.task.entry.task.name,
            "share": question.task.draw.share,
            "metric": question.planning.metric,
            "tolerance": question.planning.tolerance,
            "protocol": question.protocol,
            **figures[self.adversary],
            "by_adversary": figures,
        }

    def lazy_dict(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("recommended", "lower_bound", "questions")}
        return super().lazy_dict() | {"usable": not self.case.failing} | own

    def records(self, view: Display) -> Records:
        """The figures are against the adversary that the plan was asked for."""
        columns: dict[str, type] = dict.fromkeys(["question", "task", "protocol", "metric"], str)
        columns |= {
            "share": float,
            "tolerance": float,
            "certified_error": float,
            "users_needed": int,
        }
        return Records(columns, [{"question": name, **own} for name, own in self.questions.items()])

    def summary(self, view: Display) -> Summary:
        case, corrupt = self.case, self.assumed.corrupt
        setting = [f"{case.threat.users:,} users"] * (case.sought != "users") + [
            counted(case.questions)
        ]
        setting += [f"ε = {case.epsilon:g}"] * (case.sought != "epsilon")
        setting.append(
            f"{percent(corrupt) if isinstance(corrupt, float) else f'{corrupt:,}'} forgers"
        )
        legend = [
            metrics_legend(question.planning.metric for question in case.questions),
            f"{CERTIFICATE} for any data and against every attack, for all questions at once, "
            f'{with_confidence(self.confidence)}. "users" is how many the whole survey needs for '
            "that question to be proved within its tolerance. A larger weight lowers it.",
        ]
        if case.sought:
            found = (
                f"{'2^40' if one.users is None else f'{one.users:,}'} users at ε = {one.epsilon:g} "
                f"({adversary})"
                for adversary, one in self.cases.items()
            )
            legend.append(f"The certificates are for {', and for '.join(found)}.")
        header = ["question", "", "tolerance", "cert.", "users", "cert.", "users"]
        rows = list(map(self._row, range(len(case.questions))))
        return Summary(
            title="Plan for a survey",
            setting=self.setting(view, ", ".join(setting)),
            heading="Each question's error",
            table=Table(header, rows, [("", 1)] * 2 + BY_CASE, left=2),
            legend=legend,
            epsilons=sorted({c.epsilon for c in self.cases.values() if not c.failing})
            or [self.epsilon],
            privacy=[ONE_REPORT],
        )

    def _row(self, place: int) -> list[str]:
        question = self.case.questions[place]
        planning = question.planning
        row = [question.name, f"{question.protocol}, {planning.metric}", f"{planning.tolerance:,g}"]
        for case in self.cases.values():
            needed = case.needed[question.name]
            row += [
                proved(case.questions[place].bound(case.threat)),
                f"{needed:,}" if needed else "never",
            ]
        return row

    def rests_on_adaptive(self) -> bool:
        is_same = self.command_against("oblivious") == self.command_against("adaptive")
        return is_same and bool(self.cases["oblivious"].on_adaptive)

    def about_command(self, adversary: str, words: list[str]) -> list[str]:
        return survey_remarks(self.asked, words)

    def evidence(self, view: Display) -> list[Block]:
        description = "Each question's proved error over its tolerance, as the users grow."
        return [
            Heading("Error against users"),
            Paragraph(
                f"What is proved for each question, if {CASES[self.adversary]}. A question is "
                f"usable where its line is below 1. {self.forgers_stay()}."
            ),
            Picture(self.plots(view)[0], description),
        ]

    def plots(self, view: Display) -> list[Plot]:
        """Errors differ in their units, so each is shown over its question's tolerance."""
        case, assumed, curves = self.case, self.assumed, []
        marks = [count for count in (case.users, *case.needed.values()) if count] or [10**6]
        high = min(30 * max(marks), MAX_SLOTS)
        counts = spread(min(max(min(marks) // 10, assumed.fewest_users, 10), high), high, *marks)
        for question, colour in zip(case.questions, chain(COLOURS, repeat(GREY)), strict=False):
            bounds = np.array([question.bound(assumed.against(round(n))) for n in counts])
            ratios = np.where(bounds < math.inf, bounds / question.planning.tolerance, math.nan)
            curves.append(
                Line(counts, ratios, colour=colour, name=question.name * (colour != GREY))
            )
        label = f"users of the whole survey, at ε = {case.epsilon:g}"
        return [bounds_plot(curves, 1, case.users, label, "Proved error over tolerance")]


def plan_survey(
    survey: SurveyTask, assumed: Assumptions, users: int | None, epsilon: float | None
) -> SurveyPlan:
    tasks = OneQuestion.all_of(survey)
    cases = {a: _case(tasks, replace(assumed, adversary=a), users, epsilon) for a in ADVERSARIES}
    epsilons = [None if c.sought == "epsilon" and c.failing else c.epsilon for c in cases.values()]
    case = cases[assumed.adversary]
    return SurveyPlan(
        asked=survey,
        assumed=assumed,
        adversary=assumed.adversary,
        confidence=float(assumed.confidence),
        paragraphs=with_refusals([one.paragraph() for one in cases.values()], epsilons),
        users=case.users,
        epsilon=case.epsilon,
        corrupt=None if case.users is None else case.threat.corrupt,
        corrupt_share=case.threat.corrupt / case.threat.users,
        cases=cases,
    )


def _case(
    tasks: Sequence[OneQuestion], assumed: Assumptions, users: int | None, epsilon: float | None
) -> Case:
    sought = "users" if users is None else "epsilon" if epsilon is None else None
    demands: dict[str, float] = {}
    if epsilon is None:
        threat = assumed.against(users or MAX_SLOTS)
        for task in tasks:
            least = epsilon_needed(_planning_at(task), task, threat)
            demands[task.entry.name] = least or HIGHEST_EPSILON
        epsilon = max(demands.values())
    questions = [PlannedQuestion(task, task.planning(None, epsilon, None)) for task in tasks]
    needed = {q.name: users_needed(q.planning, q.protocol, assumed) for q in questions}
    demands = demands or {name: count or MAX_SLOTS for name, count in needed.items()}

    def enough(count: int) -> bool:
        return all(question.usable(assumed.against(count)) for question in questions)

    if users is None:
        # A share of forgers is rounded up, so a few more users can be a little worse.
        users = first(enough, int(max(demands.values())), MAX_SLOTS) or MAX_SLOTS
    hardest = max(demands, key=demands.__getitem__)
    return Case(assumed, assumed.against(users), epsilon, questions, needed, sought, hardest)
