"""The mean protocols' own figures and inputs."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import plain
import polars as pl
import pytest
from cases import MEANS
from chance import assert_mean
from plain_certificates import stretch

import robust_ldp as rl

KINDS = [rl.LinfMean, rl.L1Mean, rl.L2Mean]


def test_a_short_mean_comes_back_short():
    n, protocol = 400_000, rl.L2Mean(5, 1.0, public_seed=0)
    mean = np.array([0.06, 0, -0.08, 0, 0])
    value = protocol.estimate(protocol.randomize(np.tile(mean, (n, 1)), rng=0)).value
    assert_mean(value @ mean / 0.1, 0.1, (plain.c(1) * stretch(5)) ** 2 / (5 * n), "length")


def test_l2_mean_squared_error():
    values = np.full((10**4, 200), 0.005)
    games = [rl.play(rl.L2Mean(200, 1.0), values, "none", 0, seed=seed) for seed in range(25)]
    assert np.mean([game.error() ** 2 for game in games]) == pytest.approx(0.147, rel=0.1)


def test_l2_directions_are_never_all_held():
    protocol, n = rl.L2Mean(1000, 1.0), 10_000
    tracemalloc.start()
    protocol.estimate(rl.Reports(np.arange(n), np.ones(n, np.uint8)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * 1000


def test_an_adaptive_attack_on_linf_mean_takes_one_group():
    n, d, c = 200_000, 20, plain.c(1.0)
    values = np.random.default_rng(0).uniform(-1, 1, (n, d))
    values -= values.mean(axis=0)
    values /= np.abs(values).max()
    protocol, shifts = rl.LinfMean(d, 1.0), {"oblivious": [], "adaptive": []}
    for seed in range(5):
        # One seed gives the same honest reports, so a difference is the forgers' doing alone.
        honest = rl.play(protocol, values, "none", 0.01, seed=seed).estimate.value
        for attack, found in shifts.items():
            game = rl.play(protocol, values, attack, 0.01, seed=seed, adversary=attack)
            shift = np.abs(game.estimate.value - honest)
            found.append(shift.mean() if attack == "oblivious" else shift.max())
            assert game.error() < game.estimate.error_bound("linf")
    # A forger moves its own coordinate by c·d, less an honest message of about the same size.
    assert_mean(np.mean(shifts["oblivious"]), c * 0.01, (c * 0.01) ** 2 / (5 * 2000), "shift")
    assert np.median(shifts["adaptive"]) >= 15 * c * 0.01


@pytest.mark.parametrize(("case", "gap"), list(zip(MEANS, [3, 4, 4], strict=True)), ids=str)
def test_the_twin_is_more_fragile(case, gap):
    protocol, values = case.make(36, 1.0), np.zeros((50_000, 36))
    errors = [
        rl.play(p, values, "oblivious", 0.3, seed=0).error()
        for p in (protocol, rl.baselines.Twin(protocol))
    ]
    assert errors[1] > gap * errors[0]


@pytest.mark.parametrize("kind", KINDS)
def test_tables_lone_vectors_and_the_edge_of_the_ball(kind):
    protocol, rows = kind(2, 1.0, public_seed=0), [[0.5, -0.5], [0.0, 1 + 1e-7]] * 20
    expected = protocol.randomize(rows, rng=0).messages.tolist()
    for table in (pd.DataFrame(rows), pl.DataFrame(rows, orient="row"), pl.Series(rows)):
        assert protocol.randomize(table, rng=0).messages.tolist() == expected
    assert protocol.randomize([0.5, 0.5], users=9).users.tolist() == [9]
    assert len(kind(1, 1.0).randomize([0.5, -1, 0])) == 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([[0, 0], [0, 1.001]], "position 1 .* outside the unit"),
        ([[1e200, 1e200]], "outside the unit"),
        ([[0, 0], [math.nan, 0]], "position 1 is NaN"),
        ([[0, 0, 0]], "dimension 2"),
        ([[0, 0], [0]], "differ in dimension"),
        ([[0, None]], "numbers"),
        ([["0", "0"]], "numbers"),
        ([0.1, 0.1], "users="),
    ],
)
def test_bad_values(kind, values, cause):
    with pytest.raises(rl.InputError, match=cause):
        kind(2, 1.0).randomize(values)
