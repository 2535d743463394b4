"""Picking users who are known only by how many of them hold each item."""

import numpy as np

from ...core.arrays import Floats, Ints

# With this variance, a count is at least 7 standard deviations from any impossible value.
_WIDE = 50


def at_random(held: Ints, count: int, rng: np.random.Generator) -> Ints:
    """How many hold each item, among `count` users who are picked without replacement."""
    total = int(held.sum())
    if count in (0, total):
        return held * (count > 0)
    if count >= len(held):
        return rng.multivariate_hypergeometric(held, count)
    users = np.sort(rng.choice(total, count, replace=False, shuffle=False))
    return np.bincount(np.searchsorted(np.cumsum(held), users, "right"), minlength=len(held))


def lowest_first(held: Ints, score: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The same for the users whose items have the lowest score. Ties are broken at random."""
    if count == held.sum():
        return held
    last = score.min()
    if held[score == last].sum() < count:
        order = np.argsort(score)
        last = score[order[np.searchsorted(np.cumsum(held[order]), count)]]
    below: Ints = held * (score < last)
    tied = at_random(held * (score == last), count - int(below.sum()), rng)
    return tied + below


def marked_among(marked: Ints, total: Ints, picked: Ints, rng: np.random.Generator) -> Ints:
    """For each item: `marked` of `total` users are marked, and so are how many of `picked`?

    That is hypergeometric, and slow to draw. Where it is wide, a rounded normal stands in for it.
    """
    share = marked / np.maximum(total, 1)
    mean = picked * share
    variance = mean * (1 - share) * (total - picked) / np.maximum(total - 1, 1)
    normal = rng.standard_normal(len(mean)).clip(-7, 7)
    drawn: Ints = np.rint(mean + np.sqrt(variance) * normal).astype(np.int64)
    if len(narrow := np.flatnonzero((variance > 0) & (variance < _WIDE))):
        few = marked[narrow]
        drawn[narrow] = rng.hypergeometric(few, total[narrow] - few, picked[narrow])
    return drawn
