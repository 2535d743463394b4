"""Statistical assertions. Each fails on correct code with probability at most FALSE_ALARM."""

import numpy as np
import pytest
from scipy import stats

FALSE_ALARM = 1e-6


def thorough(*values):
    """A test's parameters for `make thorough` alone."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def once_and_thoroughly(games, failure):
    """Values of ("games", "failure"): one game that must not fail, and these in `make thorough`."""
    return [
        pytest.param(1, FALSE_ALARM / 100, id="once"),
        pytest.param(games, failure, id="often", marks=pytest.mark.thorough),
    ]


def assert_binomial(counts, draws, chances, what):
    """Every count is plausible as Binomial(draws, chance)."""
    counts, chances = np.atleast_1d(counts), np.atleast_1d(np.asarray(chances, float))
    tail = FALSE_ALARM / (2 * counts.size)
    low, high = stats.binom.ppf(tail, draws, chances), stats.binom.isf(tail, draws, chances)
    low, high = np.where(chances == 1, draws, low), np.where(chances == 0, 0, high)
    wrong = (counts < low) | (counts > high)
    assert not wrong.any(), f"{what}: {counts[wrong]} not in {low[wrong]}..{high[wrong]}"


def assert_rare(events, draws, chance, what):
    """`events` of `draws` is plausible for something that has at most this chance."""
    most = stats.binom.isf(FALSE_ALARM, draws, chance)
    assert most < draws, f"{draws} draws are too few for this check to be able to fail"
    assert events <= most, f"{what}: {events} of {draws}, where at most {most:.0f} are plausible"


def assert_mean(measured, expected, variance, what):
    """`measured` is an average of many terms, with this expected value and variance."""
    measured = np.atleast_1d(measured)
    allowed = stats.norm.isf(FALSE_ALARM / (2 * measured.size)) * np.sqrt(variance)
    miss = np.abs(measured - expected)
    assert (miss <= allowed).all(), f"{what}: off by {miss}, where {allowed} is plausible"


def assert_variance(errors, expected, what):
    """Each column of `errors` is a sample of near-normal errors with this variance."""
    draws, tail = len(errors), FALSE_ALARM / (2 * np.size(errors[0]))
    ratio = np.mean(np.square(errors), axis=0) / expected
    low, high = stats.chi2.ppf([tail, 1 - tail], draws) / draws
    assert ((low <= ratio) & (ratio <= high)).all(), f"{what}: {ratio} not in {low}..{high}"
