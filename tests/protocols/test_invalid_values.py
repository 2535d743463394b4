"""Certificates when some clients hold a value that does not fit, and send a uniform message."""

import numpy as np
import pytest
from chance import assert_rare

import robust_ldp as rl


def with_invalid_values(protocol, values, allows_invalid_values, options, rng):
    """Reports as a collector gets them. The last `allows_invalid_values` users hold nothing."""
    sent = protocol.randomize(values, rng=rng).messages
    messages = np.concatenate([sent, rng.integers(options, size=allows_invalid_values)])
    return rl.Reports(np.arange(len(messages)), messages)


def test_projection_does_not_invent_the_missing_share():
    rng, misses = np.random.default_rng(0), 0
    for seed in range(20):
        protocol = rl.Histogram(4, 2.0, public_seed=seed)
        reports = with_invalid_values(protocol, np.arange(21_000) % 4, 9000, 2, rng)
        result = protocol.estimate(reports).postprocess("simplex")
        misses += np.abs(result.value - 0.7 / 4).sum() > result.error_bound("l1")
    assert_rare(misses, 20, 0.05, "misses of the ℓ1 bound")


def test_reports_straight_from_randomize_are_projected_onto_a_distribution():
    protocol = rl.Histogram(4, 0.5, public_seed=0)
    for seed in range(10):
        result = protocol.estimate(protocol.randomize(np.arange(100) % 4, rng=seed))
        assert result.postprocess("simplex").value.sum() == pytest.approx(1)


def test_half_a_yes_is_noisier_than_an_answer_at_high_epsilon():
    protocol, rng, misses = rl.BinaryMean(8.0), np.random.default_rng(1), 0
    for _ in range(60):
        result = protocol.estimate(with_invalid_values(protocol, [1] * 10_000, 10_000, 2, rng))
        misses += not result.lower[0] <= 0.75 <= result.upper[0]
    assert_rare(misses, 60, 0.05, "misses of the interval")


def test_the_norm_bounds_allow_for_the_noise_of_users_who_hold_nothing():
    """With no holder, each of two items has a normal error of variance 1/n, independently."""
    n, protocol = 10**6, rl.Histogram(2, 20.0, public_seed=0)
    reports = with_invalid_values(protocol, [0, 1], n - 2, 2, np.random.default_rng(2))
    for confidence in (0.5, 0.999999):
        quantile = np.sqrt(-2 * np.log(1 - confidence) / n)
        assert protocol.estimate(reports, confidence=confidence).error_bound("l2") >= quantile
    l1_tail = 2 * 4.89 / np.sqrt(2 * n)  # the sum of the two errors alone, at 10^-6
    assert protocol.estimate(reports, confidence=0.999999).error_bound("l1") >= l1_tail
