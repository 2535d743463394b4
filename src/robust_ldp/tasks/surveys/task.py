"""The survey task. It leaves all but the draw of the questions to their own tasks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NoReturn

from ...attacks.value_sets import ValueSets
from ...core.arrays import Array
from ...core.checks import InputError, one_of
from ...device.kinds.kind import Registry
from ...device.kinds.question import Question
from ...device.kinds.surveys.entries import QuestionEntry, QuestionFile, entries_of
from ...device.kinds.surveys.questionnaire import SurveyKind
from ...protocols.shared.postprocess import METHODS
from ...protocols.shared.protocol import Protocol
from ...protocols.surveys.survey import Survey
from ..binary import BinaryTask
from ..distribution import DistributionTask
from ..heavy_hitters import HeavyHittersTask
from ..histogram import HistogramTask
from ..mean import MeanTask
from ..shared.population import Population
from ..shared.task import Task, Words
from ..uniformity import UniformityTask

# The tasks that ask one thing, in the order of their kinds.
SINGLE_TASKS: Registry[Task] = Registry(
    HistogramTask, BinaryTask, MeanTask, UniformityTask, HeavyHittersTask, DistributionTask
)


@dataclass(frozen=True, kw_only=True)
class SurveyTask(SurveyKind, Task):
    """An audit or a plan takes it a question at a time, each as a `OneQuestion`."""

    family = Survey
    value_sets = ValueSets
    words = Words("answers", "question")

    # These two go to the questions whose tasks have them.
    postprocess: Annotated[str, HistogramTask.options("estimate")["postprocess"]] = "none"
    quantile: Annotated[Any, DistributionTask.options("estimate")["quantile"]] = None

    def __post_init__(self) -> None:
        one_of("postprocess", self.postprocess, METHODS)
        if self.questions is not None:
            _ = self.entries  # a mistake shows at once

    @cached_property
    def entries(self) -> list[QuestionEntry[Task]]:
        entries = entries_of(self.questions, SINGLE_TASKS)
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
