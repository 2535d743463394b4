"""An audit of a survey: each question is audited as the campaign would ask it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from .._presented import Presented
from ..core.arrays import Array
from ..core.checks import InputError
from ..core.text import METRIC_NAMES, ceiling, corrupt_users, figure
from ..protocols.shared.threat import ADVERSARIES
from ..tasks import task_named
from ..tasks.shared.population import missing_notice, weights
from ..tasks.surveys.entries import bucket_flags
from ..tasks.surveys.one_question import OneQuestion, with_stand_ins
from ..tasks.surveys.task import SurveyTask
from .advice import CASES, init_command, listed, one_refusal, ways_out
from .finding import Finding
from .result import FORMAT, Audit

NAMED_QUESTIONS = 4
_SHARED_KEYS = ("format", "users", "epsilon", "corrupt", "corrupt_share", "adversary", "confidence")


def refuse_for_survey(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None and value != []:
            raise InputError(
                f"{name} does not apply to a survey, whose questions name their own protocols. "
                "Leave it out. Each question may have a tolerance of its own."
            )


def named(names: Sequence[str]) -> str:
    shown = [repr(name) for name in names[:NAMED_QUESTIONS]]
    more = len(names) - len(shown)
    return listed([*shown, f"{more} more"] if more else shown, "and")


def questions_own(advice: str) -> str:
    """Advice for one task, as it goes for a question."""
    return advice.replace("--tolerance", "its tolerance")


@dataclass(frozen=True)
class AuditedQuestion:
    """`audit` has the question's own protocol first, and then any usual choice."""

    name: str
    share: float
    audit: Audit = field(repr=False)
    tuned_buckets: int | None  # None if the file settles its protocol

    @property
    def own(self) -> Finding:
        return self.audit.findings[0]

    def usable(self, adversary: str) -> bool:
        return self.audit.choices[adversary].usable(self.own)

    def is_proved(self, adversary: str) -> bool:
        bound = self.own.certificates[adversary]
        return bound is not None and bound <= self.audit.choices[adversary].limit

    def fault(self, adversary: str, alone: bool) -> str:
        """Why it is not usable, and what would help."""
        audit, error = self.audit, self.own.error(adversary)
        said = f"has a measured {METRIC_NAMES[audit.metric]} of {figure(error)}"
        if self.own.says_nothing or error < audit.tolerance:
            said = "says no more than no reports would"
        else:
            said += f", against a tolerance of {audit.tolerance:.3g}"
        advice = questions_own(ways_out(audit.remedies[adversary], given="For it"))
        if task_named(audit.task).words.subject is None:  # a test's ratio always breaks at 1
            advice = advice.replace("Raise its tolerance, or allow", "Allow")
            advice = advice.removesuffix(" Raise its tolerance.")
        return f"{'It' if alone else repr(self.name)} {said}. {advice}"

    def _against(self, adversary: str) -> dict[str, Any]:
        return {
            "usable": self.usable(adversary),
            "attack_error": self.own.error(adversary),
            "certified_error": self.own.certificates[adversary],
        }

    def to_dict(self) -> dict[str, Any]:
        audit = self.audit
        return {
            "task": audit.task,
            "share": self.share,
            "domain_size": audit.domain_size,
            "metric": audit.metric,
            **audit.settings,
            "tolerance": audit.tolerance,
            "trials": audit.trials,
            "protocol": self.own.name,
            "tuned_buckets": self.tuned_buckets,
            **self._against(audit.adversary),
            "by_adversary": {adversary: self._against(adversary) for adversary in ADVERSARIES},
            "protocols": [finding.to_dict() for finding in audit.findings],
        }


