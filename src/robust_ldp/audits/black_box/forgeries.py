"""Ways to forge a box's messages. Which of them does most harm is for an experiment to say."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats
from .edge import EdgeSearch
from .entries import ByPlace, Layout, entries_of, layouts
from .probe import Probe
from .readings import hashable

_MOST_ENTRIES = 4_000_000  # of all the messages that are looked at


@dataclass(frozen=True, eq=False)
class Tactic:
    """`forge` makes any number of messages. With `seen`, an honest device has sent each of them."""

    words: str
    forge: Callable[[int, np.random.Generator], list[Any]]
    seen: bool


def _among(messages: Sequence[Any], count: int, rng: np.random.Generator) -> list[Any]:
    """They repeat only once all have been sent."""
    return [messages[place] for place in np.resize(rng.permutation(len(messages)), count).tolist()]


class ForgeryBuilder:
    """It watches the device on the inputs that go furthest along each of `directions`."""

    def __init__(self, probe: Probe, directions: Floats, rng: np.random.Generator) -> None:
        self._probe, self._directions, task = probe, directions, probe.calls.task
        size = max(len(entries_of(probe.crowd[0])), task.entries)
        count = min(probe.tries, max(_MOST_ENTRIES // size, 256))
        aimed = np.concatenate([task.furthest(direction) for direction in directions])
        inputs = [aimed[np.arange(count // 2) % len(aimed)], task.random(count // 2, rng)]
        self._pool = probe.calls.messages(np.concatenate(inputs))
        self._distinct = list({hashable(message): message for message in self._pool}.values())

    def _pushes(self, message: Any) -> Floats:
        """How far it goes along each direction; −∞ if the estimator refuses it."""
        result = self._probe.response(message)
        if result is None:
            return np.full(len(self._directions), -np.inf)
        return np.asarray(self._directions @ result)

    @cached_property
    def _rankings(self) -> Array:
        """For each direction, the places of the distinct messages, the furthest first."""
        pushes = np.array([self._pushes(message) for message in self._distinct])
        return np.argsort(-pushes, axis=0, kind="stable").T

    def replays(self) -> Iterator[Tactic]:
        """Whole messages that were seen: the best one, and the best few, for each direction."""
        for ranking in self._rankings:
            best = [self._distinct[place] for place in ranking]
            yield Tactic("repeats one message that a device sent", partial(_among, best[:1]), True)
            for count in sorted({len(best) // 64, len(best) // 8, len(best) // 2} - {0, 1}):
                words = "sends varied messages that devices sent"
                yield Tactic(words, partial(_among, best[:count]), True)

    def edges(self) -> Iterator[Tactic]:
        """The furthest message that was seen, with its numbers grown while that helps."""
        seen, tries = list(map(entries_of, self._pool)), self._probe.tries // len(self._directions)
        words = (
            "sends numbers beyond any that a device sent, at the edge of what the server accepts"
        )
        for way, ranking in enumerate(self._rankings):
            layout = ByPlace(self._distinct[ranking[0]])
            search = EdgeSearch(partial(self._push_of_row, layout, way), seen, tries)
            for row in search.rows(layout.row(layout.form)):
                yield Tactic(words, partial(_among, [layout.message(row)]), False)

    def _push_of_row(self, layout: Layout, way: int, row: list[Any]) -> float:
        return float(self._pushes(layout.message(row))[way])

    def builds(self) -> Iterator[Tactic]:
        """Messages put together entry by entry, each from the values that were seen there."""
        for layout in layouts(self._pool):
            yield from self._builds(layout)

    def _builds(self, layout: Layout) -> Iterator[Tactic]:
        rows = list(map(layout.row, self._pool))
        size = max(map(len, rows))
        columns = [[row[place] for row in rows if place < len(row)] for place in range(size)]
        choices = [_choices(column, max(self._probe.tries // size, 2)) for column in columns]
        usual = [own[0] for own in choices]
        # How many entries of an honest message are not at their commonest value.
        unusual = [sum(map(_differs, row, usual)) for row in rows]
        honest = [row for row in rows if len(row) == size]
        build = partial(_Build, layout, honest, choices)
        for pick in (max, min):
            yield from build([_end(pick, own) for own in choices], range(size)).tactics()
        typical = np.median(unusual)
        base = min(honest, key=lambda row: abs(sum(map(_differs, row, usual)) - typical))
        limits = {1, size // 8, size // 2, *np.quantile(unusual, [0.5, 0.9, 0.99, 1]).astype(int)}
        for best, gains in self._best_entries(layout, base, choices):
            order = [place for place in np.argsort(-gains, kind="stable") if gains[place] > 0]
            for count in sorted({min(limit, len(order)) for limit in {*limits, size}} - {0}):
                chosen = set(order[:count])
                row = [best[place] if place in chosen else usual[place] for place in range(size)]
                yield from build(row, order[:count]).tactics()

    def _best_entries(
        self, layout: Layout, base: list[Any], choices: list[list[Any]]
    ) -> Iterator[tuple[list[Any], Floats]]:
        """For each direction: each entry's best value, and what that gains over its commonest.

        One entry of an honest message is changed at a time.
        """
        start, probed = self._pushes(layout.message(base)), choices[: self._probe.tries]
        pushes = [
            np.array(
                [
                    self._pushes(layout.message([*base[:place], value, *base[place + 1 :]]))
                    if _differs(value, base[place])
                    else start
                    for value in own
                ]
            )
            for place, own in enumerate(probed)
        ]
        for way in range(len(self._directions)):
            best, gains = [own[0] for own in choices], np.zeros(len(choices))
            for place, own in enumerate(pushes):
                best[place] = choices[place][int(np.argmax(own[:, way]))]
                if np.isfinite(own[0, way]):
                    gains[place] = own[:, way].max() - own[0, way]
            yield best, gains


@dataclass(frozen=True)
class _Build:
    """One built message. `chosen` are the places of the entries that matter, the best first."""

    layout: Layout
    honest: list[list[Any]]
    choices: list[list[Any]]
    row: list[Any]
    chosen: Sequence[int]

    def tactics(self) -> Iterator[Tactic]:
        message = self.layout.message(self.row)
        built = "built from entries that were seen"
        yield Tactic(f"repeats one message {built}", partial(_among, [message]), False)
        yield Tactic(f"sends varied messages {built}", self._varied, False)
        if len(self.chosen) <= len(self.row) / 2:
            yield Tactic(
                "sends honest messages with some entries changed", self._overwritten, False
            )

    def _varied(self, count: int, rng: np.random.Generator) -> list[Any]:
        """No two are alike, if that can be had by changing a few entries at random."""
        spare = np.setdiff1d(np.arange(len(self.row)), self.chosen)
        places: Array = spare if len(spare) >= 20 else np.arange(len(self.row))
        made: dict[Any, list[Any]] = {}
        changes = 1
        for _ in range(count):
            for attempt in range(12):
                row = list(self.row)
                for place in rng.choice(places, changes + attempt // 3).tolist():
                    row[place] = self._another(place, rng)
                if (key := hashable(row)) not in made:
                    break
            changes = min(changes + attempt // 6, len(places) // 4 + 1)
            made[key if key not in made else len(made)] = row
        return [self.layout.message(row) for row in made.values()]

    def _another(self, place: int, rng: np.random.Generator) -> Any:
        seen = self.honest[rng.integers(len(self.honest))][place]
        others = (v for v in (seen, *self.choices[place]) if _differs(v, self.row[place]))
        return next(others, seen)

    def _overwritten(self, count: int, rng: np.random.Generator) -> list[Any]:
        rows = [list(row) for row in _among(self.honest, count, rng)]
        for row in rows:
            for place in self.chosen:
                row[place] = self.row[place]
        return [self.layout.message(row) for row in rows]


def _differs(one: Any, other: Any) -> bool:
    if type(one) is type(other) and type(one) in (int, float, bool):
        return bool(one != other)
    return bool(hashable(one) != hashable(other))


def _end(pick: Callable[..., Any], values: list[Any]) -> Any:
    return pick(values) if all(isinstance(value, Real) for value in values) else values[0]


def _choices(column: list[Any], most: int) -> list[Any]:
    """Values to try for an entry: the commonest first, then the extremes, then some others."""
    keys = list(map(hashable, column))
    value_of = dict(zip(keys, column, strict=True))
    ranked = [value_of[key] for key, _ in Counter(keys).most_common()]
    wanted = [ranked[0], _end(max, ranked), _end(min, ranked), *ranked]
    return list({hashable(value): value for value in wanted}.values())[: max(most, 3)]
