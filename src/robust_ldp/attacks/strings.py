"""Attacks on heavy hitters: plant a string, hide one, or do whichever makes the larger error.

A string that is not returned counts as estimated at zero.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from ..core.arrays import Array, Ints
from ..core.checks import one_of
from ..protocols.shared.aggregator import Tally
from ..protocols.shared.protocol import Protocol
from ..protocols.shared.threat import NormBound, Threat
from ..protocols.strings.bounds import CHECK_WEIGHT
from ..protocols.strings.hh import HeavyHitters
from ..protocols.twin import original
from .attacker import FullView, Goal
from .push import forge_by_group, picks_groups
from .view import Forgery


class _Leverage:
    """How far one forger moves a share, at a level and among the users who check."""

    def __init__(self, view: FullView) -> None:
        protocol, n = original(view.protocol, HeavyHitters), view.population
        support, search = protocol.oracle.support, protocol.search
        # An adaptive attacker also picks users whose honest message would have gone the other way.
        displaced = 1 if view.adaptive and view.protocol.public_coins else 0
        paired = search.opposite(np.zeros(0, np.uint64)) is not None
        level, check = (
            (protocol.bounds.level_weight, CHECK_WEIGHT) if picks_groups(view) else (1, 1)
        )
        up = support.hit + displaced / (protocol.oracle.buckets - 1)
        self.level_up, self.check_up = level * up / n, check * up / n
        self.level_down = level * ((support.hit if paired else support.miss) + displaced) / n
        # Forgers who share coins raise false prefixes at one level, whose children crowd the true
        # ones out of the next.
        self.floods = not view.protocol.public_coins and not paired
        if self.floods:
            self.level_down = level * support.hit / (2 * n)
        deviation = protocol.bounds.level_deviation(n)
        self.cut = search.cut(deviation)
        self.noise = deviation * (math.sqrt(2) if paired else 1)

    def hides(self, corrupt: int) -> float:
        """The largest share that these forgers are likely to stop at one level."""
        return float(self.cut + corrupt * self.level_down - self.noise)


def _vote(view: FullView, text: str, quotas: dict[int, int], against: bool) -> Forgery:
    """Have the forgers support or oppose a string. `quotas` is by group; −1 is those who check."""
    protocol, row = original(view.protocol, HeavyHitters), view.protocol.encode([text])
    wanted = np.full(protocol.search.levels + 1, 0 if picks_groups(view) else view.corrupt)
    if picks_groups(view):
        wanted[list(quotas)] = list(quotas.values())

    def bucket(users: Ints, opposite: bool) -> Array:
        return protocol.answers(row.repeat(len(users), axis=0), users, opposite)

    def worth(data: Array, users: Ints) -> Array:
        supporting: Array = protocol.answers(data, users) == bucket(users, False)
        return np.asarray(supporting == against, np.int8)

    # Forgers on one slot also raise all else in their bucket, which would drown what they plant.
    coins = 1 if against else None
    vote = partial(bucket, opposite=against)
    return forge_by_group(view, protocol.group_of, wanted, vote, worth, coins)


def _levels_to_pass(view: FullView, text: str) -> range:
    protocol = original(view.protocol, HeavyHitters)
    return protocol.search.levels_to_pass(protocol.encode([text]).tobytes())


class _StringGoal(Goal):
    def favoured(self, truth: Any) -> tuple[Any, ...]:
        return (self.claim(truth), *self.targets)

    def with_metric(self, metric: str) -> Goal:
        one_of("metric", metric, ("linf",))
        return Distort()

    def score(self, protocol: Protocol[Any], tally: Tally, truth: Any, threat: Threat) -> float:
        found = protocol.conclude(tally, threat, {})
        return self.harm(dict(zip(found.items, found.value.tolist(), strict=True)), truth)

    def bound_from(self, in_norm: NormBound, protocol: Protocol[Any], threat: Threat) -> float:
        return in_norm("linf", threat)

    def false_data(self, view: FullView) -> Array:
        return view.protocol.encode([self.claim(view.truth)]).repeat(len(view.users), axis=0)

    @abstractmethod
    def harm(self, found: dict[str, float], truth: dict[str, float]) -> float: ...

    @abstractmethod
    def claim(self, truth: dict[str, float]) -> str:
        """The string that corrupt users pretend to hold."""


@dataclass(frozen=True)
class _OneStringGoal(_StringGoal):
    text: str

    @property
    def targets(self) -> tuple[Any, ...]:
        return (self.text,)


class Plant(_OneStringGoal):
    """Get a string returned, with as large a share as can be."""

    metric = "gain"

    def harm(self, found: dict[str, float], truth: dict[str, float]) -> float:
        return found.get(self.text, 0.0) - truth.get(self.text, 0.0)

    def certificate(self, protocol: Protocol[Any], threat: Threat) -> float:
        return protocol.gain_certificate(1, threat)

    def claim(self, truth: dict[str, float]) -> str:
        return self.text

    def forgeries(self, view: FullView) -> Iterator[Forgery]:
        """Spend what it takes to pass every level nine times in ten, and the rest on the check."""
        lever, levels = _Leverage(view), _levels_to_pass(view, self.text)
        margin = NormalDist().inv_cdf(0.9 ** (1 / len(levels))) * lever.noise
        lacking = max(lever.cut + margin - view.truth.get(self.text, 0.0), 0.0)
        each = min(math.ceil(lacking / lever.level_up), int(0.8 * view.corrupt / len(levels)))
        quotas = dict.fromkeys(levels, each) | {-1: view.corrupt - each * len(levels)}
        yield _vote(view, self.text, quotas, against=False)


class Hide(_OneStringGoal):
    """Keep a string from being returned, or else lower its share."""

    metric = "loss"

    def harm(self, found: dict[str, float], truth: dict[str, float]) -> float:
        return truth.get(self.text, 0.0) - found.get(self.text, 0.0)

    def claim(self, truth: dict[str, float]) -> str:
        return "" if self.text else " "

    def forgeries(self, view: FullView) -> Iterator[Forgery]:
        lever = _Leverage(view)
        groups: Sequence[int] = [-1]
        if view.truth.get(self.text, 0.0) <= lever.hides(view.corrupt) + lever.noise:
            groups = _levels_to_pass(view, self.text)[-2 if lever.floods else -1 :]
        quotas = dict.fromkeys(groups, view.corrupt // len(groups))
        yield _vote(view, self.text, quotas, against=True)


@dataclass(frozen=True)
class Distort(_StringGoal):
    """Make the largest error over all strings as large as can be."""

    metric = "linf"

    def harm(self, found: dict[str, float], truth: dict[str, float]) -> float:
        missed = next((share for text, share in truth.items() if text not in found), 0.0)
        return max([missed, *(abs(share - truth.get(text, 0.0)) for text, share in found.items())])

    def claim(self, truth: dict[str, float]) -> str:
        return next(iter(truth))  # the most common

    def forgeries(self, view: FullView) -> Iterator[Forgery]:
        lever = _Leverage(view)
        reach = lever.hides(view.corrupt)
        victim = next((text for text, share in view.truth.items() if share <= reach), None)
        if victim is not None and view.truth[victim] > view.corrupt * lever.check_up:
            return Hide(victim).forgeries(view)
        return Plant(self.claim(view.truth)).forgeries(view)
