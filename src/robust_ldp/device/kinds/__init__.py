"""The device's half of each task. Only this package and `tasks` know a task by name."""

from .kind import Kind, Registry
from .surveys.entries import SINGLE_KINDS
from .surveys.questionnaire import SurveyKind

KINDS: Registry[Kind] = Registry(*SINGLE_KINDS.by_name.values(), SurveyKind)
