"""Crowds in which each item's tally is drawn on its own, as a sum of two binomials."""

import copy
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Self

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...protocols.histograms.frequency import Frequency
from ...protocols.histograms.hst import Histogram
from ..push import DRAWS
from ..universal import Contrast, sampled_messages
from .counts import Corrupt, Crowd, Rng, marked_among

# A count's law is kept at no more than this many points.
_POINTS = 200


class BinomialCrowd(Crowd):
    """Each item's tally has its exact law. So has the whole, where supports are independent."""

    def __init__(self, protocol: Frequency, held: Ints, rng: Rng) -> None:
        super().__init__(protocol, held)
        self._own, self._other = float(protocol.support.own), float(protocol.support.other)
        self.answers = self._draw_answers(rng)
        self._draw_messages(rng)

    def _draw_answers(self, rng: Rng) -> Ints:
        return self.held

    @property
    def _stray(self) -> float:
        """The chance that a message supports an item which the true answer does not."""
        return self._other

    def _draw_messages(self, rng: Rng) -> None:
        self._kept = rng.binomial(self.answers, self._own)
        self._strayed = rng.binomial(self.users - self.answers, self._stray)

    def rehearsal(self, rng: Rng) -> Self:
        other = copy.copy(self)
        other._draw_messages(rng)  # noqa: SLF001
        return other

    def others(self, corrupt: Corrupt, rng: Rng) -> Ints:
        tally = self._kept + self._strayed
        if count := corrupt.count:
            tally -= marked_among(self._kept, self.answers, corrupt.answers, rng)
            rest = self.users - self.answers
            tally -= marked_among(self._strayed, rest, count - corrupt.answers, rng)
        return tally

    def claiming(self, item: int, count: int, rng: Rng) -> Ints:
        return self._favouring(item, self._own, count, rng)

    def supporting(self, item: int, count: int, rng: Rng) -> Ints:
        return self._favouring(item, 1 - (1 - self._own) ** DRAWS, count, rng)

    def _favouring(self, item: int, chance: float, count: int, rng: Rng) -> Ints:
        fewest, most = self.protocol.support_sizes
        other = (most - chance) / (len(self.held) - 1) if fewest == most else self._other
        tally = rng.binomial(count, other, len(self.held))
        tally[item] = rng.binomial(count, chance)
        return tally

    def random(self, count: int, rng: Rng) -> Ints:
        return rng.binomial(count, self.protocol.random_support_chance, len(self.held))

    def universal(
        self, plus: Array, minus: Array, rng: Rng
    ) -> tuple[Contrast, Callable[[int], Ints]]:
        draws, delta = self._messages_seen
        odds = widest_odds(self.protocol, len(plus), draws, rng)
        contrast = Contrast.of_odds(self.protocol, odds, delta)
        # The forging law is a signed mixture of honest laws, and so is each chance of support.
        chances, lift = np.full(len(self.held), self._other), self._own - self._other
        chances[plus] += lift * contrast.weight / len(plus)
        chances[minus] -= lift * (contrast.weight - 1) / len(minus)
        return contrast, lambda count: rng.binomial(count, np.clip(chances, 0, 1))

    @property
    def _messages_seen(self) -> tuple[int, float]:
        """Among how many messages the universal attack finds its ε′, and the δ that this leaves."""
        each = sampled_messages(len(self.held))
        return 2 * each, 1 / each


class HashedCrowd(BinomialCrowd):
    """For `Histogram`. An answer is a bucket, and supports each other item once in `buckets`."""

    protocol: Histogram

    def _draw_answers(self, rng: Rng) -> Ints:
        return self.held + rng.binomial(self.users - self.held, self._other)

    @property
    def _stray(self) -> float:
        return (1 - self._own) / (self.protocol.buckets - 1)

    def corrupt(self, held: Ints, rng: Rng) -> Corrupt:
        collisions, rest = self.answers - self.held, self.users - self.held
        return Corrupt(held, held + marked_among(collisions, rest, held.sum() - held, rng))

    def expected(self, answers: Ints, users: int) -> Floats:
        """The summed contributions of users with these answers, expected given the public coins."""
        g = self.protocol.buckets
        return (answers * g - users) / (g - 1)

    @property
    def _messages_seen(self) -> tuple[int, float]:
        # Every bucket of every user counts, but two buckets mirror each other.
        g = self.protocol.buckets
        return self.users * (g if g > 2 else 1), 0.0


def widest_odds(protocol: Frequency, half: int, draws: int, rng: np.random.Generator) -> float:
    """The largest likelihood ratio, either way, among this many messages, without making any.

    A message's ratio depends only on how many items it supports in each half of the domain. One of
    those has `half` items.
    """
    log_odds, chance_above = _law(protocol, half)
    # The largest of k draws is exceeded with the chance 1 − U^(1/k), for a uniform U.
    exceeded = -math.expm1(-rng.standard_exponential() / draws)
    return math.exp(log_odds[np.searchsorted(chance_above[:-1], exceeded)])


@lru_cache(maxsize=32)
def _law(protocol: Frequency, half: int) -> tuple[Floats, Floats]:
    """The absolute log ratios, largest first, and the chance of each or a larger one."""
    rest, (fewest, most) = protocol.size - half, protocol.support_sizes
    if fewest == most:
        counts = np.arange(max(most - rest, 0), min(most, half) + 1)
        logs = _log_choices(half)[counts] + _log_choices(rest)[most - counts]
        inside, chance = _thinned(counts, logs)
        outside = most - inside
    else:
        other = float(protocol.support.other)
        (inside, first), (outside, second) = _binomial(half, other), _binomial(rest, other)
        inside, chance = inside[:, None], np.outer(first, second)
    plus = protocol.overlap_likelihood(inside, half)
    minus = protocol.overlap_likelihood(outside, rest)
    if not protocol.public_coins:  # the messages are honest ones, for either half
        chance = chance * (plus + minus)
    log_odds = np.abs(np.log(plus / minus)).ravel()
    order = np.argsort(-log_odds)
    return log_odds[order], np.cumsum(chance.ravel()[order]) / chance.sum()


def _binomial(trials: int, chance: float) -> tuple[Floats, Floats]:
    counts = np.arange(trials + 1.0)
    return _thinned(counts, _log_choices(trials) + counts * math.log(chance / (1 - chance)))


def _log_choices(total: int) -> Floats:
    """ln of (total choose k), for each k."""
    k = np.arange(1, total + 1)
    return np.concatenate([[0.0], np.cumsum(np.log((total + 1 - k) / k))])


def _thinned(counts: Array, logs: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced counts among those that are not far too rare, and their relative chances."""
    likely = np.flatnonzero(logs > logs.max() - 50)
    kept = likely[:: -(-len(likely) // _POINTS)]
    return counts[kept], np.exp(logs[kept] - logs.max())
