"""Subset selection."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Bools, Bytes, Floats, Ints
from ...core.coins import bits
from ...core.coins.private import Chance, PrivateCoins
from ...core.threads import spans
from .unary import BitVector


class Subset(BitVector):
    """A device sends k = round(d/(e^ε + 1)) items, as packed bits.

    Subsets that hold its own item are e^ε times as likely as the others. A message with any other
    number of bits set is invalid.
    """

    name = "subset"
    spelt_out = "subset selection"
    correlation = "weak"

    @cached_property
    def _chosen(self) -> int:
        return max(round(self.size / (math.exp(self.epsilon) + 1)), 1)

    @cached_property
    def lie(self) -> Chance:
        return Chance.of_lying(self.epsilon, Fraction(self.size - self._chosen, self._chosen))

    @property
    def q(self) -> Fraction:
        return (self._chosen - self.p) / (self.size - 1)

    @property
    def support_sizes(self) -> tuple[int, int]:
        return self._chosen, self._chosen

    def perturb(self, items: Ints, coins: PrivateCoins) -> Array:
        return self._subsets(items, ~coins.flips(self.lie, len(items)), coins)

    def _subsets(self, data: Array, own: Bools, coins: PrivateCoins) -> Bytes:
        """Start from independent bits, then set or clear random others until k are set.

        No step tells one other item from another, so their subset is exactly uniform. Clearing
        a bit takes more tries than setting one, so the start is a little short of k.
        """
        d, k = self.size, self._chosen
        start = Chance(int(256 * max(k - math.sqrt(k) / 2, 0) / d) << 56)
        rows = self._noisy_rows(data, own, start, coins)
        for part in spans(len(data), min(1 << 16, (1 << 22) // rows.shape[1])):
            self._adjust(rows[part], data[part], coins)
        return rows

    def _adjust(self, rows: Bytes, data: Array, coins: PrivateCoins) -> None:
        flat = rows.reshape(-1)
        missing = self._chosen - bits.row_counts(rows)
        for clearing in (False, True):
            pending = np.flatnonzero(missing < 0 if clearing else missing > 0)
            left, start, own = np.abs(missing[pending]), pending * rows.shape[1], data[pending]
            while len(left):
                # Several tries between two sweeps for finished rows.
                for item in coins.below(self.size, 4 * len(left)).reshape(4, -1):
                    byte = start + (item >> 3)
                    bit = np.uint8(1) << (item.astype(np.uint8) & 7)
                    held = flat[byte]
                    change = ((held & bit != 0) == clearing) & (item != own) & (left > 0)
                    flat[byte] = held ^ (bit * change)
                    left -= change
                going = np.flatnonzero(left)
                left, start, own = left[going], start[going], own[going]

    def valid(self, messages: Array) -> Bools:
        return np.asarray(bits.row_counts(messages) == self._chosen)

    def random_messages(self, count: int, rng: np.random.Generator) -> Array:
        members = rng.integers(self.size, size=count)
        return self._subsets(members, np.ones(count, bool), PrivateCoins(rng))

    def furthest_message(self, weights: Floats) -> Array:
        chosen = np.zeros((1, self.size), bool)
        chosen[0, np.argsort(-weights, kind="stable")[: self._chosen]] = True
        return bits.pack(chosen)
