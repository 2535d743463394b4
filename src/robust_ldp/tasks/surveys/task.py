"""The survey task. It leaves all but the draw of the questions to their own tasks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NoReturn

from ...attacks.value_sets import ValueSets
from ...core.arrays import Array
from ...core.checks import InputError, one_of
from ...protocols.shared.postprocess import METHODS
from ...protocols.shared.protocol import Protocol
from ...protocols.surveys.survey import Survey
from ..distribution import DistributionTask
from ..histogram import HistogramTask
from ..shared.options import EVERYWHERE, Option
from ..shared.population import Population
from ..shared.question import Question
from ..shared.task import Task, Words
from .entries import QuestionEntry, QuestionFile, entries_of
from .questionnaire import Questionnaire

_QUESTIONS = Option(
    EVERYWHERE, "FILE", "the questions, in TOML. This implies the task.", parse=QuestionFile
)


@dataclass(frozen=True, kw_only=True)
class SurveyTask(Task):
    """An audit or a plan takes it a question at a time, each as a `OneQuestion`."""

    name = "survey"
    family = Survey
    value_sets = ValueSets
    reads = "mixed"
    words = Words("answers", "question")

    questions: Annotated[Any, _QUESTIONS] = None
    # These two go to the questions whose tasks have them.
    postprocess: Annotated[str, HistogramTask.options("estimate")["postprocess"]] = "none"
    quantile: Annotated[Any, DistributionTask.options("estimate")["quantile"]] = None

    def __post_init__(self) -> None:
        one_of("postprocess", self.postprocess, METHODS)
        if self.questions is not None:
            _ = self.entries  # a mistake shows at once

    @cached_property
    def entries(self) -> list[QuestionEntry]:
        entries = entries_of(self.questions)
        options = {"postprocess": self.postprocess, "quantile": self.quantile}
        for key, wish in options.items():
            if wish is None or (isinstance(wish, str) and wish == "none"):
                continue
            suited = [i for i, entry in enumerate(entries) if key in entry.task.options("estimate")]
            if not suited:
                raise InputError(f"{key} applies to none of the survey's questions. Leave it out.")
            for i in suited:
                entries[i] = replace(entries[i], task=replace(entries[i].task, **{key: wish}))
        return entries

    def bind_to_campaign(self, question: Question[Any]) -> Task:
        return replace(self, questions=question.keys["questions"])

    def present(self, result: Any) -> Any:
        return result.by_question({entry.name: entry.task.present for entry in self.entries})

    def question(self, epsilon: float, public_seed: int, slots: int | None) -> Questionnaire:
        return Questionnaire.of(self.entries, epsilon, public_seed, slots)

    @property
    def has_file(self) -> bool:
        return isinstance(self.questions, QuestionFile)

    def init_flags(self, protocol: Protocol[Any] | None = None) -> list[str]:
        return ["--questions", str(self.questions.path) if self.has_file else "questions.toml"]

    def goal(self, protocol: Protocol[Any], data: Array, metric: str | None) -> NoReturn:
        _by_question()

    def explain(self, metric: str, error: float, size: int | None) -> NoReturn:
        _by_question()

    def study(self, population: Population, metric: str | None) -> NoReturn:
        _by_question()

    def planning(self, size: int | None, epsilon: float, metric: str | None) -> NoReturn:
        _by_question()


def _by_question() -> NoReturn:
    raise InputError("a survey has an error for each question. Pass its questions to rl.audit.")
