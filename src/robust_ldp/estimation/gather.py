"""From shards of reports to one tally in which each user counts once, here or on a cluster."""

import functools
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Array, Ints
from ..core.cluster import Cluster
from ..core.threads import spans
from ..device.campaign import Campaign
from ..protocols.shared.aggregator import Accepted, Tally
from ..protocols.shared.reports import first_reports, repeats_differ
from .report_files import Shard

# Slots are tallied, and shared out to workers, in ranges of 2^_RANGE_BITS.
_RANGE_BITS = 22
_DENSE_SLOTS = 1 << 28


@dataclass(frozen=True)
class Gathered:
    """`overlaps` counts, by (earlier source that won, later source), the reports left out.

    A user counts once for each later source. Its further reports there are repeats within that
    source. `rejected["repeat"]` includes both kinds. `shared_slots` says that some slot had
    two different messages, or was in two sources.
    """

    tally: Tally
    rejected: Counter[str]
    slots: int  # the highest slot seen, plus one
    overlaps: Counter[tuple[int, int]] = field(default_factory=Counter)
    shared_slots: bool = False

    def __add__(self, other: "Gathered") -> "Gathered":
        return Gathered(
            self.tally + other.tally,
            self.rejected + other.rejected,
            max(self.slots, other.slots),
            self.overlaps + other.overlaps,
            self.shared_slots or other.shared_slots,
        )


class _Inbox:
    """Each user's first message. Low slots get a cell each, so that file order costs nothing."""

    def __init__(self, campaign: Campaign, sources: int) -> None:
        self._protocol = campaign.protocol
        # A cell holds the message, and above its bits the number of its source plus one. Pages
        # that no report touches take no memory.
        self._bits = (campaign.protocol.message_format.count - 1).bit_length()
        self._mask = (1 << self._bits) - 1
        kind = np.min_scalar_type(((sources + 1) << self._bits) - 1)
        self._cells = np.zeros(min(campaign.slots, _DENSE_SLOTS), kind)
        # For each cell, the last source that overlapped it. Source 0 cannot, so 0 stands for none.
        self._overlapped_by = np.zeros(len(self._cells), np.min_scalar_type(sources))
        self._used = 0
        self._beyond: list[tuple[Ints, Array, int]] = []
        self._rejected: Counter[str] = Counter()
        self._overlaps: Counter[tuple[int, int]] = Counter()
        self._shared_slots = False

    def add(self, batch: Accepted, source: int) -> None:
        """Batches must come in the order of their sources."""
        users, messages = batch.users, batch.messages
        self._rejected.update(batch.rejected)
        self._shared_slots |= batch.shared_slots
        if len(users) and users.max() >= len(self._cells):
            low = users < len(self._cells)
            self._beyond.append((users[~low], messages[~low], source))
            users, messages = users[low], messages[low]
        earlier, mark = self._cells[users], (source + 1) << self._bits
        self._cells[users] = np.where(earlier, earlier, messages.astype(earlier.dtype) | mark)
        repeats = int(np.count_nonzero(earlier))
        self._rejected["repeat"] += repeats
        if repeats:
            differ = (earlier > 0) & (earlier & self._mask != messages)
            self._shared_slots |= bool(differ.any())
        if repeats and source:
            lost = (earlier > 0) & (earlier < mark) & (self._overlapped_by[users] != source)
            self._overlapped_by[users[lost]] = source
            self._count_overlaps((earlier[lost] >> self._bits) - 1, source)
        self._used = max(self._used, int(users.max(initial=-1)) + 1)

    def _count_overlaps(self, winners: Array, source: int) -> None:
        for winner, count in enumerate(np.bincount(winners).tolist()):
            if count:
                self._overlaps[winner, source] += count

    def _count_overlaps_beyond(self, users: Ints) -> None:
        """`users` are those of all the reports beyond the cells, in order of arrival."""
        sources = np.concatenate([np.full(len(part), source) for part, _, source in self._beyond])
        order = np.argsort(users, kind="stable")
        users, sources = users[order], sources[order]
        first = np.diff(users, prepend=-1) > 0
        winners = sources[first][np.cumsum(first) - 1]
        lost = ~first & (np.diff(sources, prepend=0) > 0)
        winners, losers = winners[lost], sources[lost]
        for source in np.unique(losers).tolist():
            self._count_overlaps(winners[losers == source], source)

    def _ranges(self) -> Iterator[tuple[Ints, Array]]:
        form, mask = self._protocol.message_format, self._mask
        yield np.zeros(0, np.int64), np.zeros(0, form.dtype)
        for part in spans(self._used, 1 << _RANGE_BITS):
            if len(present := np.flatnonzero(self._cells[part])):
                yield present + part.start, (self._cells[part][present] & mask).astype(form.dtype)
        if self._beyond:
            users = np.concatenate([part for part, _, _ in self._beyond])
            messages = np.concatenate([part for _, part, _ in self._beyond])
            if (first := first_reports(users)) is not None:
                self._rejected["repeat"] += len(users) - len(first)
                self._shared_slots |= repeats_differ(users, messages, first)
                if len({source for _, _, source in self._beyond}) > 1:
                    self._count_overlaps_beyond(users)
                users, messages = users[first], messages[first]
            yield users, messages

    def close(self) -> Gathered:
        parts = (
            Gathered(self._protocol.tally(users, sent), Counter(), int(users.max(initial=-1)) + 1)
            for users, sent in self._ranges()
        )
        total: Gathered = functools.reduce(operator.add, parts)
        shared_slots = self._shared_slots or bool(self._overlaps)
        return Gathered(total.tally, +self._rejected, total.slots, self._overlaps, shared_slots)


def _accepted(campaign: Campaign, shard: Shard) -> Iterator[Accepted]:
    return (campaign.protocol.accept(batch, campaign.slots) for batch in shard.batches())


def _tally(campaign: Campaign, origins: list[int], *shards: Iterable[Accepted]) -> Gathered:
    """`origins` has the number of each shard's source."""
    inbox = _Inbox(campaign, max(origins, default=0) + 1)
    for source, shard in zip(origins, shards, strict=True):
        for batch in shard:
            inbox.add(batch, source)
    return inbox.close()


def _deal(campaign: Campaign, shard: Shard, hands: int) -> list[list[Accepted]]:
    """A shard's reports by user range. All reports of one user go to one hand, in order."""
    dealt: list[list[Accepted]] = [[] for _ in range(hands)]
    for batch in _accepted(campaign, shard):
        hand_of = (batch.users >> _RANGE_BITS) % hands
        for number, hand in enumerate(dealt):
            mine, rejected = hand_of == number, {} if number else batch.rejected
            users, messages = batch.users[mine], batch.messages[mine]
            hand.append(replace(batch, users=users, messages=messages, rejected=rejected))
    return dealt


def gather(
    campaign: Campaign, sources: Sequence[Sequence[Shard]], cluster: Cluster | None = None
) -> Gathered:
    """Read each source once, in order. A source is the shards of one file."""
    shards = [shard for source in sources for shard in source]
    origins = [number for number, source in enumerate(sources) for _ in source]
    if cluster is None:
        return _tally(campaign, origins, *(_accepted(campaign, shard) for shard in shards))
    shared, hands = cluster.share(campaign), min(2 * cluster.threads, 64)
    dealt: list[Any] = [
        cluster.call(_deal, shared, cluster.share(shard), hands) for shard in shards
    ]
    calls = [
        cluster.call(_tally, shared, origins, *(d[hand] for d in dealt)) for hand in range(hands)
    ]
    total: Gathered = functools.reduce(operator.add, cluster.results(calls))
    return total
