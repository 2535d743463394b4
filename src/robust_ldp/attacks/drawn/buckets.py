"""The law of a user's buckets along a direction of −1, 0 and +1, for `Histogram`.

The *up* items fall into the buckets as a multinomial, and so do the *down* items. A bucket's score
is its up items less its down items. What a forger gains depends on two scores: that of its own
bucket, and the best one. Their joint law has no closed form, so it is tabled from a sample.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arrays import Array, Floats, Ints

# The sample has this many buckets in all, and at least this many users.
_SAMPLED_BUCKETS = 1 << 17
_SAMPLED_USERS = 1 << 11
# Each of the two scores is cut into at most this many levels.
_LEVELS = 48

# A user's own item is up, down or neither. That is its kind, and the first two index items too.
UP, DOWN, NEITHER = range(3)


@dataclass(frozen=True)
class ScoreLaw:
    """Users, sorted into cells by their two scores, which are measured from the average score.

    `chance` is indexed by kind and cell. `same`, `in_own` and `in_best` are indexed likewise, and
    are `chance` times a mean: of whether the best bucket is the user's own, and of the up and the
    down items in each of the two, apart from the user's own item.
    """

    items: tuple[int, int]  # up and down
    own_score: Floats
    best_score: Floats
    chance: Floats
    same: Floats
    in_own: Floats
    in_best: Floats


def score_law(buckets: int, up: int, down: int) -> ScoreLaw:
    """The law for nearly these numbers of items, so that similar directions share one table.

    Scores grow as the square root of the total, and hardly depend on how it is split.
    """
    total = _rounded(up + down, 5)
    fewer = _rounded(round(min(up, down) * total / (up + down)), 2)
    fewer = min(fewer, total // 2) if 8 * fewer < 3 * total or total < 32 else total // 2
    split = (fewer, total - fewer) if up < down else (total - fewer, fewer)
    return _sampled_law(buckets, *((up, down) if up + down < 16 else split))


def _rounded(number: int, digits: int) -> int:
    """To this many binary digits."""
    unit = 1 << max(number.bit_length() - digits, 0)
    return round(number / unit) * unit


@lru_cache(maxsize=256)
def _sampled_law(buckets: int, up: int, down: int) -> ScoreLaw:
    rng = np.random.default_rng([buckets, up, down])
    users = max(_SAMPLED_BUCKETS // buckets, _SAMPLED_USERS)
    counts = [_fill(rng, items, users, buckets) for items in (up, down)]
    scores = counts[UP] - counts[DOWN]
    best = scores.argmax(axis=1)[:, None]

    def at_best(table: Array) -> Array:
        return np.take_along_axis(table, best, axis=1)

    # Each bucket of each sampled user stands in turn for the user's own. An item is in a bucket
    # with a chance that is proportional to the number of such items there.
    cell = (_level(scores) * _LEVELS + _level(at_best(scores))).ravel()
    used = np.flatnonzero(np.bincount(cell))
    same = np.arange(buckets) == best

    def by_cell(values: Array) -> Array:
        return np.bincount(cell, values.ravel())[used]

    weights = [
        *(count / max(count.sum(), 1) for count in counts),
        np.full(same.shape, 1 / cell.size),
    ]
    kinds, sides = list(enumerate(weights)), list(enumerate(counts))
    centred = (scores - (up - down) / buckets) * weights[NEITHER]
    chance = np.array([by_cell(weight) for weight in weights])
    return ScoreLaw(
        items=(up, down),
        own_score=by_cell(centred) / chance[NEITHER],
        best_score=by_cell(np.repeat(at_best(centred), buckets)) / chance[NEITHER],
        chance=chance,
        same=np.array([by_cell(weight * same) for weight in weights]),
        in_own=np.array([[by_cell(w * (c - (s == k))) for k, w in kinds] for s, c in sides]),
        in_best=np.array(
            [[by_cell(w * (at_best(c) - same * (s == k))) for k, w in kinds] for s, c in sides]
        ),
    )


def _fill(rng: np.random.Generator, items: int, users: int, buckets: int) -> Ints:
    """For each user and bucket, how many of the items are in it."""
    if items > 8 * buckets:
        return rng.multinomial(items, np.full(buckets, 1 / buckets), users)
    places = rng.integers(buckets, size=(users, items)) + buckets * np.arange(users)[:, None]
    return np.bincount(places.ravel(), minlength=users * buckets).reshape(users, buckets)


def _level(scores: Ints) -> Ints:
    low = int(scores.min())
    return (scores - low) // math.ceil((int(scores.max()) - low + 1) / _LEVELS)
