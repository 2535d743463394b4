"""The bounds on the best few of many gains, against the exact law of their sum.

Nothing here is sampled. Each check is also run on a wrong bound, which it must catch.
"""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from robust_ldp.core.bounds.forgers import HashedForgers
from robust_ldp.core.bounds.gains import Gains, log_inverse_beta_if_picked, of_directions, of_signs

ROUNDING = 1e-9
SURPRISES = [0.1, 0.7, 3.0, 14.0]
# The pool, and how many of it are picked.
PICKS = [(1, 1), (24, 24), (30, 24), (200, 24), (5000, 24), (40, 3), (10**5, 1)]


@cache
def best_sum(law, pool, chosen):
    """The chance of each sum of the `chosen` largest among `pool` draws from `law`.

    `law` has the chances of 0, 1, 2 and so on. From the largest value down, the draws that take
    it are a binomial count of those that are left.
    """
    length = chosen * len(law)
    taken, done = np.zeros((chosen, 2 * length)), np.zeros(2 * length)
    taken[0, 0] = 1
    counts = np.arange(chosen)
    for value in np.flatnonzero(law)[::-1]:
        chance = min(law[value] / sum(law[: value + 1]), 1)
        exactly = stats.binom.pmf(counts[:, None], pool - counts, chance)
        enough = stats.binom.sf(chosen - counts - 1, pool - counts, chance)
        before, taken = taken[:, :length], np.zeros_like(taken)
        for more in counts:
            rows, start = chosen - more, more * value
            taken[more:, start : start + length] += exactly[more, :rows, None] * before[:rows]
            start = rows * value
            done[start : start + length] += enough[more] * before[more]
    return done


def check_level(law, pool, chosen, level, log_inverse_beta):
    chances = best_sum(law, pool, chosen)
    chance = chances[np.arange(len(chances)) > level + ROUNDING].sum()
    assert chance <= math.exp(-log_inverse_beta) * (1 + ROUNDING), (
        law,
        pool,
        chosen,
        log_inverse_beta,
        chance,
    )


def test_the_law_of_the_best_sum():
    law, listed = (0.5, 0.2, 0.0, 0.3), np.zeros(7)
    for draws in itertools.product(range(4), repeat=5):
        listed[sum(sorted(draws)[-2:])] += math.prod(law[draw] for draw in draws)
    assert best_sum(law, 5, 2)[:7] == pytest.approx(listed)


LAWS = [
    (0.5, 0.5),
    (0.99, 0.0, 0.01),
    tuple(stats.binom.pmf(range(13), 12, 0.3)),
    tuple(stats.geom.pmf(range(1, 15), 0.6) / stats.geom.cdf(14, 0.6)),
]


def check_picked_bound(picked):
    rates = np.geomspace(1e-3, 100, 200)
    for law, (pool, chosen), log_inverse_beta in itertools.product(LAWS, PICKS, SURPRISES):
        log_mgf = special.logsumexp(rates[:, None] * np.arange(len(law)), axis=1, b=law)
        level = np.min((chosen * log_mgf + picked(pool, chosen, log_inverse_beta)) / rates)
        check_level(law, pool, chosen, level, log_inverse_beta)


def check_gains(table):
    """A table for two laws holds for each. No value exceeds 13, so that serves as a deviation."""
    for laws in itertools.combinations(LAWS, 2):
        gains = table([(np.arange(len(law)), np.array(law)) for law in laws], 13)
        for law, (pool, chosen), log_inverse_beta in itertools.product(laws, PICKS, SURPRISES):
            check_level(
                law, pool, chosen, gains.best_sum(pool, chosen, log_inverse_beta), log_inverse_beta
            )


def check_mean_of_best(laws):
    """With very many forgers, a forger's share of the level is the mean of the best gains."""
    for items, signs, adaptive in itertools.product([1, 2, 7], [(1, -1), (1,)], [False, True]):
        gains = laws(2.0, items, signs, adaptive)
        for ratio in (1, 3, 50):
            level = gains.best_sum(ratio * 10**9, 10**9, 1.0) / 10**9
            kinds = hashed_gains(2, items, signs, adaptive)
            exact = max(mean_of_best(np.arange(len(law)), np.array(law), ratio) for law in kinds)
            assert exact <= level <= 1.1 * exact, (items, signs, adaptive, ratio)


def mean_of_best(values, chances, ratio):
    """The mean of the highest 1/ratio of a law whose values rise."""
    from_top = np.minimum(np.cumsum(chances[::-1]), 1 / ratio)
    return ratio * np.diff(from_top, prepend=0) @ values[::-1]


