"""The paper's attack on every protocol (§3 and §4), which no aggregator or detector can notice.

Take two sets of values, whose message laws Q₊ and Q₋ are at most e^ε′ apart. Forgers send from
(e^ε′·Q₊ − Q₋)/(e^ε′ − 1). To the server that is honest data, with more of the first set.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, Ints
from ..core.bounds.lower import decompose, least_epsilon
from ..core.coins.private import PrivateCoins
from ..core.threads import spans, thread_blocks, thread_map
from ..protocols.shared.protocol import Protocol
from .value_sets import ValueSets
from .view import Forgery

_SAMPLES = 1 << 15
# Below this ε′ the two laws are as good as equal, and rejection would seldom accept.
_LEAST_EPSILON = 1e-3


@dataclass(frozen=True, eq=False)
class Disguise:
    """What the universal attack did, and what it passes for.

    `raised` lists the half H, or the one value, that `forgers` users favoured, and (`epsilon`,
    `delta`) says how well a message tells that from the rest. Each user's message then has the law
    that it would have if all were honest and the truth were `mistaken_for`, which is `distance`
    from the real one. Both are None if no such data exists. On uniform data that is P(H, `mu`).
    """

    raised: list[Any]
    epsilon: float
    delta: float
    forgers: int
    mu: float
    mistaken_for: Any
    distance: float | None


@dataclass(frozen=True, eq=False)
class DisguisedForgery(Forgery):
    disguise: Disguise | None = None


@dataclass(frozen=True)
class Contrast:
    """How well a message tells two sets of values apart. `leak` is the part of δ that does."""

    epsilon: float
    delta: float
    leak: float = 0.0

    @classmethod
    def of_odds(cls, protocol: Protocol[Any], odds: float, delta: float) -> "Contrast":
        return cls(max(math.log(odds), min(_LEAST_EPSILON, protocol.epsilon)), delta)

    @property
    def weight(self) -> float:
        """One forger counts as this many users on the plus side, less one fewer on the other."""
        return (1 + 1 / (self.leak + (1 - self.leak) * math.tanh(self.epsilon / 2))) / 2

    def most_forgers(self, sets: ValueSets, users: int) -> int:
        """Past μ = 1 no data gives such reports, so further forgers play honestly."""
        return int((1 - sets.balance) / (self.weight - sets.balance) * users)

    def disguise(self, sets: ValueSets, forgers: int, users: int) -> Disguise:
        share = forgers / users
        mistaken_for = sets.mistaken_for(share, self.weight)
        return Disguise(
            raised=sets.names,
            epsilon=self.epsilon,
            delta=self.delta,
            forgers=forgers,
            mu=2 * (share * self.weight + (1 - share) * sets.balance) - 1,
            mistaken_for=mistaken_for,
            distance=None if mistaken_for is None else sets.distance(mistaken_for),
        )


def sampled_messages(values: int) -> int:
    """Where messages are too many to list, this many for each set of values stand for them.

    One more draw exceeds the largest ratio of k with a chance of at most 1/k, so the few extreme
    messages go into δ.
    """
    return max(min(_SAMPLES, 2**25 // values), 1024)


class Forger:
    """Draws from the forging law for uniform values from `plus`, against those from `minus`."""

    def __init__(
        self,
        protocol: Protocol[Any],
        plus: Array,
        minus: Array,
        users: Ints,
        rng: np.random.Generator,
    ) -> None:
        self._protocol, self._plus, self._minus, self._rng = protocol, plus, minus, rng
        self._coins = PrivateCoins(rng)
        self.law, delta = None, protocol.delta
        listed, other = protocol.message_law(plus), protocol.message_law(minus)
        if listed is not None and other is not None:
            epsilon = max(least_epsilon(listed, other, delta), 1e-9)
            leak = min(delta, float(np.abs(listed - other).sum()) / 2)
            self.contrast = Contrast(epsilon, delta, leak)
            self.law = decompose(listed, other, epsilon, delta).said_plus
            return
        widest = thread_map(
            lambda part: protocol.widest_odds(plus, minus, users[part]), thread_blocks(len(users))
        )
        odds = max(filter(None, widest), default=None)
        if odds is None:
            some = np.arange(sampled_messages(len(plus) + len(minus)))
            ratios = [self._odds(some, self._honest(side, some)) for side in (plus, minus)]
            odds, delta = float(np.exp(np.abs(np.log(ratios)).max())), 1 / len(some)
        self.contrast = Contrast.of_odds(protocol, odds, delta)

    def forge(self, users: Ints) -> Array:
        form = self._protocol.message_format
        if self.law is not None:
            drawn = self._rng.choice(len(self.law), len(users), p=self.law / self.law.sum())
            return drawn.astype(form.dtype)
        # By rejection: an honest message for `plus` is kept with the chance 1 − Q₋/(e^ε′·Q₊).
        messages = np.empty((len(users), *form.shape), form.dtype)
        epsilon = self.contrast.epsilon
        tries = min(math.ceil(-1 / math.expm1(-epsilon)), 1 << 20)
        for part in spans(len(users), (1 << 20) // tries):
            pending = np.arange(part.start, part.stop)
            while len(pending):
                places = np.repeat(pending, tries)
                drawn = self._honest(self._plus, users[places])
                odds = math.exp(epsilon) * self._odds(users[places], drawn)
                kept = self._rng.random(len(places)) * odds < odds - 1
                messages[places[kept]] = drawn[kept]
                pending = pending[~kept.reshape(-1, tries).any(axis=1)]
        return messages

    def _honest(self, side: Array, users: Ints) -> Array:
        data = side[self._rng.integers(len(side), size=len(users))]
        return self._protocol.simulate(data, users, self._coins)

    def _odds(self, users: Ints, messages: Array) -> Array:
        return self._protocol.odds(self._plus, self._minus, users, messages)
