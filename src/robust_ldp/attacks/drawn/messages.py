"""A crowd that runs the device code, for protocols whose messages are short.

That costs n + d too. It keeps what binomials would lose: the items' tallies depend on each other.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from ...core.arrays import Array, Ints
from ...core.coins.private import PrivateCoins
from ...core.threads import spans
from ...protocols.histograms.frequency import Frequency
from ..full_view import BLOCK_USERS
from ..spread import supporting_messages
from ..universal import Contrast, Forger
from .crowd import Corrupt, Crowd, Rng


class MessageCrowd(Crowd):
    """Users are in the order of their items. The protocol has no public coins, so no slots."""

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
