"""One module for each task. No other package knows a task by name."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

from ..core.checks import InputError, one_of
from ..protocols.shared.protocol import Protocol
from ..protocols.twin import original
from .histogram import HistogramTask
from .shared.options import Function, Job, Option, spell_out
from .shared.task import Task
from .single import SINGLE_TASKS
from .surveys.entries import QuestionFile
from .surveys.task import SurveyTask

TASKS: dict[str, type[Task]] = {**SINGLE_TASKS, SurveyTask.name: SurveyTask}
DEFAULT_TASK = HistogramTask.name


def implied_task(name: str, options: Mapping[str, Any]) -> str:
    """Questions make a survey, unless another task than the default was named."""
    is_survey = name == DEFAULT_TASK and options.get("questions") is not None
    return SurveyTask.name if is_survey else name


def task_named(name: object) -> type[Task]:
    return TASKS[one_of("task", name, TASKS)]


def task_of(protocol: Protocol[Any]) -> type[Task]:
    inner = original(protocol, Protocol)
    return next(task for task in TASKS.values() if isinstance(inner, task.family))


def audited_task(name: str, job: Job, options: Mapping[str, Any]) -> Task:
    """For an audit or a plan, whose `questions` may also be the path of a file."""
    if isinstance(path := options.get("questions"), str | PathLike):
        options = {**options, "questions": QuestionFile(path)}
    return make_task(implied_task(name, options), job, options)


def all_options(job: Job) -> dict[str, Option]:
    found: dict[str, Option] = {}
    for task in TASKS.values():
        for name, option in task.options(job).items():
            if found.setdefault(name, option) != option:
                raise TypeError(f"two tasks declare {name} differently. Share it, or rename one.")
    return found


def tasks_with(job: Job, option: str) -> list[str]:
    return [task.name for task in TASKS.values() if option in task.options(job)]


def make_task(name: object, job: Job, given: Mapping[str, Any]) -> Task:
    """The task with the options that were given, by their keywords for this job."""
    task, options, settings = task_named(name), all_options(job), {}
    names = {option.keyword_for(job, key): key for key, option in options.items()}
    for keyword, value in given.items():
        key = names.get(keyword, "")
        if key not in options and job != "campaign":
            raise TypeError(f"{job}() got an unexpected keyword argument {keyword!r}")
        if value is None or (key and isinstance(value, str) and value == options[key].off):
            continue
        if key not in task.options(job):
            advice = f"Its options are {', '.join(task.options(job))}."
            if key:
                flag = "" if keyword == key else f" (--{key})"
                advice = (
                    f"Leave it out: {keyword}{flag} is for {' and '.join(tasks_with(job, key))}."
                )
            raise InputError(f"{keyword} does not apply to the {task.name} task. {advice}")
        settings[key] = value
    return task(**settings)


def takes_task_options(job: Job) -> Callable[[Function], Function]:
    """For a function whose `**options` go to `make_task`, so that its help lists them."""
    keywords = {option.keyword_for(job, name): Any for name, option in all_options(job).items()}
    return lambda function: spell_out(function, keywords)
