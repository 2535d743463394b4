"""What one malformed message does to a box."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ...core.checks import UserCodeError
from .box import WrongShapeError
from .entries import entries_of, unwrapped
from .probe import Probe

_KINDS = {"huge": (10**6, "a huge number"), "nan": (math.nan, "NaN"), "negative": (-1, "−1")}
_DEEPEST = 6
# From the worst to the mildest.
_EFFECTS = {
    "unbounded": "One report that holds {} can move it without limit, so it is not ranked.",
    "reshaped": "One report that holds {} changes the length of its result, so it is not ranked.",
    "accepted": "It counts a report that holds {}, to little more effect than a valid one.",
    "refused": "It refuses a report that holds {}, by raising an exception.",
    "ignored": "It leaves out a report that holds {}.",
    "untested": "A report that holds {} was not tried, as no number was found in its messages.",
}


def effects(probe: Probe, valid: Sequence[Any]) -> dict[str, str]:
    """For each kind of malformed message, the worst that one did, beside the valid ones.

    They must not be of the crowd, as an estimator may drop a report whose id it has seen.
    """
    results = (probe.calls.attempt([*probe.crowd, message]) for message in valid)
    most = max((np.abs(r - probe.usual).sum() for r in results if r is not None), default=0.0)
    longest = max(valid, key=lambda message: len(entries_of(message)))

    def effect(message: Any) -> str:
        try:
            moved = np.abs(probe.calls.estimate([*probe.crowd, message]) - probe.usual).sum()
        except UserCodeError:
            return "refused"
        except WrongShapeError:
            return "reshaped"
        return "ignored" if not moved else "accepted" if moved <= 10 * most else "unbounded"

    def worst(entry: float) -> str:
        found = map(effect, _spoil(longest, entry))
        return min(found, key=list(_EFFECTS).index, default="untested")

    found = {kind: worst(entry) for kind, (entry, _) in _KINDS.items()}
    if found["huge"] == "accepted":  # in the data's own units, that number may not be large at all
        largest = max(
            (abs(x) for x in entries_of(longest) if isinstance(x, int | float)), default=1
        )
        if worst(_KINDS["huge"][0] * largest) == "unbounded":
            found["huge"] = "unbounded"
    return found


def sentences(found: Mapping[str, str]) -> list[str]:
    return [
        text.format(" or ".join(kinds))
        for effect, text in _EFFECTS.items()
        if (kinds := [_KINDS[kind][1] for kind, seen in found.items() if seen == effect])
    ]


def _spoil(message: Any, entry: float, depth: int = 0) -> Iterator[Any]:
    """Copies of the message, of the same shape, with `entry` in one place of up to nine."""
    if depth > _DEEPEST:
        return
    if isinstance(message, Real | np.bool_):
        yield entry
    elif isinstance(message, np.ndarray) and message.size and message.dtype.kind in "biuf":
        for place in _places(message.size):
            spoilt = message.astype(np.result_type(message, np.array(entry)))
            spoilt.flat[place] = entry
            yield spoilt
    elif isinstance(message, dict):
        for key in (list(message)[place] for place in _places(len(message))):
            yield from ({**message, key: part} for part in _spoil(message[key], entry, depth + 1))
    elif isinstance(message, list | tuple) and message:
        rebuild = getattr(message, "_make", type(message))
        for place in _places(len(message)):
            for part in _spoil(message[place], entry, depth + 1):
                yield rebuild([*message[:place], part, *message[place + 1 :]])
    elif inner := unwrapped(message):
        yield from map(inner[1], _spoil(inner[0], entry, depth + 1))


def _places(count: int) -> list[int]:
    return sorted({*range(min(count, 8)), count - 1} - {-1})
