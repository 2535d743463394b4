"""Optimized local hashing, with a hash that the device picks."""

import math
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints
from ...core.coins.private import Chance, PrivateCoins
from ...core.coins.public import PublicCoins, Purpose
from ...core.threads import end_if_interrupted, spans, thread_map
from ..shared.aggregator import Tally
from .custom import Baseline
from .frequency import signs

# Hash seeds stay exact as JSON numbers and as floats.
_SEEDS = 2**53
_MAX_BUCKETS = 2**16
_CHUNK_HASHES = 1 << 17
# How many hashes the forgers work out in search of a seed. They share the best that they find.
SEARCH_HASHES = 1 << 21


class OLH(Baseline):
    """A device picks a hash into g = round(e^ε) + 1 buckets, and randomizes its item's bucket.

    A message is the row (hash seed, bucket). This is `Histogram` but for who picks the hash: a
    forger can search for one that puts its targets together.

    The hash is 32 bits of AES, cut into g ranges. Their sizes differ by at most one in 2^32, which
    biases a share by less than 10^-14, and has no bearing on privacy.
    """

    name = "olh"
    spelt_out = "optimized local hashing"
    correlation = "independent"

    @cached_property
    def _buckets(self) -> int:
        return min(round(math.exp(self.epsilon)) + 1, _MAX_BUCKETS)

    @cached_property
    def lie(self) -> Chance:
        return Chance.of_lying(self.epsilon, self._buckets - 1)

    @property
    def q(self) -> Fraction:
        return Fraction(1, self._buckets)

    @property
    def message_range(self) -> tuple[int, ...]:
        return (_SEEDS, self._buckets)

    def perturb(self, items: Ints, coins: PrivateCoins) -> Array:
        seeds = (coins.words(len(items)) & (_SEEDS - 1)).astype(np.int64)
        quads = PublicCoins(0).blocks(seeds, Purpose.LOCAL_HASH, items >> 2).view("<u4")
        buckets = _bucket_of(quads[np.arange(len(items)), items & 3], self._buckets)
        return np.column_stack([seeds, coins.respond(buckets, self._buckets, self.lie)])

    def _support_table(self, cipher: PublicCoins, messages: Array) -> Bools:
        """Whether each message supports each item, as [item div 4, message, item mod 4]."""
        end_if_interrupted()
        start, stop = (-(-((messages[:, 1] + k) << 32) // self._buckets) for k in (0, 1))
        quads = np.arange(-(-self.size // 4))[:, None]
        blocks = cipher.blocks(messages[:, 0], Purpose.LOCAL_HASH, quads)
        hashes = blocks.view("<u4").reshape(len(quads), -1)
        hashes -= np.repeat(start.astype(np.uint32), 4)
        return (hashes < np.repeat((stop - start).astype(np.uint32), 4)).reshape(len(hashes), -1, 4)

    def supports(self, messages: Array) -> Bools:
        table = self._support_table(PublicCoins(0), messages).swapaxes(0, 1)
        return table.reshape(len(messages), -1)[:, : self.size]

    def tally(self, users: Ints, messages: Array) -> Tally:
        def count(share: slice) -> Ints:
            cipher, mine = PublicCoins(0), messages[share]
            counts = np.zeros(4 * -(-self.size // 4), np.int64)
            for band in spans(len(mine), _CHUNK_HASHES // self.size):
                # Four one-byte counters to a word, added 255 at a time so that none overflows.
                words = self._support_table(cipher, mine[band]).view(np.uint32)[..., 0]
                starts = np.arange(0, words.shape[1], 255)
                lanes = np.add.reduceat(words, starts, axis=1, dtype=np.uint32).view(np.uint8)
                counts += lanes.reshape(len(words), -1, 4).sum(axis=1, dtype=np.int64).reshape(-1)
            return counts[: self.size]

        shares = spans(len(messages), max(64 * _CHUNK_HASHES // self.size, 255))
        return Tally(sum(thread_map(count, shares), np.zeros(self.size, np.int64)), len(users))

    def overlap(self, items: Array, users: Ints, messages: Array) -> Array:
        cipher, bands = PublicCoins(0), spans(len(messages), _CHUNK_HASHES // self.size)
        matches = (self._support_table(cipher, messages[band]) for band in bands)
        return np.concatenate([table[items >> 2, :, items & 3].sum(axis=0) for table in matches])

    def furthest_message(self, weights: Floats) -> Array:
        return np.array([_best_seed(self._buckets, signs(weights).tobytes(), SEARCH_HASHES)])


def _bucket_of(hashes: Array, buckets: int) -> Ints:
    return hashes.astype(np.int64) * buckets >> 32


@lru_cache(maxsize=64)
def _best_seed(g: int, direction: bytes, hashes: int) -> tuple[int, int]:
    """The (seed, bucket) that holds the most weight, among as many seeds as `hashes` pays for."""
    weights = np.frombuffer(direction)
    items = np.flatnonzero(weights)
    cells, all_up = _hashed(g, items.tobytes(), hashes)
    scores = all_up - 2 * np.bincount(cells[weights[items] < 0].ravel(), minlength=len(all_up))
    return divmod(int(np.argmax(scores)), g)


@lru_cache(maxsize=2)
def _hashed(g: int, item_bytes: bytes, hashes: int) -> tuple[Ints, Ints]:
    """For each item and seed, seed × g + its bucket; and how many items each such cell holds."""
    items = np.frombuffer(item_bytes, np.intp)
    quads, quad_of = np.unique(items >> 2, return_inverse=True)
    seeds = np.arange(max(hashes // (4 * len(quads) + g), 1))
    words = PublicCoins(0).blocks(seeds, Purpose.LOCAL_HASH, quads[:, None]).view("<u4")
    cells = _bucket_of(words[quad_of, :, items & 3], g) + g * seeds
    return cells, np.bincount(cells.ravel(), minlength=g * len(seeds))
