"""The chances that a message supports an item, and the unbiased count that follows from them."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.bounds import tails
from .aggregator import Tally


@dataclass(frozen=True)
class Support:
    """The exact chances that an honest message supports its own item, and a given other one."""

    own: Fraction
    other: Fraction

    @cached_property
    def scale(self) -> float:
        return float(1 / (self.own - self.other))

    @cached_property
    def hit(self) -> float:
        """What a message contributes to an item that it supports."""
        return float(1 - self.other) * self.scale

    @cached_property
    def miss(self) -> float:
        """What a message takes from an item that it does not support."""
        return float(self.other) * self.scale

    @cached_property
    def own_variance(self) -> float:
        return float(self.own * (1 - self.own)) * self.scale**2

    @cached_property
    def other_variance(self) -> float:
        return float(self.other * (1 - self.other)) * self.scale**2

    def contributions(self, tally: Tally) -> Floats:
        """From counts of supporting messages to their summed contributions."""
        return tally.sums * self.scale - tally.users * self.miss

    def variance(self, users: float, holders: Any) -> Any:
        """At least the variance of one item's sum, if at most `holders` of the users hold it."""
        extra = max(self.own_variance - self.other_variance, 0.0)
        return users * self.other_variance + holders * extra

    def noise(
        self, users: int, holders: Any, log_inverse_beta: float, added_variance: Any = 0.0
    ) -> Any:
        """One-sided bound on the noise in one item's sum."""
        variance = self.variance(users, holders) + added_variance
        by_variance = tails.bernstein(variance, self.scale, log_inverse_beta)
        return np.minimum(by_variance, tails.hoeffding(users, self.scale, log_inverse_beta))
