"""Where users' values lie, as vectors. That decides how far a sample's mean strays from all's."""

import math
from dataclasses import dataclass

from .possible import NORMS


@dataclass(frozen=True)
class ValueSpace:
    """Vectors of length at most 1 in the norm `ball`, whose entries lie from `low` to 1.

    `entries` is None if there is one for every string. A value that does not fit counts as some
    such vector too.
    """

    entries: int | None
    ball: str
    low: float = 0.0

    @property
    def width(self) -> float:
        """Of one entry's range."""
        return 1 - self.low

    def longest(self, norm: str) -> float:
        return max(math.pow(self.entries or 1, 1 / NORMS[norm] - 1 / NORMS[self.ball]), 1.0)

    def diameter(self, norm: str) -> float:
        """The furthest that two values, or means of values, are apart."""
        by_entries = self.width * math.pow(self.entries or 2, 1 / NORMS[norm])
        if self.ball == "l1" and self.low == 0:
            return min(math.pow(2, 1 / NORMS[norm]), by_entries)
        return min(2 * self.longest(norm), by_entries)
