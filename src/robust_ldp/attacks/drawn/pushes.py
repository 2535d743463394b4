"""Pushes by users who are known only by how many of them hold each item."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints
from ...protocols.histograms.custom import Baseline
from ...protocols.shared.aggregator import Tally
from ...protocols.twin import original
from ..directions import Harm, Push, Pushers
from .counts import Corrupt, Crowd, Move, Rng, lowest_first


class DrawnPush(Push):
    @property
    @abstractmethod
    def move(self) -> Move: ...


class DrawnPushers(Pushers[DrawnPush]):
    """`count` forgers: the users `among` or, if that is None, any of the crowd.

    `seen` is the summed error of the reports that the attacker has read.
    """

    def __init__(
        self, crowd: Crowd, among: Corrupt | None, count: int, seen: Floats, rng: Rng
    ) -> None:
        self.crowd, self.among, self.count, self.rng = crowd, among, count, rng
        self.held = crowd.held if among is None else among.held
        self.users = int(self.held.sum())
        self.own = self.held.astype(np.float64)
        # A push's error starts from `base`. Only public coins make the drift differ from it.
        self.drift = self.base = seen

    def push(self, direction: Floats, first: bool = False) -> DrawnPush:
        return _SharedPush(self, direction)

    def prefer_rare(self, direction: Floats) -> Floats:
        return direction - 1e-6 / self.users * self.own

    def lie(self, goal: Harm) -> int:
        """The item that does most harm if all these users claim it."""
        ways = goal.starts(self.own, 0 * self.own)
        items = dict.fromkeys(int(np.argmax(self.prefer_rare(way))) for way in ways)
        return max(items, key=lambda item: goal.harm(self._claiming(item, self.users)))

    def _claiming(self, item: int, liars: int) -> Floats:
        error = -liars / self.users * self.own
        error[item] += liars
        return error

    def error_of_lying(self, goal: Harm) -> Floats:
        left = 1 - self.count / self.users if self.among is None else 1
        return left * self.base + self._claiming(self.lie(goal), self.count)

    def pick(self, direction: Floats) -> Corrupt:
        """Without public coins, those gain most whose own items lie least along the direction."""
        if self.among is not None:
            return self.among
        held = lowest_first(self.held, direction, self.count, self.rng)
        return self.crowd.corrupt(held, self.rng)

    def contributions(self, sent: Ints) -> Floats:
        return self.crowd.protocol.contributions(Tally(sent, self.count))


class _SharedPush(DrawnPush):
    """All forgers send the one message that goes furthest, which the protocol's own code finds."""

    shared = True

    def __init__(self, pushers: DrawnPushers, direction: Floats) -> None:
        self._pushers, self.direction = pushers, direction
        protocol = original(pushers.crowd.protocol, Baseline)
        message = protocol.furthest_message(pushers.prefer_rare(direction))
        self._move = Move(pushers.pick(direction), pushers.count * protocol.supports(message)[0])
        self.along = float(direction @ self.error)

    @property
    def move(self) -> Move:
        return self._move

    @cached_property
    def error(self) -> Floats:
        forged = self._pushers.contributions(self._move.sent)
        return self._pushers.base + forged - self._move.corrupt.held
