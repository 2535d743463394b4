"""A user's own device and server code, and calling it with care."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats
from ...core.checks import InputError, UserCodeError, call_user_code
from ...tasks.shared.own_code import OwnCode

_IMMUTABLE = {int, float, bool, str, bytes, type(None), np.int64, np.float64, np.bool_}


@dataclass(frozen=True)
class BlackBox:
    """A protocol of your own, for `audit(..., protocols=[box])`.

    `randomize(value)` gives one device's message, and `estimate(messages)` the result for a list of
    messages, which it may change. Both are called from one thread, in this process.

    - For a histogram, a value is an item in 0..d−1, and the result is d shares. Items are the
      audit's labels in sorted order, or those of its `domain`.
    - For the binary task, a value is 0 or 1, and the result is the share of 1.
    - For a mean, a value is a number, or an array if there are several columns. The result is each
      column's mean. Both are in the data's own units.

    The audit measures a lower bound on the code's ε, and a floor on what forgers can do. Neither is
    a proof that the code is private or robust. Each call of `randomize` must act as a new device,
    and each call of `estimate` as a new server.
    """

    randomize: Callable[[Any], Any]
    estimate: Callable[[list[Any]], Any]
    name: str = "black-box"

    def __post_init__(self) -> None:
        are_functions = callable(self.randomize) and callable(self.estimate)
        if not (are_functions and isinstance(self.name, str)):
            raise InputError("BlackBox takes randomize(item), estimate(messages) and a name.")


class WrongShapeError(InputError):
    """The user's estimate did not return as many numbers as it should."""


@dataclass(frozen=True)
class Calls:
    """A box in one task. It takes data, and gives results, as our own protocols do."""

    box: BlackBox
    task: OwnCode

    def messages(self, data: Array) -> list[Any]:
        def send_all(values: list[Any]) -> list[Any]:
            # A device may hand out the same buffer each time.
            return [copied(self.box.randomize(value)) for value in values]

        sent = call_user_code(f"{self.box.name}'s randomize", send_all, self.task.arguments(data))
        return list(sent)

    def estimate(self, messages: Sequence[Any]) -> Floats:
        """For copies of these messages. It may hold NaN or infinities."""
        with np.errstate(all="ignore"):
            copies = list(map(copied, messages))
            result = call_user_code(f"{self.box.name}'s estimate", self.box.estimate, copies)
        try:
            return self.task.read(np.array(result, np.float64))
        except (TypeError, ValueError):
            advice = "Build it for this domain size."
            if isinstance(result, Mapping):
                advice = "Return them as a list, in order."
            raise WrongShapeError(
                f"{self.box.name}'s estimate must return {self.task.wanted}; it returned "
                f"{repr(result)[:60]}. {advice}"
            ) from None

    def finite(self, messages: Sequence[Any], kind: str) -> Floats:
        """The estimate for messages that the box must accept."""
        if not np.isfinite(result := self.estimate(messages)).all():
            raise InputError(f"{self.box.name}'s estimate is NaN or infinite on {kind} messages.")
        return result

    def attempt(self, messages: Sequence[Any]) -> Floats | None:
        """The estimate for messages that the box is free to refuse; None if it gives none."""
        try:
            with warnings.catch_warnings(action="ignore"):  # they would be about our experiments
                result = self.estimate(messages)
        except (UserCodeError, WrongShapeError):
            return None
        return result if np.isfinite(result).all() else None


def copied(message: Any) -> Any:
    """A deep copy. The usual kinds of message take a short cut past `copy.deepcopy`."""
    kind = type(message)
    if kind in _IMMUTABLE:
        return message
    if kind is np.ndarray and message.dtype != object:
        return message.copy()
    if kind in (list, tuple) and _IMMUTABLE.issuperset(map(type, message)):
        return kind(message)
    return copy.deepcopy(message)
