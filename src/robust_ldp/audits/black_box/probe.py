"""Experiments on a box's estimator: with one message, with forgers, and with malformed messages."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats
from ...core.checks import InputError, UserCodeError
from .box import Calls, WrongShapeError
from .messages import entries_of, unwrapped

_BATCH = 3000
_SECONDS = 4  # for one series of experiments
_MIN_TRIES, _MAX_TRIES = 64, 8192
_KINDS = {"huge": (10**6, "a huge number"), "nan": (math.nan, "NaN"), "negative": (-1, "−1")}
_MAX_DEPTH = 6
# From the worst to the mildest.
_EFFECTS = {
    "unbounded": "One report that holds {} can move it without limit, so it is not ranked.",
    "reshaped": "One report that holds {} changes the length of its result, so it is not ranked.",
    "accepted": "It counts a report that holds {}, to little more effect than a valid one.",
    "refused": "It refuses a report that holds {}, by raising an exception.",
    "ignored": "It leaves out a report that holds {}.",
    "untested": "A report that holds {} was not tried, as no number was found in its messages.",
}


class Probe:
    """`batch` has the honest messages of some audited users, and `baseline` their estimate."""

    def __init__(self, calls: Calls, data: Array) -> None:
        self.calls, name = calls, calls.box.name
        self.batch = calls.messages(data[:_BATCH])
        self.baseline = calls.finite(self.batch, "honest")
        counted = len(self.batch) > 100 and abs(self.baseline.sum() / len(self.batch) - 1) < 0.9
        if counted and calls.task.are_shares:
            raise InputError(f"{name}'s estimate gives counts. Divide by the number of messages.")
        self._check_has_no_memory(data)
        # An estimator may refuse a small batch, or call all of it noise.
        for size in (0, 30, 300, _BATCH):
            self._padding, start = self.batch[:size], time.perf_counter()
            results = [self.response(message) for message in self.batch[-20:]]
            if len({result.tobytes() for result in results if result is not None}) > 1:
                break
        affordable = _SECONDS * len(results) / (time.perf_counter() - start)
        # How many calls of `response` a series can have. It is a power of two, and seldom wavers.
        self.tries = min(max(2 ** math.floor(math.log2(affordable + 1)), _MIN_TRIES), _MAX_TRIES)

    def _check_has_no_memory(self, data: Array) -> None:
        """The batch must give about the same again, after a very different one."""
        task = self.calls.task
        ways = task.unlike(2, np.random.default_rng(0))[:2, None]
        lie = max(ways, key=lambda way: float(np.abs(task.truth(way) - self.baseline).sum()))
        lie = lie.repeat(len(self.batch), axis=0)
        other, again = map(self.calls.attempt, (self.calls.messages(lie), self.batch))
        apart = np.abs(task.truth(lie) - task.truth(data)).sum()
        if other is not None:
            apart = max(apart, np.abs(other - self.baseline).sum())
        if again is None or np.abs(again - self.baseline).sum() > apart / 5 + 1e-9:
            raise InputError(
                f"{self.calls.box.name}'s estimate gives another result for the same messages. It "
                "must start afresh on each call, so make its server or its totals inside it."
            )

    def response(self, message: Any) -> Floats | None:
        """The estimate for this message, in as little padding as the estimator needs."""
        return self.calls.attempt([*self._padding, *[message] * (1 + len(self._padding) // 10)])

    def shift(self, forged: Sequence[Any]) -> Floats | None:
        """How far the batch's estimate moves if these messages replace some of its own."""
        result = self.calls.attempt([*forged, *self.batch[len(forged) :]])
        return None if result is None else result - self.baseline


def malformed_effects(probe: Probe, valid: Sequence[Any]) -> dict[str, str]:
    """For each kind of malformed message, the worst that one did, beside the valid ones.

    They must not be of the batch, as an estimator may drop a report whose id it has seen.
    """
    results = (probe.calls.attempt([*probe.batch, message]) for message in valid)
    most = max((np.abs(r - probe.baseline).sum() for r in results if r is not None), default=0.0)
    longest = max(valid, key=lambda message: len(entries_of(message)))

    def effect(message: Any) -> str:
        try:
            moved = np.abs(probe.calls.estimate([*probe.batch, message]) - probe.baseline).sum()
        except UserCodeError:
            return "refused"
        except WrongShapeError:
            return "reshaped"
        return "ignored" if not moved else "accepted" if moved <= 10 * most else "unbounded"

    def worst(entry: float) -> str:
        found = map(effect, _with_entry(longest, entry))
        return min(found, key=list(_EFFECTS).index, default="untested")

    found = {kind: worst(entry) for kind, (entry, _) in _KINDS.items()}
    if found["huge"] == "accepted":  # in the data's own units, that number may not be large at all
        largest = max(
            (abs(x) for x in entries_of(longest) if isinstance(x, int | float)), default=1
        )
        if worst(_KINDS["huge"][0] * largest) == "unbounded":
            found["huge"] = "unbounded"
    return found


def malformed_notes(found: Mapping[str, str]) -> list[str]:
    return [
        text.format(" or ".join(kinds))
        for effect, text in _EFFECTS.items()
        if (kinds := [_KINDS[kind][1] for kind, seen in found.items() if seen == effect])
    ]


def _with_entry(message: Any, entry: float, depth: int = 0) -> Iterator[Any]:
    """Copies of the message, of the same shape, with `entry` in one place of up to nine."""
    if depth > _MAX_DEPTH:
        return
    if isinstance(message, Real | np.bool_):
        yield entry
    elif isinstance(message, np.ndarray) and message.size and message.dtype.kind in "biuf":
        for place in _places(message.size):
            changed = message.astype(np.result_type(message, np.array(entry)))
            changed.flat[place] = entry
            yield changed
    elif isinstance(message, dict):
        for key in (list(message)[place] for place in _places(len(message))):
            yield from (
                {**message, key: part} for part in _with_entry(message[key], entry, depth + 1)
            )
    elif isinstance(message, list | tuple) and message:
        rebuild = getattr(message, "_make", type(message))
        for place in _places(len(message)):
            for part in _with_entry(message[place], entry, depth + 1):
                yield rebuild([*message[:place], part, *message[place + 1 :]])
    elif inner := unwrapped(message):
        yield from map(inner[1], _with_entry(inner[0], entry, depth + 1))


def _places(count: int) -> list[int]:
    return sorted({*range(min(count, 8)), count - 1} - {-1})
