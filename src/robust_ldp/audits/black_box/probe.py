"""Experiments on a box's estimator: what it makes of one message, and of a crowd with forgers."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats
from ...core.checks import InputError
from .box import Calls

_CROWD = 3000
_SECONDS = 4  # for one series of experiments
_FEWEST_TRIES, _MOST_TRIES = 64, 8192


class Probe:
    """`crowd` has the honest messages of some of the audited users, and `usual` their estimate."""

    def __init__(self, calls: Calls, data: Array) -> None:
        self.calls, name = calls, calls.box.name
        self.crowd = calls.messages(data[:_CROWD])
        self.usual = calls.estimate(self.crowd)
        if not np.isfinite(self.usual).all():
            raise InputError(f"{name}'s estimate is NaN or infinite on honest messages.")
        counted = len(self.crowd) > 100 and abs(self.usual.sum() / len(self.crowd) - 1) < 0.9
        if counted and calls.task.are_shares:
            raise InputError(f"{name}'s estimate gives counts. Divide by the number of messages.")
        self._check_has_no_memory(data)
        # An estimator may refuse a small batch, or call all of it noise.
        for size in (0, 30, 300, _CROWD):
            self._company, start = self.crowd[:size], time.perf_counter()
            results = [self.response(message) for message in self.crowd[-20:]]
            if len({result.tobytes() for result in results if result is not None}) > 1:
                break
        affordable = _SECONDS * len(results) / (time.perf_counter() - start)
        # How many calls of `response` a series can have. It is a power of two, and seldom wavers.
        self.tries = min(
            max(2 ** math.floor(math.log2(affordable + 1)), _FEWEST_TRIES), _MOST_TRIES
        )

    def _check_has_no_memory(self, data: Array) -> None:
        """The crowd must give about the same again, after a very different batch."""
        task = self.calls.task
        ways = task.unlike(2, np.random.default_rng(0))[:2, None]
        lie = max(ways, key=lambda way: float(np.abs(task.truth(way) - self.usual).sum()))
        lie = lie.repeat(len(self.crowd), axis=0)
        other, again = map(self.calls.attempt, (self.calls.messages(lie), self.crowd))
        apart = np.abs(task.truth(lie) - task.truth(data)).sum()
        if other is not None:
            apart = max(apart, np.abs(other - self.usual).sum())
        if again is None or np.abs(again - self.usual).sum() > apart / 5 + 1e-9:
            raise InputError(
                f"{self.calls.box.name}'s estimate gives another result for the same messages. It "
                "must start afresh on each call, so make its server or its totals inside it."
            )

    def response(self, message: Any) -> Floats | None:
        """The estimate for this message, in as little company as the estimator needs."""
        return self.calls.attempt([*self._company, *[message] * (1 + len(self._company) // 10)])

    def shift(self, forged: Sequence[Any]) -> Floats | None:
        """How far the crowd's estimate moves if these messages replace some of its own."""
        result = self.calls.attempt([*forged, *self.crowd[len(forged) :]])
        return None if result is None else result - self.usual
