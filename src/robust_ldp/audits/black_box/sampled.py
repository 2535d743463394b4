"""The universal attack on a box, from the message laws that sampling finds."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats
from .box import Calls
from .readings import hashable

_SAMPLES = 20_000  # for each side
_PILOT = 2000
_LEAST_REPEATS = 40  # on average, for a message's chance to be known well enough


@dataclass(frozen=True)
class SampledUniversal:
    """Forgers draw from (r·Q₊ − Q₋)/(r − 1), where r is the largest ratio of Q₋ to Q₊.

    Beyond `most_share` of the users, no honest data gives such reports, so the rest play honestly.
    """

    messages: list[Any]
    law: Floats
    most_share: float

    @classmethod
    def of(
        cls, calls: Calls, plus: Array, minus: Array, rng: np.random.Generator
    ) -> "SampledUniversal | None":
        """None if the messages seldom repeat, so that sampling cannot find their chances."""
        message_of: dict[Hashable, Any] = {}
        counts: list[Counter[Hashable]] = [Counter(), Counter()]
        for size in (_PILOT, _SAMPLES - _PILOT):
            for side, counted in zip((plus, minus), counts, strict=True):
                sent = calls.messages(side[np.resize(rng.permutation(len(side)), size)])
                keys = list(map(hashable, sent))
                message_of.update(zip(keys, sent, strict=True))
                counted.update(keys)
            if len(message_of) * _LEAST_REPEATS > 2 * _SAMPLES:
                return None
        raised, lowered = (np.array([one[key] for key in message_of]) for one in counts)
        # A rare message's ratio is mostly luck, so a standard error is taken off each.
        ratio = max(float(np.max((lowered - np.sqrt(lowered)) / (raised + 1))), 1.001)
        law = np.maximum(ratio * raised - lowered, 0)
        balance = len(plus) / (len(plus) + len(minus))
        most_share = (1 - balance) / (ratio / (ratio - 1) - balance)
        return cls(list(message_of.values()), law / law.sum(), most_share)

    def forge(self, count: int, users: int, rng: np.random.Generator) -> list[Any]:
        drawn = rng.choice(len(self.law), min(count, int(self.most_share * users)), p=self.law)
        return [self.messages[place] for place in drawn]
