"""The oblivious ℓ1 push against `Histogram`, where there are few forgers for each item.

Such forgers gain by turning toward the luck of their own coins, which the law of a single user's
buckets does not show. How much they gain depends only on the buckets, and on the number of forgers
for each item. So the real game is played on fewer items and forgers, and its tally is scaled up.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Ints
from ...protocols.shared.threat import Threat
from ..game import ATTACKS, Game
from ..goals import Norm
from ..value_sets import Halves
from .binomials import HashedCrowd
from .crowd import Corrupt, Rng

_ITEMS = 1024
# With more forgers for each item their luck averages out. Among more users, noise drowns it.
_FORGERS_PER_ITEM = 12
_USERS_PER_FORGER = 40


def luck_matters(crowd: HashedCrowd, forgers: int) -> bool:
    items = len(crowd.held)
    few = items / 32 <= forgers <= _FORGERS_PER_ITEM * items
    return few and crowd.users <= _USERS_PER_FORGER * forgers


def push_in_miniature(crowd: HashedCrowd, corrupt: Corrupt, rng: Rng) -> Ints:
    """The forgers' tally."""
    d, m, g = len(crowd.held), corrupt.count, crowd.protocol.buckets
    items = min(d, max(_ITEMS, 2 * g))
    forgers = round(m * items / d)
    # Item j of the miniature stands for all the items that leave the remainder j.
    data = rng.choice(np.repeat(np.arange(d), corrupt.held), forgers, replace=False) % items
    game = Game(replace(crowd.protocol, domain=items), data, rng, Halves)
    everybody = Threat(forgers, forgers, adaptive=False, failure=0.5, slots=forgers)
    sent = game.run(ATTACKS["oblivious"], Norm("l1"), everybody).tally.sums
    scaled = m / g + (np.resize(sent, d) - forgers / g) * math.sqrt(m / forgers)
    return np.rint(scaled).astype(np.int64)
