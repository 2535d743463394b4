"""What a table, a page or a plot needs to know about a result."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..._presented import Presented
from ...core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Limits:
    """What is known of the truth before any report. The defaults are those of shares.

    Each entry lies from `low` to `high`. In each norm, a guess made with no reports errs by at most
    `blind_error`. An `open_ended` result lists only the entries that it found.
    """

    low: Floats | float = 0.0
    high: Floats | float = 1.0
    shares: bool = True
    blind_error: Mapping[str, float] = field(default_factory=lambda: {"l1": 1.0})
    open_ended: bool = False


class Summarised(Presented, ABC):
    """A result that is shown from its JSON: a protocol's, or a whole collection's."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    def lazy_dict(self) -> dict[str, Any]:
        """`to_dict`, but its items may be `Entries`. This is the one to show."""
        return self.to_dict()

    @property
    def limits(self) -> Limits:
        return Limits()

    @property
    def notices(self) -> list[str]:
        """What a person should know beside the figures."""
        return []


class OverRounds(Presented, ABC):
    """A campaign's results, round by round."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    def lazy_dict(self) -> dict[str, Any]:
        """`to_dict`, but its items may be `Entries`. This is the one to show."""
        return self.to_dict()

    @property
    @abstractmethod
    def rounds(self) -> Mapping[int, Summarised]:
        """By number, the rounds that have a result."""

    @property
    def notices(self) -> list[str]:
        return [
            f"Round {number}: {notice}"
            for number, result in self.rounds.items()
            for notice in result.notices
        ]
