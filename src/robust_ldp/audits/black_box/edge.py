"""The search for the edge of what a server accepts, beyond any number that its device has sent."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

_GROWTH, _MOST_STEPS, _HALVINGS = 4, 16, 16
_FIRST_STEP = 1 / 256  # of the range that was seen

Row = list[Any]


class _GiveUpError(Exception):
    """The server has no edge, or the time for experiments is spent."""


class EdgeSearch:
    """`push` says how far a row of entries moves the estimate, and `seen` are honest rows."""

    def __init__(self, push: Callable[[Row], float], seen: Sequence[Row], tries: int) -> None:
        self._push, self._tries = push, tries
        self._ranges = {
            place: (min(column), max(column))
            for place, column in enumerate(zip(*seen, strict=False))
            if all(map(_is_number, set(map(type, column))))
        }

    def rows(self, start: Row) -> Iterator[Row]:
        """Those that push further than `start`, with a number outside the range that was seen.

        A limit on a norm is best met by growing all entries together, and one on each entry by
        growing them in turn. A server with no limit is left to the test of malformed messages.
        """
        steps = {
            place: 1 if isinstance(start[place], Integral) else _FIRST_STEP * (high - low)
            for place, (low, high) in self._ranges.items()
            if place < len(start) and low < high
        }
        whole = any(isinstance(start[place], Integral) for place in steps)
        together = [{place: start[place] * (1 if whole else _FIRST_STEP) for place in steps}]
        in_turn = [{place: sign * step} for place, step in steps.items() for sign in (1, -1)]
        for moves in (together, in_turn) if len(steps) > 1 else (in_turn,):
            row = start
            with suppress(_GiveUpError):
                for move in moves:
                    row = self._climb(row, move)
            if any(not self._ranges[at][0] <= row[at] <= self._ranges[at][1] for at in steps):
                yield row

    def _climb(self, row: Row, move: dict[int, Any]) -> Row:
        """Go on in ever longer steps while that helps, and then halve the last one."""

        def moved(times: float) -> Row:
            changed = list(row)
            for place, step in move.items():
                change = times * step
                changed[place] += round(change) if isinstance(row[place], Integral) else change
            return changed

        def push(times: float) -> float:
            if self._tries <= 0:
                raise _GiveUpError
            self._tries -= 1
            return self._push(moved(times))

        low, high, best = 0.0, 1.0, push(0)
        while (reached := push(high)) > best:
            if high >= _GROWTH**_MOST_STEPS:
                raise _GiveUpError
            low, high, best = high, high * _GROWTH, reached
        for _ in range(_HALVINGS if low else 0):
            middle = (low + high) / 2
            if moved(middle) == moved(low):
                low = middle
            elif (reached := push(middle)) > best:
                low, best = middle, reached
            else:
                high = middle
        return moved(low)


def _is_number(kind: type) -> bool:
    return kind is not bool and issubclass(kind, Real)
