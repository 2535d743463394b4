"""Hadamard response."""

from fractions import Fraction

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints
from ...core.coins.private import PrivateCoins
from ..shared.aggregator import Tally
from .custom import Baseline

_BITS_AT_ONCE = 4
_INDEX = np.arange(2**_BITS_AT_ONCE)
_SMALL = (-1.0) ** np.bitwise_count(_INDEX[:, None] & _INDEX)


class Hadamard(Baseline):
    """Item x owns row x + 1 of a Hadamard matrix, and a message is the number of a column.

    Columns in which the user's row has +1 are e^ε times as likely as the others. This is the form
    with one block: its noise is that of two-bucket `Histogram` at every ε.
    """

    name = "hadamard"
    spelt_out = "Hadamard response"
    correlation = "weak"

    @property
    def _columns(self) -> int:
        return 1 << self.size.bit_length()

    @property
    def q(self) -> Fraction:
        return Fraction(1, 2)

    @property
    def message_range(self) -> int:
        return self._columns

    def perturb(self, items: Ints, coins: PrivateCoins) -> Array:
        row = (items + 1).astype(np.uint32)
        column = coins.words(len(items), 4) & (self._columns - 1)
        wrong_sign = (np.bitwise_count(row & column) & 1) ^ coins.flips(self.lie, len(items))
        # Flipping one bit that the row has set pairs its + columns with its − columns.
        column ^= (row & -row) * wrong_sign
        return column.astype(self.message_format.dtype)

    def supports(self, messages: Array) -> Bools:
        rows = np.arange(1, self.size + 1)
        return np.asarray(np.bitwise_count(messages[:, None] & rows) % 2 == 0)

    def tally(self, users: Ints, messages: Array) -> Tally:
        balance = transform(np.bincount(messages, minlength=self._columns))
        return Tally((balance[1 : self.size + 1].astype(np.int64) + len(users)) // 2, len(users))

    def furthest_message(self, weights: Floats) -> Array:
        padded = np.zeros(self._columns)
        padded[1 : self.size + 1] = weights
        return np.array([np.argmax(transform(padded))], self.message_format.dtype)

    def message_law(self, data: Array) -> Floats:
        padded = np.zeros(self._columns)
        padded[1 : self.size + 1] = self.truth(data)
        law: Floats = (1 + 2 * transform(padded) / self.support.scale) / self._columns
        return law


def transform(vector: Array) -> Floats:
    """The Hadamard matrix times `vector`, in O(K log K). It is exact for whole numbers below 2^53.

    The matrix is a Kronecker product of small ones, each of which acts on a few bits of the index.
    """
    result, bits = vector.astype(np.float64), len(vector).bit_length() - 1
    for done in range(0, bits, _BITS_AT_ONCE):
        size = 2 ** min(_BITS_AT_ONCE, bits - done)
        # This also moves the lowest bits to the top, so the index is back in order at the end.
        result = (_SMALL[:size, :size] @ result.reshape(-1, size).T).ravel()
    return result
