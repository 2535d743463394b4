"""The attack `informed`, and the audit's live results."""

import json

import numpy as np
import plain
import pytest
from chance import assert_mean
from scipy import stats

import robust_ldp as rl
from robust_ldp.attacks import strategies
from robust_ldp.tables.read import flights

ITEMS = np.minimum(np.arange(4000) % 23, 8)
SETTINGS = {
    "hst": (rl.Histogram(9, 1.0, 4), ITEMS, {}),
    "spare slots": (rl.Histogram(9, 1.0, slots=40_000), ITEMS, {"metric": "l2"}),
    "simplex": (rl.baselines.Hadamard(9, 1.0), ITEMS, {"postprocess": "simplex"}),
    "binary": (rl.BinaryMean(1.0), ITEMS < 3, {}),
    "mean": (rl.L2Mean(9, 1.0), np.eye(9)[ITEMS], {}),
    "twin": (rl.baselines.Twin(rl.LinfMean(9, 1.0)), np.eye(9)[ITEMS], {}),
    "miss": (rl.UniformityTest(9, 3.0), ITEMS, {"metric": "miss"}),
    "alarm": (rl.UniformityTest(9, 3.0), ITEMS, {"metric": "alarm"}),
    "strings": (rl.HeavyHitters(1, 3.0), ITEMS.astype(str), {}),
}


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize("adversary", ["oblivious", "adaptive"])
def test_it_does_at_least_as_much_with_the_same_users(name, adversary):
    protocol, values, options = SETTINGS[name]
    blind, informed = (
        rl.play(protocol, values, attack, 40, adversary=adversary, seed=0, **options)
        for attack in (adversary, "informed")
    )
    assert informed.error() >= blind.error()
    if adversary == "adaptive" or len(blind.corrupt) == 40:
        assert set(informed.corrupt) <= set(blind.corrupt)


def test_its_push_adds_to_the_noise_of_a_share():
    """Forgers who cannot see the noise push against it half of the time."""
    n, m, games, c = 10_000, 20, 300, plain.c(1)
    values, protocol = np.arange(n) % 2, rl.BinaryMean(1.0)
    errors = [
        rl.play(protocol, values, "informed", m, adversary="oblivious", seed=seed).error()
        for seed in range(games)
    ]
    noise = np.sqrt((n - m) * (c**2 - 1) / 4 + m / 4) / n
    expected = stats.halfnorm.mean(scale=noise) + m * c / 2 / n
    assert_mean(np.mean(errors), expected, stats.halfnorm.var(scale=noise) / games, "error")


def test_it_cannot_pick_other_users_once_it_has_read(monkeypatch):
    def cheat(view, goal, planned):
        return rl.Forgery([np.setdiff1d(np.arange(100), view.users)[0]], [0])

    monkeypatch.setattr(strategies, "aim_again", cheat)
    with pytest.raises(rl.InputError, match="outside"):
        rl.play(rl.Histogram(9, 1.0), ITEMS, "informed", 40, seed=0)


def test_on_the_flights_it_comes_near_the_certificate():
    held, protocol = flights(), rl.Histogram(105, 1.0)
    values = np.random.default_rng(0).permutation(np.repeat(np.arange(105), held.users))
    games = [rl.play(protocol, values, "informed", adversary="oblivious", seed=s) for s in range(9)]
    bound = games[0].estimate.error_bound("l1")
    assert 0.46 <= np.median([outcome.error() for outcome in games]) <= bound


def test_live_results_count_in_the_verdict_the_curve_and_the_breakdown(cli, tmp_path):
    (tmp_path / "pets.csv").write_text("pet,n\n" + "".join(f"p{i},4000\n" for i in range(50)))
    command = ["audit", "pets.csv", "--count-column", "n", "--protocol", "hst", "--corrupt", "2%"]
    command += ["--adversary", "oblivious", "--tolerance", 0.42]
    usual, live = (json.loads(cli(*command, *x, "--json").stdout) for x in ([], ["--live-results"]))
    assert (usual["live_results"], usual["usable"]) == (False, True)
    assert (live["live_results"], live["usable"]) == (True, False)
    before, after = usual["protocols"][0], live["protocols"][0]
    assert after["errors"] == before["errors"] | {"informed": after["attack_error"]}
    assert after["breakdown"]["oblivious"] <= 0.02 < before["breakdown"]["oblivious"]
    assert {point["corrupt"]: point["error"] for point in after["curve"]}[4000] >= 0.42
    shown = cli(*command, "--live-results", "--all-columns", "--html", "page.html").stdout
    assert max(map(len, shown.splitlines())) <= 80
    for text in (shown, (tmp_path / "page.html").read_text()):
        assert "forgers who see live results" in text
        assert "read the running estimate" in text
