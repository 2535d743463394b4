"""The power of the uniformity test, against the listed law of a group's lean.

Nothing here is sampled. Each check is also run on a wrong bound, which it must catch.
"""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

from robust_ldp.protocols.uniformity.raptor import _least_leans

ROUNDING = 1e-9


@cache
def leans():
    """Each skewed histogram with counts up to 3: its shares less 1/d, and every half's lean."""
    found = []
    for d in range(2, 10):
        signs = np.array(list(itertools.product([-1, 0, 1], repeat=d)))
        halvings = signs[(signs.sum(axis=1) == 0) & ((signs == 0).sum(axis=1) == d % 2)]
        for counts in itertools.combinations_with_replacement(range(4), d):
            if len(set(counts)) > 1:
                shares = np.array(counts) / sum(counts)
                found.append((shares - 1 / d, halvings @ shares))
    return found


def fourth_moment(d, p2, p4):
    """As in docs/derivations.md."""
    if d % 2:
        return (3 * (d - 1) ** 2 * p2**2 - d * (2 * d - 1) * p4) / (d * (d - 2))
    return (3 * d * (d - 2) * p2**2 - 2 * d**2 * p4) / ((d - 1) * (d - 3))


def check_fourth_moment(formula):
    for skew, lean in leans():
        if len(skew) > 2:
            expected = formula(len(skew), np.sum(skew**2), np.sum(skew**4))
            assert math.isclose(np.mean(lean**4), expected), skew


def check_kurtosis(most):
    for skew, lean in leans():
        assert np.mean(lean**4) <= most * np.mean(lean**2) ** 2, skew


def check_mean_square(floor):
    for skew, lean in leans():
        assert np.mean(lean**2) >= floor(np.abs(skew).sum(), len(skew)) - ROUNDING, skew


def check_worst_law(worst):
    """`worst` is a value, in root mean squares, whose chance is one over its square."""
    rates = np.array([0.01, 0.3, 1, 3, 30])
    allowed = 1 + np.expm1(-rates * worst) / worst**2
    for skew, lean in leans():
        sizes = np.abs(lean) / np.sqrt(np.mean(lean**2))
        assert (np.exp(-np.outer(rates, sizes)).mean(axis=1) <= allowed + ROUNDING).all(), skew


def check_least_leans(floor):
    """Under the worst law, the groups that lean at all are a binomial count."""
    for groups, log_inverse_beta in itertools.product([1, 16, 32, 1024], [0.7, 3.7, 14.0]):
        too_few = math.ceil(floor(groups, log_inverse_beta) / math.sqrt(3)) - 1
        assert stats.binom.cdf(too_few, groups, 1 / 3) <= math.exp(-log_inverse_beta)


# Each check, the bound that we use, and a wrong one.
CHECKS = [
    (check_fourth_moment, fourth_moment, lambda d, *sums: fourth_moment(d + d % 2, *sums)),
    (check_kurtosis, 3, 2.5),
    (check_mean_square, lambda far, d: far**2 / d, lambda far, d: far**2 / (d - 1)),
    (check_worst_law, math.sqrt(3), math.sqrt(2)),
    (check_least_leans, _least_leans, lambda groups, s: groups / math.sqrt(3) - s),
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
