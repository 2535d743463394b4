"""The most harmful valid message of a protocol that a user wrote."""

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints
from ...core.coins.private import PrivateCoins
from ...core.threads import spans
from .declared import Declared

_LISTED_CELLS = 1 << 24
_SEARCHED_CELLS = 1 << 20
_ROUNDS = 4
_STARTS = 64


class MessageSearch:
    """It is exact where all messages can be listed. Elsewhere it changes one entry at a time."""

    def __init__(self, protocol: Declared) -> None:
        self._protocol, form = protocol, protocol.message_format
        self._limits = np.atleast_1d(form.limit)
        self._listed: tuple[Array, Bools] | None = None
        if form.count * protocol.size <= _LISTED_CELLS:
            rows = np.column_stack(np.unravel_index(np.arange(form.count), self._limits))
            messages, valid = protocol.read_messages(rows.reshape(-1, *form.shape))
            messages = messages if valid is None else messages[valid]
            self._listed = messages, protocol.supports(messages)

    @property
    def support_sizes(self) -> tuple[int, int]:
        """At most the fewest, and at least the most, items that a valid message supports."""
        if self._listed is None:
            return 0, self._protocol.size
        sizes = np.count_nonzero(self._listed[1], axis=1)
        return int(sizes.min()), int(sizes.max())

    def furthest(self, weights: Floats) -> Array:
        if self._listed is not None:
            messages, table = self._listed
            return messages[[np.argmax(np.einsum("ij,j->i", table, weights))]]
        rng, protocol = np.random.default_rng(0), self._protocol
        honest = protocol.perturb(np.full(_STARTS, np.argmax(weights)), PrivateCoins(rng))
        rows = np.asarray(honest).astype(np.int64).reshape(_STARTS, -1)
        best = rows[np.argmax(self._scores(rows, weights))]
        for _ in range(_ROUNDS):
            if (better := self._improve(best, weights, rng)) is None:
                break
            best = better
        return protocol.read_messages(best.reshape(1, *protocol.message_format.shape))[0]

    def _improve(self, row: Ints, weights: Floats, rng: np.random.Generator) -> Ints | None:
        """The row with the best change to one entry, or to all at once; None if neither helps."""
        tries = max(_SEARCHED_CELLS // (self._protocol.size * len(row)), 2)
        options = [
            np.arange(limit) if limit <= tries else rng.integers(limit, size=tries)
            for limit in self._limits.tolist()
        ]
        places = np.repeat(np.arange(len(row)), [len(values) for values in options])
        values, gains = np.concatenate(options), np.empty(len(places))
        for part in spans(len(places), _SEARCHED_CELLS // max(self._protocol.size, len(row))):
            changed = np.tile(row, (len(places[part]), 1))
            changed[np.arange(len(changed)), places[part]] = values[part]
            gains[part] = self._scores(changed, weights)
        gains -= self._scores(row[None], weights)
        helpful = np.flatnonzero(gains > 1e-9)
        if not len(helpful):
            return None
        helpful = helpful[np.argsort(gains[helpful])]  # so that an entry's best value is set last
        rivals = np.tile(row, (2, 1))
        rivals[0, places[helpful[-1]]] = values[helpful[-1]]
        rivals[1, places[helpful]] = values[helpful]
        best: Ints = rivals[np.argmax(self._scores(rivals, weights))]
        return best

    def _scores(self, rows: Ints, weights: Floats) -> Floats:
        protocol = self._protocol
        messages, valid = protocol.read_messages(rows.reshape(-1, *protocol.message_format.shape))
        accepted = slice(None) if valid is None else valid
        scores = np.full(len(rows), -np.inf)
        scores[accepted] = np.einsum("ij,j->i", protocol.supports(messages[accepted]), weights)
        return scores
