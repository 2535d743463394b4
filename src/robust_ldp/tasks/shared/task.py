"""The analyst's half of a task: its contenders, its goals and its planning."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from ...attacks.attacker import Goal
from ...attacks.goals import Norm
from ...attacks.value_sets import ValueSets
from ...core.arrays import Array
from ...core.checks import one_of
from ...device.kinds.kind import Kind, Option
from ...device.kinds.question import Question
from ...protocols.shared.possible import NORMS
from ...protocols.shared.protocol import Protocol
from .planning import Planning
from .population import Population
from .study import Study

# Options that several tasks share.
AuditedDomain = Annotated[Any, Option(("audit",))]
Promoted = Annotated[
    Any, Option(("audit",), "LABEL", "the attacker raises this label. May be repeated.", list[str])
]


@dataclass(frozen=True)
class Words:
    """A task's words in a report."""

    subject: str  # what is estimated
    entry: str = "item"  # what the domain's size counts
    value: str = "share"
    error: str | None = None  # a sentence on what the error means


@dataclass(frozen=True, kw_only=True)
class Task(Kind):
    """A subclass also inherits from its `Kind`, and adds the options that no campaign has."""

    family: ClassVar[type[Protocol[Any]]]  # the base class of its protocols
    value_sets: ClassVar[type[ValueSets]]
    words: ClassVar[Words]
    is_test: ClassVar[bool] = False  # whether it gives a verdict, and not an estimate
    in_own_units: ClassVar[bool] = False  # whether errors are, and not shares
    most_labels: ClassVar[int | None] = None  # in an audit
    # The parameters in which contenders of one class differ, and so have different names.
    told_apart_by: ClassVar[tuple[str, ...]] = ()

    @property
    def is_tuned(self) -> bool:
        """Whether a survey's plan chooses this question's buckets."""
        return False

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
