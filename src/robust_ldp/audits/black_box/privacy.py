"""A lower bound on a box's ε, from an event that is learnt on one sample and judged on another.

docs/black-box.md has the argument. Nothing that is chosen here looks at the sample that judges.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.threads import spans
from ..measured_epsilon import MeasuredEpsilon, lower_bound
from .box import Calls
from .events import Event, learn
from .readings import parts_of

# Runs for each input: to pick pairs, to learn their events, and to judge the best one.
RUNS = 1500, 12_000, 100_000
_MOST_INPUTS, _FINALISTS = 24, 3
_SECONDS = 12  # a slower box gets fewer runs
_MOST_NUMBERS = 20_000_000  # that are held at once
_LEAST_CONFIDENCE = 0.99  # as a finding is an accusation

_Observer = Callable[[Array], Sequence[Any]]


@dataclass(frozen=True)
class _Test:
    """Two inputs, and an event in what `observe` makes of their messages."""

    pair: Array
    observe: _Observer
    subject: str
    event: Event
    runs: int


def measure_epsilon(
    calls: Calls, stated: float, delta: float, confidence: float, rng: np.random.Generator
) -> MeasuredEpsilon:
    confidence = max(confidence, _LEAST_CONFIDENCE)
    test = _on_messages(calls, rng)
    # Where a message holds a hash's seed, only the estimator can tell which items it supports.
    if test.event.promise < stated / 2 and (other := _on_estimates(calls, test.pair, rng)):
        test = max(test, other, key=lambda one: one.event.promise)
    pair = test.pair if test.event.favours_first else test.pair[::-1]
    more, less, example = 0, 0, None
    for part in spans(test.runs, 2000):
        observed = _in_turns(test.observe, pair, part.stop - part.start, rng)
        first, second = (test.event.among(observed[side::2]) for side in (0, 1))
        more, less = more + len(first), less + len(second)
        example = example or (repr(first[0])[:400] if first else None)
    return MeasuredEpsilon(
        value=lower_bound(more, less, test.runs, confidence, delta),
        stated=stated,
        confidence=confidence,
        inputs=(calls.task.name(pair[0]), calls.task.name(pair[1])),
        event=test.event.words(test.subject) or "anything is sent",
        example=example,
        counts=(more, less),
        runs=test.runs,
    )


def _in_turns(observe: _Observer, pair: Array, runs: int, rng: np.random.Generator) -> list[Any]:
    """The first input's observations at the even places, and the second's at the odd ones.

    A coin decides which of each two calls is for which input. So a counter or a clock in a message
    gives nothing away, and the list still runs from early to late.
    """
    order = np.arange(2 * runs) ^ rng.integers(2, size=runs).repeat(2)
    observed = observe(pair[order % 2])
    return [observed[call] for call in np.argsort(order).tolist()]


def _affordable(observe: _Observer, pair: Array, calls: int) -> float:
    """The share of these calls that there is time for. It is a power of two, and seldom wavers."""

    def pilot() -> float:
        start = time.perf_counter()
        observe(pair.repeat(25, axis=0))
        return (time.perf_counter() - start) / 50

    # The code may compile itself first, and any one pilot may meet a pause.
    seconds = min(pilot() for _ in range(5)) * calls
    return float(2.0 ** -math.ceil(math.log2(max(seconds / _SECONDS, 1))))


def _on_messages(calls: Calls, rng: np.random.Generator) -> _Test:
    screening, learning, judging = RUNS
    pair = calls.task.unlike(2, rng)[:2]
    total = 2 * (_MOST_INPUTS * screening + _FINALISTS * learning + judging)
    share = _affordable(calls.messages, pair, total)
    parts = parts_of(calls.messages(pair)[0])
    room = max(_MOST_NUMBERS // (2 * (1 if parts is None else len(parts) + 1)), 300)
    screening, learning = min(screening, room), min(max(int(share * learning), screening), room)

    inputs = calls.task.unlike(max(int(_MOST_INPUTS * share), 2), rng)
    pairs = [inputs]
    if len(inputs) > 2:
        pairs = _most_unlike(calls, inputs, screening, rng)[: _FINALISTS if share > 0.4 else 1]
    events = [learn(_in_turns(calls.messages, pair, learning, rng)) for pair in pairs]
    best = int(np.argmax([event.promise for event in events]))
    runs = max(int(share * judging), 2 * screening)
    return _Test(pairs[best], calls.messages, "the message", events[best], runs)


def _most_unlike(calls: Calls, inputs: Array, runs: int, rng: np.random.Generator) -> list[Array]:
    """Each input with the next, and the last with the first. The most promising come first."""
    pairs = [inputs[[place - 1, place]] for place in range(len(inputs))]
    promises = [learn(_in_turns(calls.messages, pair, runs, rng)).promise for pair in pairs]
    return [pairs[place] for place in np.argsort(promises)[::-1]]


def _on_estimates(calls: Calls, pair: Array, rng: np.random.Generator) -> _Test | None:
    """Any fixed function of a message is as private as the message, and so is its lone estimate."""
    screening, learning, judging = RUNS
    direction = calls.task.truth(pair[:1]) - calls.task.truth(pair[1:])

    def lean(message: Any) -> float | None:
        alone = calls.attempt([message])
        return None if alone is None else round(float(direction @ alone), 9)

    def observe(data: Array) -> list[float | None]:
        return list(map(lean, calls.messages(data)))

    if len(set(_in_turns(observe, pair, 100, rng))) < 2:
        return None
    share = _affordable(observe, pair, 4 * (learning + judging))
    event = learn(_in_turns(observe, pair, max(int(share * learning), screening), rng))
    first, second = map(calls.task.name, pair)
    subject = f"how much its estimator, given only that message, favours {first} over {second}"
    return _Test(pair, observe, subject, event, max(int(share * judging), 2 * screening))
