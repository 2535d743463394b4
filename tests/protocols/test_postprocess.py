"""Clipping and projection: the result, its certificates, and the attack that knows of them."""

import json
from collections import Counter

import numpy as np
import pytest
from chance import assert_rare, once_and_thoroughly
from hypothesis import given
from hypothesis import strategies as st

import robust_ldp as rl
from robust_ldp.protocols.shared.postprocess import norm_bound, process

VECTORS = st.lists(st.floats(-3, 3), min_size=2, max_size=12).map(np.array)


@given(VECTORS)
def test_projection_meets_the_conditions_of_the_nearest_point(raw):
    value = process(raw, "simplex")
    assert (value.sum(), value.min() >= 0) == (pytest.approx(1), True)
    assert np.all((np.eye(len(raw)) - value) @ (raw - value) <= 1e-9)


@given(VECTORS, st.integers(0, 99), st.sampled_from(["clip", "simplex"]), st.floats(0.001, 1))
def test_the_bounds_hold_for_any_error(error, seed, method, size):
    truth = np.random.default_rng(seed).dirichlet(np.full(len(error), 0.3))
    orders = {"l1": 1, "l2": 2, "linf": np.inf}
    for norm, order in orders.items():
        bound = norm_bound(
            method, norm, len(error), lambda n, _: np.linalg.norm(size * error, orders[n])
        )
        assert np.linalg.norm(process(truth + size * error, method) - truth, order) <= bound + 1e-9


@pytest.mark.parametrize("method", ["clip", "simplex"])
@pytest.mark.parametrize(
    "protocol", [rl.Histogram(9, 2.0), rl.baselines.OUE(9, 2.0)], ids=["hst", "oue"]
)
@pytest.mark.parametrize(("games", "failure"), once_and_thoroughly(20, 0.05))
def test_certificates_cover_under_attack(protocol, method, games, failure):
    values, misses = np.minimum(np.arange(5000) % 20, 8), Counter()
    options = {"corrupt": 100, "postprocess": method, "confidence": 1 - failure}
    for seed in range(games):
        for norm in ("l1", "l2", "linf"):
            game = rl.play(protocol, values, metric=norm, seed=seed, **options)
            result = game.estimate
            assert min(result.value.min(), result.lower.min()) >= 0
            misses[norm] += game.error(norm) > result.error_bound(norm)
            misses[norm, "intervals"] += np.any(
                (game.truth < result.lower) | (result.upper < game.truth)
            )
        game = rl.play(protocol, values, promote=[0, 1], seed=seed, **options)
        misses["gain"] += game.error() > game._goal.certificate(protocol, game._threat)
    for claim, count in misses.items():
        assert_rare(count, games, failure, claim)


def test_the_attack_adapts_to_projection():
    """Setting every bit is the best raw attack on `oue`, and projection undoes it."""
    protocol, values = rl.baselines.OUE(32, 1.0), np.arange(64_000) % 32
    raw = rl.play(protocol, values, corrupt=0.05, seed=0)
    undone = np.abs(raw.estimate.postprocess("simplex").value - raw.truth).sum()
    adapted = rl.play(protocol, values, corrupt=0.05, postprocess="simplex", seed=0).error()
    assert undone < 0.3 < 1.5 < adapted <= 2 < raw.error()


def test_only_a_raw_histogram():
    estimate = rl.play(rl.Histogram(3, 1.0), [0, 1, 2], "none", 0).estimate
    assert estimate.postprocess("none") is estimate
    for result in (
        estimate.postprocess("clip"),
        rl.play(rl.BinaryMean(1), [0], "none", 0).estimate,
    ):
        with pytest.raises(rl.InputError, match="raw histogram"):
            result.postprocess("simplex")


def test_the_command(cli):
    run = cli("audit", "--postprocess", "simplex", "--protocol", "oue", "--trials", 1, "--json")
    found = json.loads(run.stdout)["protocols"][0]
    assert found["errors"]["none"] < found["attack_error"] <= found["certified_error"] < 2.001
