"""Protocols that send one bit for each item, packed eight to a byte, least significant first."""

from abc import abstractmethod
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Bools, Bytes, Floats, Ints
from ...core.coins import bits
from ...core.coins.private import HALF, Chance, PrivateCoins
from ...core.threads import spans
from ..shared.aggregator import Tally
from .custom import Baseline


class BitVector(Baseline):
    """A message is a row of ⌈d/8⌉ bytes, and supports the items whose bits are set."""

    @property
    def message_range(self) -> tuple[int, ...]:
        whole_bytes, last_bits = divmod(self.size - 1, 8)
        return (256,) * whole_bytes + (2 << last_bits,)

    def supports(self, messages: Array) -> Bools:
        return bits.unpack(messages, self.size).view(bool)

    def tally(self, users: Ints, messages: Array) -> Tally:
        return Tally(bits.column_counts(messages)[: self.size], len(users))

    def overlap(self, items: Array, users: Ints, messages: Array) -> Array:
        return bits.row_counts(messages & bits.pack(np.isin(np.arange(self.size), items)))

    def _noisy_rows(self, data: Array, own: Array, other: Chance, coins: PrivateCoins) -> Bytes:
        """Rows with the bit `own` at each user's item, and others set with the chance `other`."""
        width = self.message_format.shape[0]
        rows = np.empty((len(data), width), np.uint8)
        flat = rows.reshape(-1)
        for part in spans(len(flat), 1 << 15):
            count = part.stop - part.start
            even = other == HALF
            flat[part] = coins.bytes(count) if even else bits.pack(coins.flips(other, 8 * count))
        rows[:, -1] &= 255 >> (-self.size % 8)
        byte = np.arange(0, len(flat), width) + (data >> 3)
        bit = np.uint8(1) << (data & 7).astype(np.uint8)
        flat[byte] = flat[byte] & ~bit | bit * own
        return rows


class Unary(BitVector):
    """Every bit is drawn on its own. Two values differ in two bits, so ε covers both."""

    correlation = "independent"

    @property
    @abstractmethod
    def _raised(self) -> Chance:
        """The chance that another bit is set. The user's own is cleared with the chance `lie`."""

    @property
    def q(self) -> Fraction:
        return self._raised.exact

    @property
    def random_support_chance(self) -> float:
        return 0.5

    def perturb(self, items: Ints, coins: PrivateCoins) -> Array:
        return self._noisy_rows(items, ~coins.flips(self.lie, len(items)), self._raised, coins)

    def furthest_message(self, weights: Floats) -> Array:
        return bits.pack(weights[None] > 0)


class SUE(Unary):
    """Symmetric unary encoding: randomized response at ε/2 on every bit, as in basic RAPPOR."""

    name = "sue"
    spelt_out = "symmetric unary encoding"

    @cached_property
    def lie(self) -> Chance:
        return Chance.of_lying(self.epsilon / 2)

    @property
    def _raised(self) -> Chance:
        return self.lie


class OUE(Unary):
    """Optimized unary encoding: the user's own bit is a fair coin, and the others seldom set."""

    name = "oue"
    spelt_out = "optimized unary encoding"
    lie = HALF

    @property
    def _raised(self) -> Chance:
        return Chance.of_lying(self.epsilon)


class NRHST(Unary):
    """The paper's non-robust HST (§6): the device picks the signs, and sends all of them.

    Random signs times one randomized sign are fair coins everywhere but at the user's own item,
    so they are drawn that way. With honest users the estimate has exactly `Histogram`'s law.
    """

    name = "nr-hst"
    spelt_out = "hst with the device's hash"
    _raised = HALF
