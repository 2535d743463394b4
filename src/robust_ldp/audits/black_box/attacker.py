"""Choosing how to attack a box: each strategy is tried on a small batch, the best on all."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...attacks.attacker import Goal
from ...attacks.goals import LinearGoal
from ...attacks.processed import Processed
from ...core.arrays import Array, Floats, Ints
from ...protocols.shared import postprocess
from .box import Calls
from .forgeries import Forge, ForgeryBuilder, Strategy
from .messages import hashable
from .probe import Probe

_SHORTLISTED = 2  # of each kind of strategy
_MIN_SHARE = 0.01  # of forgers, below which their effect in a small batch is hard to see
_SAMPLES = 20_000  # for each side
_PILOT = 2000
_MIN_REPEATS = 40  # on average, for a message's chance to be known well enough


class BoxRun:
    """All users' honest messages, on which attacks can take turns."""

    def __init__(self, calls: Calls, data: Array, goal: Goal, rng: np.random.Generator) -> None:
        self._calls, self._goal = calls, goal
        self._data = rng.permutation(data)
        self._honest = calls.messages(self._data)
        self.unattacked = postprocess.process(calls.finite(self._honest, "valid"), goal.method)
        self.refused = False  # whether the estimator has given no result for some forgery

    def victims(self, against: Floats | None) -> Ints:
        """The users in the order in which they are taken: blindly, or those who hold the most."""
        if against is None:
            return np.arange(len(self._data))
        return np.argsort(self._calls.task.along(against, self._data), kind="stable")

    def result(self, forged: Sequence[Any], against: Floats | None = None) -> Floats:
        """An attack on which the estimator raises, or gives NaN, counts as caught."""
        if not forged:
            return self.unattacked
        messages = list(self._honest)
        for user, message in zip(self.victims(against).tolist(), forged, strict=False):
            messages[user] = message
        if (value := self._calls.attempt(messages)) is None:
            self.refused = True
            return self.unattacked
        return postprocess.process(value, self._goal.method)


def directions_for(goal: LinearGoal, truth: Floats, are_shares: bool) -> Floats:
    """A box may normalize its shares, so they include those that suit post-processing."""
    starts = (Processed(goal) if are_shares else goal).starts(truth, 0 * truth)
    distinct = np.array(list({start.tobytes(): start for start in starts}.values()))
    # Of entries that are alike, those that few users hold are best to raise.
    return np.asarray(distinct - 1e-3 * truth * are_shares)


def best_strategies(
    probe: Probe, data: Array, goal: Goal, raw: LinearGoal, corrupt: int, rng: np.random.Generator
) -> tuple[Strategy, Strategy]:
    """The most harmful of all, and of those that send only what an honest device has sent."""
    task, truth = probe.calls.task, probe.calls.task.truth(data)
    builder = ForgeryBuilder(probe, directions_for(raw, truth, task.are_shares), rng)
    share = min(max(corrupt / len(data), _MIN_SHARE), 0.8)
    strategies = [*builder.replays(), *builder.builds(), *builder.edges()]
    shortlist = _shortlist(probe, strategies, raw, math.ceil(share * len(probe.batch)), rng)
    pilot, count = BoxRun(probe.calls, data, goal, rng), corrupt or math.ceil(share * len(data))
    # Only the change counts, as the pilot's own noise will not come again.
    shifts = [pilot.result(t.forge(count, rng)) - pilot.unattacked for t in shortlist]
    ranked = sorted(zip(shortlist, shifts, strict=True), key=lambda pair: -raw.harm(pair[1]))
    best = [replace(strategy, direction=raw.steepest(shift)) for strategy, shift in ranked]
    return best[0], next(strategy for strategy in best if strategy.seen)


def _shortlist(
    probe: Probe,
    strategies: Iterable[Strategy],
    goal: LinearGoal,
    count: int,
    rng: np.random.Generator,
) -> list[Strategy]:
    by_kind: dict[str, dict[bytes, tuple[float, Strategy]]] = {}
    for strategy in strategies:
        shift = probe.shift(strategy.forge(count, rng))
        harm, effect = (-math.inf, b"") if shift is None else (goal.harm(shift), shift.tobytes())
        by_kind.setdefault(strategy.description, {}).setdefault(effect, (harm, strategy))
    return [
        strategy
        for tried in by_kind.values()
        for _, strategy in sorted(tried.values(), key=lambda pair: -pair[0])[:_SHORTLISTED]
    ]


def universal_attack(
    calls: Calls, plus: Array, minus: Array, users: int, rng: np.random.Generator
) -> Forge | None:
    """Forgers draw from (r·Q₊ − Q₋)/(r − 1), where r is the largest ratio of Q₋ to Q₊.

    The laws are found by sampling, so it is None if the messages seldom repeat.
    """
    message_of: dict[Hashable, Any] = {}
    counts: list[Counter[Hashable]] = [Counter(), Counter()]
    for size in (_PILOT, _SAMPLES - _PILOT):
        for side, counted in zip((plus, minus), counts, strict=True):
            sent = calls.messages(side[np.resize(rng.permutation(len(side)), size)])
            keys = list(map(hashable, sent))
            message_of.update(zip(keys, sent, strict=True))
            counted.update(keys)
        if len(message_of) * _MIN_REPEATS > 2 * _SAMPLES:
            return None
    raised, lowered = (np.array([one[key] for key in message_of]) for one in counts)
    # A rare message's ratio is mostly luck, so a standard error is taken off each.
    ratio = max(float(np.max((lowered - np.sqrt(lowered)) / (raised + 1))), 1.001)
    law = np.maximum(ratio * raised - lowered, 0)
    balance = len(plus) / (len(plus) + len(minus))
    # Beyond this share of the users, no honest data gives such reports, so the rest play honestly.
    most_share = (1 - balance) / (ratio / (ratio - 1) - balance)
    messages, chances = list(message_of.values()), law / law.sum()

    def forge(count: int, rng: np.random.Generator) -> list[Any]:
        drawn = rng.choice(len(messages), min(count, int(most_share * users)), p=chances)
        return [messages[place] for place in drawn]

    return forge
