"""Choosing how to attack a box: all tactics are tried in a small crowd, and the best rehearsed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...attacks.attacker import Goal
from ...attacks.goals import LinearGoal
from ...attacks.processed import Processed
from ...core.arrays import Array, Floats, Ints
from ...core.checks import InputError
from ...protocols.shared import postprocess
from .box import Calls
from .forgeries import ForgeryBuilder, Tactic
from .probe import Probe

_REHEARSED = 2  # of each kind of tactic
_LEAST_SHARE = 0.01  # of forgers, below which their effect in a small crowd is hard to see


@dataclass(frozen=True)
class Aim:
    """A tactic, with the direction in which it moves the estimate."""

    tactic: Tactic
    direction: Floats


class BoxRun:
    """All users' honest messages, on which attacks can take turns."""

    def __init__(self, calls: Calls, data: Array, goal: Goal, rng: np.random.Generator) -> None:
        self._calls, self._goal = calls, goal
        self._data = rng.permutation(data)
        self._honest = calls.messages(self._data)
        unharmed = calls.estimate(self._honest)
        if not np.isfinite(unharmed).all():
            raise InputError(f"{calls.box.name}'s estimate is NaN or infinite on valid messages.")
        self.unharmed = postprocess.process(unharmed, goal.method)
        self.refused = False  # whether the estimator has given no result for some forgery

    def victims(self, against: Floats | None) -> Ints:
        """The users in the order in which they are taken: blindly, or those who hold the most."""
        if against is None:
            return np.arange(len(self._data))
        return np.argsort(self._calls.task.along(against, self._data), kind="stable")

    def result(self, forged: Sequence[Any], against: Floats | None = None) -> Floats:
        """An attack on which the estimator raises, or gives NaN, counts as caught."""
        if not forged:
            return self.unharmed
        messages = list(self._honest)
        for user, message in zip(self.victims(against).tolist(), forged, strict=False):
            messages[user] = message
        if (value := self._calls.attempt(messages)) is None:
            self.refused = True
            return self.unharmed
        return postprocess.process(value, self._goal.method)


def directions_for(goal: LinearGoal, truth: Floats, are_shares: bool) -> Floats:
    """A box may normalize its shares, so they include those that suit post-processing."""
    starts = (Processed(goal) if are_shares else goal).starts(truth, 0 * truth)
    distinct = np.array(list({start.tobytes(): start for start in starts}.values()))
    # Of entries that are alike, those that few users hold are best to raise.
    return np.asarray(distinct - 1e-3 * truth * are_shares)


def best_aims(
    probe: Probe, data: Array, goal: Goal, raw: LinearGoal, corrupt: int, rng: np.random.Generator
) -> tuple[Aim, Aim]:
    """The most harmful of all, and of those that send only what an honest device has sent."""
    task, truth = probe.calls.task, probe.calls.task.truth(data)
    builder = ForgeryBuilder(probe, directions_for(raw, truth, task.are_shares), rng)
    share = min(max(corrupt / len(data), _LEAST_SHARE), 0.8)
    tactics = [*builder.replays(), *builder.builds(), *builder.edges()]
    finalists = _finalists(probe, tactics, raw, math.ceil(share * len(probe.crowd)), rng)
    rehearsal, count = BoxRun(probe.calls, data, goal, rng), corrupt or math.ceil(share * len(data))
    # Only the change counts, as the rehearsal's own noise will not come again.
    shifts = [rehearsal.result(t.forge(count, rng)) - rehearsal.unharmed for t in finalists]
    ranked = sorted(zip(finalists, shifts, strict=True), key=lambda pair: -raw.harm(pair[1]))
    aims = [Aim(tactic, raw.steepest(shift)) for tactic, shift in ranked]
    return aims[0], next(aim for aim in aims if aim.tactic.seen)


def _finalists(
    probe: Probe, tactics: Iterable[Tactic], goal: LinearGoal, count: int, rng: np.random.Generator
) -> list[Tactic]:
    by_kind: dict[str, dict[bytes, tuple[float, Tactic]]] = {}
    for tactic in tactics:
        shift = probe.shift(tactic.forge(count, rng))
        harm, effect = (-math.inf, b"") if shift is None else (goal.harm(shift), shift.tobytes())
        by_kind.setdefault(tactic.words, {}).setdefault(effect, (harm, tactic))
    return [
        tactic
        for tried in by_kind.values()
        for _, tactic in sorted(tried.values(), key=lambda pair: -pair[0])[:_REHEARSED]
    ]
