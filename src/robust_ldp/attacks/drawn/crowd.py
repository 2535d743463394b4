"""What a drawn game needs to know of a protocol: the laws of its honest and forged tallies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array, Ints
from ...protocols.histograms.frequency import Frequency
from ..universal import Contrast

Rng = np.random.Generator


@dataclass(frozen=True, eq=False)
class Corrupt:
    """Some users. For each item, `held` counts its holders among them, and `answers` those whose
    message would support it if their device told the truth. Only public coins make these differ."""

    held: Ints
    answers: Ints

    @property
    def count(self) -> int:
        return int(self.held.sum())


@dataclass(frozen=True, eq=False)
class Move:
    """`sent` counts, for each item, the forged messages that support it."""

    corrupt: Corrupt
    sent: Ints


class Crowd(ABC):
    """One draw of all users' honest reports. `held` counts each item's holders.

    A tally here is the number of messages that support each item.
    """

    def __init__(self, protocol: Frequency, held: Ints) -> None:
        self.protocol, self.held, self.users = protocol, held, int(held.sum())

    def corrupt(self, held: Ints, rng: Rng) -> Corrupt:
        """Users with these values, who are picked with no regard to their coins."""
        return Corrupt(held, held)

    @abstractmethod
    def rehearsal(self, rng: Rng) -> Self:
        """The same users and public coins, with new private coins."""

    @abstractmethod
    def others(self, corrupt: Corrupt, rng: Rng) -> Ints:
        """The tally of everybody else."""

    @abstractmethod
    def claiming(self, item: int, count: int, rng: Rng) -> Ints:
        """The tally of `count` honest messages for one item."""

    @abstractmethod
    def supporting(self, item: int, count: int, rng: Rng) -> Ints:
        """The same, where each is drawn again while it does not support the item."""

    @abstractmethod
    def random(self, count: int, rng: Rng) -> Ints:
        """The tally of uniformly random valid messages."""

    @abstractmethod
    def universal(
        self, plus: Array, minus: Array, rng: Rng
    ) -> tuple[Contrast, Callable[[int], Ints]]:
        """How well a message tells these items apart, and the tally of so many forgers."""
