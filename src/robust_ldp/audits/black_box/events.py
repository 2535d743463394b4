"""Learning an event that is far likelier for one input's messages than for another's."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, Bools, Floats
from .readings import OutputReading, as_numbers, hashable, readings

_MOST_CONDITIONS = 8
_THRESHOLDS = (0.002, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98, 0.998)
# An event is judged by bounds this many standard errors wide, as the best of many is partly luck.
_CAUTION = 4.5
# A further condition must add this much. Luck alone adds a little, and may not come again.
_WORTH_ADDING = 0.04


@dataclass(frozen=True)
class Condition:
    """A reading is one of `values` or, without those, is above `threshold`."""

    reading: OutputReading
    values: tuple[Hashable, ...] = ()
    threshold: float = 0.0
    negated: bool = False

    def holds(self, messages: Sequence[Any]) -> Bools:
        read = self.reading.of(messages)
        if not self.values:
            return np.asarray((as_numbers(read) > self.threshold) != self.negated)
        wanted = set(self.values)
        return np.array([(hashable(value) in wanted) != self.negated for value in read], bool)

    def words(self, subject: str) -> str:
        subject, no = self.reading.words(subject), "not " * self.negated
        if not self.values:
            return f"{subject} is {'at most' if self.negated else 'above'} {self.threshold:.6g}"
        names = ["absent" if value is None else repr(value)[:80] for value in self.values[:6]]
        if len(self.values) > len(names):
            names.append(f"{len(self.values) - len(names):,} more")
        listed = names[0] if len(names) == 1 else f"one of {', '.join(names[:-1])} and {names[-1]}"
        return f"{subject} is {no}{listed}"


@dataclass(frozen=True)
class Event:
    """All its conditions hold. `promise` is the ε that it seemed to show where it was learnt."""

    conditions: tuple[Condition, ...]
    promise: float
    favours_first: bool

    def among(self, messages: Sequence[Any]) -> Sequence[Any]:
        """Those for which it holds."""
        for condition in self.conditions:
            holds = condition.holds(messages)
            messages = [message for message, kept in zip(messages, holds, strict=True) if kept]
        return messages

    def words(self, subject: str) -> str:
        return " and ".join(condition.words(subject) for condition in self.conditions)


def learn(messages: Sequence[Any]) -> Event:
    """The messages of the first input are at the even places, and the second's at the odd ones.

    Conditions are proposed on the first third, and put together on the rest. So one on a clock or
    a counter has already gone stale.
    """
    start = len(messages) // 6 * 2
    proposed = [
        pair
        for reading, read in readings(messages, OutputReading())
        for pair in _conditions(reading, read, start)
    ]
    if not proposed:
        return Event((), -np.inf, favours_first=True)
    conditions = [condition for condition, _ in proposed]
    table = np.array([holds[start:] for _, holds in proposed])
    even, odd = np.ascontiguousarray(table[:, ::2]), np.ascontiguousarray(table[:, 1::2])
    events = (_grown(conditions, even, odd, True), _grown(conditions, odd, even, False))
    return max(events, key=lambda event: event.promise)


def _conditions(
    reading: OutputReading, read: Sequence[Any] | Array, start: int
) -> Iterator[tuple[Condition, Bools]]:
    """Each with the messages that it holds for."""
    numbers = as_numbers(read)
    all_numbers = not np.isnan(numbers).any()
    if len(seen := np.unique(numbers[:start][np.isfinite(numbers[:start])])) > 2:
        finite = numbers[:start][np.isfinite(numbers[:start])]
        for threshold in np.unique(np.quantile(finite, _THRESHOLDS, method="lower")).tolist():
            above = numbers > threshold
            yield Condition(reading, threshold=threshold), above
            yield Condition(reading, threshold=threshold, negated=True), ~above
    if all_numbers and len(seen) > start / 4:
        return
    # A whole message that never repeats says nothing, and is slow to compare.
    if not all_numbers and len(set(map(hashable, read[:400]))) > 0.95 * len(read[:400]):
        return
    values = read.tolist() if isinstance(read, np.ndarray) else list(map(hashable, read))
    code_of = {value: code for code, value in enumerate(dict.fromkeys(values))}
    codes = np.fromiter(map(code_of.__getitem__, values), np.int64, len(values))
    if len(code_of) == 2:
        yield from ((Condition(reading, (v,)), codes == code) for v, code in code_of.items())
    elif len(code_of) > 2:
        for chosen in _sets(Counter(values[:start:2]), Counter(values[1:start:2])):
            among = np.isin(codes, [code_of[value] for value in chosen])
            yield Condition(reading, chosen), among
            yield Condition(reading, chosen, negated=True), ~among


def _sets(even: Counter[Hashable], odd: Counter[Hashable]) -> Iterator[tuple[Hashable, ...]]:
    """For each input, the 1, 2, 4, … values that most clearly favour it, and all that do."""
    for more, less in ((even, odd), (odd, even)):
        lead = {v: (more[v] - less[v]) / (more[v] + less[v] + 2) for v in more if more[v] > less[v]}
        ranked = sorted(lead, key=lambda value: -lead[value])
        sizes = {2**power for power in range(len(ranked).bit_length())} | {len(ranked)}
        yield from (tuple(ranked[:size]) for size in sorted(sizes) if size)


def _grown(conditions: list[Condition], more: Bools, less: Bools, favours_first: bool) -> Event:
    """Add the condition that helps most, for as long as one helps."""
    runs, chosen, promise = more.shape[1], list[Condition](), -np.inf
    while len(chosen) < _MOST_CONDITIONS:
        lower = _wilson(np.count_nonzero(more, axis=1), runs, -_CAUTION)
        upper = _wilson(np.count_nonzero(less, axis=1), runs, _CAUTION)
        promises = np.log(np.maximum(lower, 1e-300) / upper)
        if promises[best := int(np.argmax(promises))] <= promise + _WORTH_ADDING:
            break
        chosen.append(conditions[best])
        promise, more, less = float(promises[best]), more[:, more[best]], less[:, less[best]]
    return Event(tuple(chosen), promise, favours_first)


def _wilson(counts: Array, runs: int, errors: float) -> Floats:
    """An end of Wilson's interval for a chance: the upper one if `errors` is positive."""
    spread = np.sqrt(counts * (runs - counts) / runs + errors**2 / 4)
    return np.asarray((counts + errors**2 / 2 + errors * spread) / (runs + errors**2))
