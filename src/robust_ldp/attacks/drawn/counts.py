"""Users who are known only by how many hold each item: picking some, and drawing their tallies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.coins.private import PrivateCoins
from ...core.threads import BLOCK_USERS, spans
from ...protocols.histograms.frequency import Frequency
from ..push import supporting_messages
from ..universal import Contrast, Disguise, Forger

# With this variance, a count is at least 7 standard deviations from any impossible value.
_WIDE = 50
Rng = np.random.Generator


def at_random(held: Ints, count: int, rng: np.random.Generator) -> Ints:
    """How many hold each item, among `count` users who are picked without replacement."""
    total = int(held.sum())
    if count in (0, total):
        return held * (count > 0)
    if count >= len(held):
        return rng.multivariate_hypergeometric(held, count)
    users = np.sort(rng.choice(total, count, replace=False, shuffle=False))
    return np.bincount(np.searchsorted(np.cumsum(held), users, "right"), minlength=len(held))


def lowest_first(held: Ints, score: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The same for the users whose items have the lowest score. Ties are broken at random."""
    if count == held.sum():
        return held
    last = score.min()
    if held[score == last].sum() < count:
        order = np.argsort(score)
        last = score[order[np.searchsorted(np.cumsum(held[order]), count)]]
    below: Ints = held * (score < last)
    tied = at_random(held * (score == last), count - int(below.sum()), rng)
    return tied + below


def marked_among(marked: Ints, total: Ints, picked: Ints, rng: np.random.Generator) -> Ints:
    """For each item: `marked` of `total` users are marked, and so are how many of `picked`?

    That is hypergeometric, and slow to draw. Where it is wide, a rounded normal stands in for it.
    """
    share = marked / np.maximum(total, 1)
    mean = picked * share
    variance = mean * (1 - share) * (total - picked) / np.maximum(total - 1, 1)
    normal = rng.standard_normal(len(mean)).clip(-7, 7)
    drawn: Ints = np.rint(mean + np.sqrt(variance) * normal).astype(np.int64)
    if len(narrow := np.flatnonzero((variance > 0) & (variance < _WIDE))):
        few = marked[narrow]
        drawn[narrow] = rng.hypergeometric(few, total[narrow] - few, picked[narrow])
    return drawn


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
    disguise: Disguise | None = None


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


class MessageCrowd(Crowd):
    """It runs the device code, for protocols whose messages are short and need no slots.

    That costs n + d too, and keeps what binomials would lose: the items' tallies depend on each
    other. Users are in the order of their items.
    """

    def __init__(self, protocol: Frequency, held: Ints, rng: Rng) -> None:
        super().__init__(protocol, held)
        form, coins = protocol.message_format, PrivateCoins(rng)
        data = np.repeat(np.arange(len(held), dtype=np.int32), held)
        self._messages = np.empty((self.users, *form.shape), form.dtype)
        for part in spans(self.users, BLOCK_USERS):
            self._messages[part] = self._honest(data[part], coins)
        self._everybody = self._tally(self._messages)

    def _honest(self, data: Array, coins: PrivateCoins) -> Array:
        return self.protocol.simulate(data, _no_slots(len(data)), coins)

    def _tally(self, messages: Array) -> Ints:
        blocks = [messages[part] for part in spans(len(messages), 8 * BLOCK_USERS)]
        tallies = (self.protocol.tally(_no_slots(len(block)), block).sums for block in blocks)
        return sum(tallies, np.zeros_like(self.held))

    def rehearsal(self, rng: Rng) -> Self:
        return type(self)(self.protocol, self.held, rng)

    def others(self, corrupt: Corrupt, rng: Rng) -> Ints:
        # The holders of an item are all alike, so the first of them stand for the corrupt ones.
        runs = np.column_stack([corrupt.held, self.held - corrupt.held]).ravel()
        if 16 * corrupt.count > self.users:
            chosen: Array = np.repeat(np.tile([True, False], len(self.held)), runs)
        else:
            honest_before = np.cumsum(runs[1::2]) - runs[1::2]
            chosen = np.arange(corrupt.count) + np.repeat(honest_before, corrupt.held)
        return self._everybody - self._tally(self._messages[chosen])

    def claiming(self, item: int, count: int, rng: Rng) -> Ints:
        return self._tally(self._honest(np.full(count, item, np.int32), PrivateCoins(rng)))

    def supporting(self, item: int, count: int, rng: Rng) -> Ints:
        value, coins = np.array([item]), PrivateCoins(rng)
        return self._tally(supporting_messages(self.protocol, value, _no_slots(count), coins))

    def random(self, count: int, rng: Rng) -> Ints:
        return self._tally(self.protocol.random_messages(count, rng))

    def universal(
        self, plus: Array, minus: Array, rng: Rng
    ) -> tuple[Contrast, Callable[[int], Ints]]:
        forger = Forger(self.protocol, plus, minus, _no_slots(1), rng)
        return forger.contrast, lambda count: self._tally(forger.forge(_no_slots(count)))


def _no_slots(count: int) -> Ints:
    return np.broadcast_to(np.int64(0), count)
