"""All that the other layers may ask about a task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar, Literal, get_args, get_type_hints

from ...attacks.goals import Goal, Norm
from ...attacks.value_sets import ValueSets
from ...core.arrays import Array
from ...core.checks import one_of
from ...protocols.shared.possible import NORMS
from ...protocols.shared.protocol import Protocol
from .options import Job, Option
from .planning import Planning
from .population import Population
from .question import Question
from .study import Study

# How the reader takes a user's cells: as one text, one yes or no, or a number from each column.
# Those of a survey are mixed.
Cells = Literal["labels", "answers", "numbers", "mixed"]


@dataclass(frozen=True)
class Words:
    """A task's words in a report."""

    subject: str  # what is estimated
    entry: str = "item"  # what the domain's size counts
    value: str = "share"
    error: str | None = None  # a sentence on what the error means


@dataclass(frozen=True, kw_only=True)
class Task(ABC):
    """A task with its settings. A subclass's fields are its options, each with an `Option`."""

    name: ClassVar[str]
    family: ClassVar[type[Protocol[Any]]]  # the base class of its protocols
    value_sets: ClassVar[type[ValueSets]]
    words: ClassVar[Words]
    reads: ClassVar[Cells] = "labels"
    is_test: ClassVar[bool] = False  # whether it gives a verdict, and not an estimate
    in_own_units: ClassVar[bool] = False  # whether errors are, and not shares
    most_labels: ClassVar[int | None] = None  # in an audit

    @classmethod
    @cache
    def options(cls, job: Job) -> dict[str, Option]:
        kinds = get_type_hints(cls, include_extras=True)
        declared: dict[str, Option] = {f.name: get_args(kinds[f.name])[1] for f in fields(cls)}
        return {name: option for name, option in declared.items() if job in option.jobs}

    def goal(self, protocol: Protocol[Any], data: Array, metric: str | None) -> Goal:
        """What an attacker on this protocol is after, in the protocol's own units."""
        return Norm(one_of("metric", metric or protocol.metric, NORMS))

    def bind_to_campaign(self, question: Question[Any]) -> "Task":
        """These options of `estimate`, checked against the campaign that they are for."""
        return self

    def present(self, result: Any) -> Any:
        """A campaign's result, as the options of `estimate` ask for it."""
        return result

    def usual_choice(self, name: str) -> str:
        """What people run today in place of this contender: the same, with the device's coins."""
        return f"nr-{name}"

    @abstractmethod
    def init_flags(self, protocol: Protocol[Any]) -> list[str] | None:
        """The flags of `init` for a contender, but for the domain; None if no campaign runs it."""

    def domain_flags(self, size: int | None) -> list[str]:
        """The flags of `init` for a domain of which only the size is known."""
        return ["--domain-size", str(size)] if "domain_size" in self.options("campaign") else []

    @abstractmethod
    def explain(self, metric: str, error: float, size: int | None) -> str:
        """What an error of this size means. It ends the sentence "That means …"."""

    @abstractmethod
    def study(self, population: Population, metric: str | None) -> Study:
        """For an audit: the users' data as the protocols take it, the goal and the contenders."""

    @abstractmethod
    def planning(self, size: int | None, epsilon: float, metric: str | None) -> Planning:
        """For a plan: the contenders, and how to work out their errors with no data."""

    @abstractmethod
    def question(self, epsilon: float, public_seed: int, slots: int | None) -> Question[Any]:
        """For a campaign: its protocol and keys, and the ways in and out of the data's units."""