@pytest.mark.parametrize("items", [105, 10**6])
@pytest.mark.parametrize("ratio", [1, 100, 10**4])
def test_a_long_sum_of_signs_keeps_its_law(items, ratio):
    pluses = np.arange(items // 2, items + 1)[:10_000]
    total = 2 * pluses[2 * pluses >= items] - items
    chances = stats.binom.pmf((total + items) // 2, items, 0.5) * np.where(total, 2, 1)
    exact = mean_of_best(3.0 * total + 1, chances, ratio)
    level = of_signs(3.0, items, (1, -1), False).best_sum(ratio * 10**8, 10**8, 1.0) / 10**8
    assert exact <= level <= 1.005 * exact


# A hashed histogram whose contributions are whole numbers: `scale` is twice the buckets.


@cache
def hashed_gains(buckets, items, signs, adaptive):
    """For each direction and kind of slot, the law of its gain times (buckets − 1), over all coins.

    The direction covers `items` items, and one more item lies outside it.
    """
    coins = np.array(list(itertools.product(range(buckets), repeat=items + 1)))
    matches = coins[:, None, :] == np.arange(buckets)[:, None]  # by coins, message and item
    laws = set()
    for inside in itertools.combinations_with_replacement(signs, items):
        direction = np.array([*inside, 0])
        centred = (buckets * matches - 1) @ direction
        best = 2 * (buckets - 1) * centred.max(axis=1)
        for item in range(items + 1):
            own = (buckets - 1) * direction[item]
            kinds = [best - own]  # a forger that displaces nobody
            if adaptive:
                honest = centred[np.arange(len(coins)), coins[:, item]]
                kinds.append(np.maximum(best, own) - honest)  # its best message, or silence
            laws |= {tuple(np.bincount(np.maximum(gains, 0)) / len(coins)) for gains in kinds}
    return laws


def check_signed_push(push):
    shapes = [(2, 1), (2, 2), (2, 7), (4, 3)]
    for (g, items), signs, adaptive in itertools.product(shapes, [(1, -1), (1,)], [False, True]):
        for (pool, chosen), log_inverse_beta in itertools.product([(12, 12), (100, 12)], SURPRISES):
            level = push(
                HashedForgers(g, 2 * g, chosen, pool, adaptive), items, signs, log_inverse_beta
            )
            for law in hashed_gains(g, items, signs, adaptive):
                check_level(law, pool, chosen, (g - 1) * level, log_inverse_beta)


def check_directions(laws):
    """The mean of the best gains again. The square of a direction's entry has a beta law."""
    c, parts = 2.0, (np.arange(2000) + 0.5) / 2000
    for d, adaptive, ratio in itertools.product([1, 2, 3, 32, 10**6], [False, True], [1, 100]):
        squares = stats.beta.isf(parts / ratio, 0.5, (d - 1) / 2) if d > 1 else np.ones(1)
        along = np.sqrt(d * squares)
        gains = np.maximum(c * along + 1, (c + 1) * along) if adaptive else c * along + 1
        level = laws(c, math.sqrt(d), d, adaptive).best_sum(ratio * 10**8, 10**8, 1.0) / 10**8
        assert gains.mean() <= level <= 1.005 * gains.mean(), (d, adaptive, ratio)


def forgets_what_is_displaced(forgers, *rest):
    g, m = forgers.buckets, forgers.corrupt
    return HashedForgers(g, forgers.scale, m, forgers.pool, False).signed_push(*rest)


# Each check, the bound that we use, and a wrong one.
CHECKS = [
    (check_picked_bound, log_inverse_beta_if_picked, lambda n, m, s: s + 0.6 * m * math.log(n / m)),
    (check_gains, Gains, lambda laws, deviation: Gains(laws[:1], deviation)),
    (check_mean_of_best, of_signs, lambda c, items, signs, _: of_signs(c, items, signs, False)),
    (check_directions, of_directions, lambda c, *rest: of_directions(0.99 * c, *rest)),
    (check_signed_push, HashedForgers.signed_push, forgets_what_is_displaced),
]
each_check = pytest.mark.parametrize(
    ("check", "ours", "wrong"), CHECKS, ids=[check.__name__ for check, _, _ in CHECKS]
)


@each_check
def test_the_bound_holds(check, ours, wrong):
    check(ours)


@each_check
def test_a_wrong_bound_is_caught(check, ours, wrong):
    with pytest.raises(AssertionError):
        check(wrong)
