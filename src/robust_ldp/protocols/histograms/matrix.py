"""Any finite randomizer, given as a matrix."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.bounds import tails
from ...core.bounds.lower import least_epsilon
from ...core.checks import InputError, leak_chance
from ...core.coins.private import PrivateCoins
from ..shared.aggregator import Tally
from ..shared.domain import item_numbers
from ..shared.linear import Reach, ShareEstimator
from ..shared.possible import NORMS
from ..shared.reports import MessageFormat
from ..shared.threat import Threat

_UNIT = 2**53


@dataclass(frozen=True)
class Matrix(ShareEstimator):
    """A device that holds item x sends message y with the chance `probabilities[x][y]`.

    `epsilon` is worked out from the chances as they are really drawn, at the given `delta`. The
    estimate inverts the matrix by least squares. It is unbiased if the rows are linearly
    independent, and otherwise the certificates allow for its bias. `name` is for audits.
    """

    probabilities: Any = field(repr=False)
    delta: float = 0.0
    name: str = "matrix"
    epsilon: float = field(init=False)

    def __post_init__(self) -> None:
        try:
            rows = np.array(self.probabilities, np.float64)
        except (TypeError, ValueError):
            rows = np.zeros(0)
        if rows.ndim != 2 or min(rows.shape) < 2:
            raise InputError(
                "probabilities must be a table of numbers: items × messages, 2 × 2 up."
            )
        proper = (rows >= 0).all(axis=1) & (abs(rows.sum(axis=1) - 1) < 1e-9)
        if not proper.all():
            raise InputError(
                f"row {np.argmin(proper)} of probabilities must be chances that add up to 1."
            )
        self._set("probabilities", tuple(map(tuple, rows.tolist())))
        leak_chance(self.delta)
        self._set("epsilon", self._real_epsilon())
        if math.isinf(self.epsilon):
            raise InputError(
                "this randomizer has no finite epsilon: some message rules an item out. Give "
                "every used message a chance under every item, or pass a larger delta."
            )

    @property
    def shown_parameters(self) -> dict[str, Any]:
        return {"epsilon": self.epsilon, "delta": self.delta}

    def _real_epsilon(self) -> float:
        if self.delta:
            pairs = itertools.combinations(self._rows, 2)
            return tails.outward(max(least_epsilon(*pair, self.delta) for pair in pairs))
        used = self._rows[:, self._rows.any(axis=0)]
        with np.errstate(divide="ignore"):
            return float(np.log(np.max(used.max(axis=0) / used.min(axis=0)))) + 1e-14

    @cached_property
    def _weights(self) -> Ints:
        """The chances in units of 2^-53, with each row's sum exact."""
        rows = np.array(self.probabilities)
        weights: Ints = np.round(rows / rows.sum(axis=1, keepdims=True) * _UNIT).astype(np.int64)
        weights[np.arange(len(rows)), rows.argmax(axis=1)] += _UNIT - weights.sum(axis=1)
        return weights

    @cached_property
    def _rows(self) -> Floats:
        return self._weights / _UNIT

    @cached_property
    def _inverse(self) -> Floats:
        """Row y is what the message y contributes."""
        return np.linalg.pinv(self._rows, rcond=1e-10).astype(np.float64)

    @property
    def size(self) -> int:
        return len(self.probabilities)

    @property
    def message_format(self) -> MessageFormat:
        return MessageFormat(self._rows.shape[1])

    def encode(self, values: Any) -> Ints:
        return item_numbers(self.size, {}, values)

    def make_messages(self, data: Array, users: Ints, coins: PrivateCoins) -> Array:
        draws = (coins.words(len(data)) % _UNIT).astype(np.int64)
        messages = np.empty(len(data), self.message_format.dtype)
        for item in np.unique(data):
            holders = data == item
            messages[holders] = np.searchsorted(
                self._weights[item].cumsum(), draws[holders], "right"
            )
        return messages

    def tally(self, users: Ints, messages: Array) -> Tally:
        return Tally(np.bincount(messages, minlength=len(self._inverse)), len(users))

    def contributions(self, tally: Tally) -> Floats:
        return tally.sums.astype(np.float64) @ self._inverse

    def reach(self, direction: Floats, data: Array, users: Ints) -> Reach:
        pushes = self._inverse @ direction
        best = np.array([np.argmax(pushes)], self.message_format.dtype)
        forged = np.broadcast_to(pushes.max(), len(users))
        return Reach(best, forged, (self._rows @ pushes)[data], direction[data])

    def message_law(self, data: Array) -> Floats:
        law: Floats = self._rows[data].mean(axis=0)
        return law

    def certificate(self, norm: str, threat: Threat) -> float:
        """Hoeffding's bound for every item, the largest bias, and the largest forgery."""
        width = np.ptp(self._inverse, axis=0)
        each = threat.split(2 * self.size)
        noise = width * tails.hoeffding(threat.users, 1, each.log_inverse_beta)
        bias = self._rows @ self._inverse - np.eye(self.size)
        noise, bias, step = (
            np.linalg.norm(np.atleast_2d(part), NORMS[norm], axis=1).max()
            for part in (noise, bias, self._inverse)
        )
        return tails.outward(float((noise + threat.corrupt * (step + 1)) / threat.users + bias))

    def gain_certificate(self, items: int, threat: Threat) -> float:
        return min(self.certificate("l1", threat), items * self.certificate("linf", threat))