@dataclass(frozen=True, repr=False)
class SurveyAudit(Presented):
    """What `audit` found for a survey. `to_dict()` is the JSON of `robust-ldp audit --json`."""

    questions: Mapping[str, AuditedQuestion]
    notices: Sequence[str]
    asked: SurveyTask

    @property
    def first(self) -> Audit:
        """The users, ε and the threat are the same in every question's audit."""
        return next(iter(self.questions.values())).audit

    @property
    def adversary(self) -> str:
        return self.first.adversary

    @property
    def usable(self) -> bool:
        """Whether every question's attack error is below its tolerance."""
        return not self._unusable(self.adversary)

    @property
    def next_command(self) -> str | None:
        """The `init` command for the survey; None if it is not usable."""
        return self.command_against(self.adversary)

    def command_against(self, adversary: str) -> str | None:
        if self._unusable(adversary):
            return None
        tuned = bucket_flags({name: found.tuned_buckets for name, found in self.questions.items()})
        return init_command(self.asked, self.first.epsilon, [*self.asked.init_flags(), *tuned])

    def _unusable(self, adversary: str) -> list[str]:
        return [name for name, found in self.questions.items() if not found.usable(adversary)]

    @property
    def paragraphs(self) -> list[str]:
        return [self._paragraph(adversary) for adversary in ADVERSARIES]

    @property
    def verdict(self) -> str:
        return " ".join(self.paragraphs)

    def _paragraph(self, adversary: str) -> str:
        audit, case = self.first, f"If {CASES[adversary]}"
        forgers = f"{corrupt_users(audit.corrupt, audit.users) if audit.corrupt else 'no'} forgers"
        if failing := self._unusable(adversary):
            verb = "are" if len(failing) > 1 else "is"
            first = (self.questions[name] for name in failing[:NAMED_QUESTIONS])
            faults = [question.fault(adversary, len(failing) == 1) for question in first]
            opening = f"{case}, {named(failing)} {verb} not usable with {forgers}."
            return one_refusal(" ".join([opening, *faults]))
        said = f"{case}, the survey is usable: with {forgers}, every question kept its tolerance."
        unproved = [q for q in self.questions.values() if not q.is_proved(adversary)]
        if not unproved:
            confidence = f"{audit.confidence * 100:.10g}% confidence"
            return f"{said} It is proved, with {confidence}, that no attack takes any past it."
        said += f" A stronger attack is not ruled out for {named([q.name for q in unproved])}"
        if len(unproved) == 1 and (bound := unproved[0].own.certificates[adversary]) is not None:
            return f"{said}, whose proved bound is {ceiling(bound)}."
        return f"{said}."

    def _against(self, adversary: str) -> dict[str, Any]:
        return {
            "usable": not self._unusable(adversary),
            "unusable": self._unusable(adversary),
            "next_command": self.command_against(adversary),
        }

    def to_dict(self) -> dict[str, Any]:
        shared = self.first.to_dict()
        return {
            "format": FORMAT,
            "task": self.asked.name,
            **{key: shared[key] for key in (*_SHARED_KEYS, "seed", "live_results")},
            "usable": self.usable,
            "verdict": self.verdict,
            "by_adversary": {adversary: self._against(adversary) for adversary in ADVERSARIES},
            "next_command": self.next_command,
            "questions": {name: found.to_dict() for name, found in self.questions.items()},
        }


def audit_survey(
    survey: SurveyTask,
    values: Any,
    counts: Any,
    epsilon: float,
    progress: Callable[[int, int], None] | None,
    audit: Callable[..., Any],
) -> SurveyAudit:
    """`audit` audits one task, and has the caller's other arguments."""
    questionnaire, tasks = survey.question(epsilon, 0, None), OneQuestion.all_of(survey)
    columns = list(zip(questionnaire.parts, questionnaire.given(values), strict=True))
    users = weights(counts, len(columns[0][1][1]))
    for part, (column, present) in columns:
        part.encoded(column, present)  # a fault in any column shows before the first trial

    def advance(before: int, done: int, total: int) -> None:
        if progress:
            progress(1000 * before + 1000 * done // total, 1000 * len(tasks))

    questions, notices = {}, []
    for number, (task, (part, (column, present))) in enumerate(zip(tasks, columns, strict=True)):
        absent = int(users[~present].sum())
        held, holders = with_stand_ins(part.question, column, users[present], absent)
        found = audit(
            held,
            counts=holders,
            task=task,
            epsilon=epsilon,
            # A test is audited by a ratio, and its tolerance is the distance that a plan needs.
            tolerance=task.entry.tolerance if part.task.words.subject else None,
            progress=partial(advance, number),
        )
        if found.findings[0].init_flags is None:
            raise InputError(f"question {part.name!r} cannot be audited: {found.notices[-1]}")
        found = replace(_without(found, held[len(column) :]), task=part.task.name)
        if absent:
            found = _noting(found, missing_notice(absent, part.question.missing_counts_as))
        tuned = found.findings[0].parameters["buckets"] if task.is_tuned else None
        questions[part.name] = AuditedQuestion(part.name, task.draw.share, found, tuned)
        notices += [f"Question {part.name!r}: {notice}" for notice in found.notices]
    return SurveyAudit(questions, notices, survey)


def _noting(audit: Audit, note: str) -> Audit:
    """The note goes with the question's own protocol. Its task may have had it as a notice."""
    own, *others = audit.findings
    notices = [notice for notice in audit.notices if notice != note]
    findings = [replace(own, notes=[note, *own.notes]), *others]
    return _with_findings(replace(audit, notices=notices), findings)


def _without(audit: Audit, stand_ins: Array) -> Audit:
    """The values that stand in for absent ones are no user's, and must not be listed."""
    made_up, findings = set(stand_ins.ravel().tolist()), list(audit.findings)
    for place, finding in enumerate(findings):
        if finding.top_found is not None:
            real = {text: there for text, there in finding.top_found.items() if text not in made_up}
            findings[place] = replace(finding, top_found=real)
    return _with_findings(audit, findings)


def _with_findings(audit: Audit, findings: list[Finding]) -> Audit:
    choices = {name: replace(choice, findings=findings) for name, choice in audit.choices.items()}
    return replace(audit, findings=findings, choices=choices)
