"""Which two sources hold the same users, against a count in plain Python."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from distributed import Client
from ports import DASK_OPTIONS

import robust_ldp as rl
from robust_ldp.core.cluster import connect
from robust_ldp.estimation import gather

SLOTS = [*range(200), *range(2**23, 2**23 + 20), *range(2**34, 2**34 + 60)]


@dataclass
class Rows:
    """A shard that can be read only once, like standard input."""

    users: np.ndarray
    messages: np.ndarray
    read: bool = False

    def batches(self):
        assert not self.read
        self.read = True
        for part in np.array_split(np.arange(len(self.users)), 2):
            yield rl.Reports(self.users[part], self.messages[part])


def random_sources(count, buckets):
    """Sources of up to three shards. The message `buckets` is invalid."""
    rng = np.random.default_rng(0)
    return [
        [Rows(rng.choice(SLOTS, 60), rng.integers(buckets + 1, size=60)) for _ in range(shards)]
        for shards in np.resize([2, 3, 0, 1], count)
    ]


def check(sources, buckets, cluster=None):
    first, winners, overlaps, valid = {}, {}, Counter(), 0
    sent = set()
    for number, source in enumerate(sources):
        rows = [row for shard in source for row in zip(shard.users, shard.messages, strict=True)]
        rows = [(user, message) for user, message in rows if message < buckets]
        valid += len(rows)
        sent.update(rows)
        overlaps.update((winners[user], number) for user in dict(rows) if user in winners)
        for user, message in rows:
            winners.setdefault(user, number)
            first.setdefault(user, message)

    campaign = rl.Campaign.create("histogram", 1.0, domain_size=5, buckets=buckets)
    found = gather.gather(campaign, sources, cluster)
    assert dict(found.overlaps) == dict(overlaps)
    assert found.rejected["repeat"] == valid - len(first)
    assert found.shared_slots == bool(overlaps or len(sent) > len(first))
    users, messages = np.array(list(first.items())).T
    own = [campaign.protocol.bucket([item] * len(users), users) for item in range(5)]
    assert found.tally.sums.tolist() == np.sum(messages == own, axis=1).tolist()
    return found


@pytest.mark.parametrize(("count", "buckets"), [(2, 2), (4, 64), (5, 256), (2, 2**16), (260, 2)])
def test_overlaps_name_the_source_that_won_and_the_one_that_lost(count, buckets):
    assert check(random_sources(count, buckets), buckets).overlaps


def test_repeats_inside_a_source_are_no_overlap():
    twice = [np.array([user, 2**34 + user] * 2) for user in (0, 0, 1, 1)]
    shards = [Rows(users, np.zeros(4, int)) for users in twice]
    found = check([shards[:2], shards[2:]], 2)
    assert (found.rejected, found.overlaps) == ({"repeat": 12}, {})


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_finds_the_same_overlaps():
    options = DASK_OPTIONS | {"set_as_default": False}
    client = Client(n_workers=1, threads_per_worker=2, protocol="tcp", processes=False, **options)
    with client, connect(client) as cluster:
        assert check(random_sources(5, 4), 4, cluster).overlaps
        assert check(random_sources(1, 4), 4, cluster).shared_slots
