"""A plan for a survey: what each question can guarantee, and how many users that takes in all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from .._presented import Presented
from ..core.coins.public import MAX_SLOTS
from ..core.text import ceiling, corrupt_users
from ..protocols.shared.entries import json_number
from ..protocols.shared.threat import ADVERSARIES, Threat
from ..tasks.shared.planning import Planning
from ..tasks.surveys.entries import bucket_flags
from ..tasks.surveys.one_question import OneQuestion
from ..tasks.surveys.task import SurveyTask
from .advice import CASES, adaptive_note, init_command, ways_out, with_refusals
from .over_rounds import RoundsPlan
from .result import FORMAT
from .search import (
    HIGHEST_EPSILON,
    Attacker,
    Remedies,
    epsilon_needed,
    first,
    share_allowed,
    users_needed,
    within,
)
from .survey import NAMED_QUESTIONS, named, questions_own


@dataclass(frozen=True)
class PlannedQuestion:
    """One question at one ε. Users are always those of the whole survey."""

    task: OneQuestion
    planning: Planning

    @classmethod
    def at(cls, task: OneQuestion, epsilon: float) -> "PlannedQuestion":
        return cls(task, task.planning(None, epsilon, None))

    @property
    def name(self) -> str:
        return self.task.entry.name

    @property
    def protocol(self) -> str:
        return next(iter(self.planning.contenders))

    def bound(self, threat: Threat) -> float:
        return self.planning.best(self.protocol, threat)[0]

    def tuned_buckets(self, threat: Threat) -> int | None:
        return self.task.tuned(self.planning.epsilon, threat)

    def usable(self, threat: Threat) -> bool:
        return within(self.planning, self.protocol, threat, self.planning.tolerance)

    def users_needed(self, attacker: Attacker) -> int | None:
        return users_needed(self.planning, self.protocol, attacker, self.planning.tolerance)

    def epsilon_needed(self, threat: Threat) -> float | None:
        at_any = partial(self.task.planning, None, metric=None)
        return epsilon_needed(at_any, self.task, threat, self.planning.tolerance)


@dataclass(frozen=True)
class Case:
    """The survey against one adversary, with the users and ε that were given or found.

    If no users or no ε are enough, they are the most that there can be.
    """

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
        said = f"has a proved bound of {proved(bound)}"
        if bound == math.inf:
            said = "may get no report that is not forged"
        elif bound <= planning.tolerance:
            said += ", which is no better than having no reports"
        else:
            said += f", against a tolerance of {planning.tolerance:,g}"
        users, epsilon = self.needed[question.name], question.epsilon_needed(threat)
        remedies = Remedies(
            users if users and users > threat.users else None,
            epsilon if epsilon and epsilon > self.epsilon else None,
            threat.corrupt > 0,
        )
        share = share_allowed(planning, question.protocol, threat, planning.tolerance)
        advice = questions_own(ways_out(remedies, share, "For it"))
        return f"{'It' if len(self.failing) == 1 else repr(question.name)} {said}. {advice}"


def proved(bound: float | None) -> str:
    return "nothing" if bound is None or bound == math.inf else ceiling(bound)


@dataclass(frozen=True, repr=False)
class SurveyPlan(Presented):
    """What `plan` worked out for a survey. `to_dict()` is the JSON of `robust-ldp plan --json`."""

    asked: SurveyTask
    attacker: Attacker
    cases: Mapping[str, Case] = field(repr=False)  # by adversary
    rounds: RoundsPlan | None = None

    @property
    def adversary(self) -> str:
        return self.attacker.adversary

    @property
    def users(self) -> int | None:
        """Those given, or the fewest that do for every question; None if no number is enough."""
        return self.cases[self.adversary].users

    @property
    def epsilon(self) -> float:
        return self.cases[self.adversary].epsilon

    @property
    def paragraphs(self) -> list[str]:
        cases = self.cases.values()
        epsilons = [None if c.sought == "epsilon" and c.failing else c.epsilon for c in cases]
        return with_refusals([case.paragraph() for case in cases], epsilons)

    @property
    def verdict(self) -> str:
        return " ".join(self.paragraphs)

    @property
    def next_command(self) -> str | None:
        """The `init` command for the survey; None unless every question is usable."""
        return self.command_against(self.adversary)

    def command_against(self, adversary: str) -> str | None:
        case = self.cases[adversary]
        if case.failing:
            return None
        tuned = bucket_flags({q.name: q.tuned_buckets(case.threat) for q in case.questions})
        return init_command(self.asked, case.epsilon, [*self.asked.init_flags(), *tuned])

    def _against(self, adversary: str) -> dict[str, Any]:
        case = self.cases[adversary]
        return {
            "usable": not case.failing,
            "unusable": [question.name for question in case.failing],
            "users": case.users,
            "epsilon": case.epsilon,
            "next_command": self.command_against(adversary),
        }

    def _question(self, number: int) -> dict[str, Any]:
        figures = {a: case.figures(case.questions[number]) for a, case in self.cases.items()}
        question = self.cases[self.adversary].questions[number]
        return {
            "task": question.task.entry.task.name,
            "share": question.task.draw.share,
            "metric": question.planning.metric,
            "tolerance": question.planning.tolerance,
            "protocol": question.protocol,
            **figures[self.adversary],
            "by_adversary": figures,
        }

    def to_dict(self) -> dict[str, Any]:
        case = self.cases[self.adversary]
        return {
            "format": FORMAT,
            "task": self.asked.name,
            "users": self.users,
            "epsilon": self.epsilon,
            "corrupt": None if self.users is None else case.threat.corrupt,
            "corrupt_share": case.threat.corrupt / case.threat.users,
            "adversary": self.adversary,
            "confidence": float(self.attacker.confidence),
            "usable": not case.failing,
            "verdict": self.verdict,
            "by_adversary": {adversary: self._against(adversary) for adversary in self.cases},
            "next_command": self.next_command,
            "questions": {q.name: self._question(i) for i, q in enumerate(case.questions)},
            "rounds": self.rounds and self.rounds.to_dict(),
        }


def plan_survey(
    survey: SurveyTask, attacker: Attacker, users: int | None, epsilon: float | None
) -> SurveyPlan:
    tasks = OneQuestion.all_of(survey)
    cases = {a: _case(tasks, replace(attacker, adversary=a), users, epsilon) for a in ADVERSARIES}
    return SurveyPlan(survey, attacker, cases)


def _case(
    tasks: Sequence[OneQuestion], attacker: Attacker, users: int | None, epsilon: float | None
) -> Case:
    sought = "users" if users is None else "epsilon" if epsilon is None else None
    demands: dict[str, float] = {}
    if epsilon is None:
        threat = attacker.against(users or MAX_SLOTS)
        for question in (PlannedQuestion.at(task, 1.0) for task in tasks):
            demands[question.name] = question.epsilon_needed(threat) or HIGHEST_EPSILON
        epsilon = max(demands.values())
    questions = [PlannedQuestion.at(task, epsilon) for task in tasks]
    needed = {question.name: question.users_needed(attacker) for question in questions}
    demands = demands or {name: count or MAX_SLOTS for name, count in needed.items()}

    def enough(count: int) -> bool:
        return all(question.usable(attacker.against(count)) for question in questions)

    if users is None:
        # A share of forgers is rounded up, so a few more users can be a little worse.
        users = first(enough, int(max(demands.values())), MAX_SLOTS) or MAX_SLOTS
    hardest = max(demands, key=demands.__getitem__)
    return Case(attacker.against(users), epsilon, questions, needed, sought, hardest)
