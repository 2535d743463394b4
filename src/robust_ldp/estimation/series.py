"""The results of a campaign that runs in rounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..device.campaign import Campaign
from ..protocols.shared.entries import listed
from ..protocols.shared.summary import OverRounds
from .collection import FORMAT, Collection


@dataclass(frozen=True)
class RoundResult:
    about: Mapping[str, Any]
    result: Collection | None
    problem: str | None = None  # why there is no result


@dataclass(frozen=True, repr=False)
class Series(OverRounds):
    """`rounds` maps a round's number to its result, as `estimate` gives it for a single collection.

    Each round's intervals have the stated confidence on their own, and not all rounds together.
    """

    _campaign: Campaign
    _opened: int
    _results: Sequence[RoundResult]

    @property
    def rounds(self) -> dict[int, Collection]:
        return {one.about["round"]: one.result for one in self._results if one.result is not None}

    @property
    def total_epsilon(self) -> float:
        """The most that all the rounds so far have cost one device, also those not shown."""
        sample = self._campaign.sample
        most = min(self._opened, sample.each_device) if sample else self._opened
        return most * self._campaign.epsilon

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"a series has no {name!r}. Read .rounds[number], or pass round=.")

    def to_dict(self) -> dict[str, Any]:
        return dict(listed(self.lazy_dict()))

    def lazy_dict(self) -> dict[str, Any]:
        campaign, sample = self._campaign, self._campaign.sample
        return {
            "format": FORMAT,
            "campaign": campaign.id,
            "task": campaign.task.name,
            "epsilon": campaign.epsilon,
            "delta": campaign.protocol.delta,
            "rounds_opened": self._opened,
            "sample": sample and {"rounds": sample.rounds, "each_device": sample.each_device},
            "total_epsilon": self.total_epsilon,
            "rounds": [
                {
                    **one.about,
                    "problem": one.problem,
                    "estimate": None if one.result is None else one.result.lazy_dict(),
                }
                for one in self._results
            ],
        }
