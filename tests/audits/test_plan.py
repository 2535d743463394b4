"""The planner against audits and against the paper's constants."""

import itertools
import json
import math

import numpy as np
import plain
import pytest
from chance import thorough

import robust_ldp as rl
from robust_ldp.tasks.histogram import baselines


def protocols(result):
    return {protocol["name"]: protocol for protocol in result.to_dict()["protocols"]}


@pytest.mark.parametrize(
    ("n", "d", "epsilon", "trials"),
    [
        (2560, 256, 1.0, 3),
        thorough(6400, 64, 0.5, 35),
        thorough(12_800, 128, 3.0, 21),
        thorough(5120, 256, 1.0, 11),
    ],
)
def test_forecasts_match_the_audit_and_certificates_hold(n, d, epsilon, trials):
    """A median of t errors has a relative deviation of 0.95/√(t·d). It may be 5 of those off."""
    luck = max(5 * 0.95 / math.sqrt(trials * d), 0.1)
    setting = {"epsilon": epsilon, "corrupt": 0.02, "tolerance": 1e-3}
    planned = protocols(rl.plan(users=n, domain_size=d, **setting))
    for name, found in protocols(rl.audit(np.arange(n) % d, trials=trials, **setting)).items():
        assert planned[name]["expected_error"] == pytest.approx(found["errors"]["none"], rel=luck)
        assert found["attack_error"] <= planned[name]["certified_error"] == found["certified_error"]


@pytest.mark.parametrize(
    ("protocol", "name", "values", "options"),
    [
        (rl.BinaryMean(1.0), "rr", np.arange(2000) % 2, {"task": "binary"}),
        (baselines(2, 1.0)["grr"], "grr", np.arange(2000) % 2, {"domain_size": 2}),
        (rl.Histogram(4, 1.0), "hst", np.arange(2000) % 4, {"domain_size": 4, "metric": "linf"}),
        *[
            (
                kind(3, 1.0),
                kind.name,
                np.zeros((2000, 3)),
                {"task": "mean", "domain_size": 3, "norm": kind.metric},
            )
            for kind in (rl.LinfMean, rl.L1Mean, rl.L2Mean)
        ],
    ],
)
@pytest.mark.parametrize(("runs", "luck"), [(240, 0.25), thorough(1500, 0.1)])
def test_forecasts_for_few_entries_and_other_tasks(protocol, name, values, options, runs, luck):
    planned = protocols(rl.plan(users=2000, epsilon=1.0, corrupt=0, **options))[name]
    games = (rl.play(protocol, values, "none", 0, seed=seed) for seed in range(runs))
    measured = np.median([game.error(options.get("metric")) for game in games])
    assert planned["expected_error"] == pytest.approx(measured, rel=luck)


def test_the_uniformity_forecast_and_its_proved_distance():
    n, d, rng = 400_000, 4, np.random.default_rng(0)
    plan = rl.plan(task="uniformity", users=n, domain_size=d, epsilon=2.0, corrupt=500)
    planned, groups = protocols(plan), int(plan.next_command.split("--groups")[1])
    test = rl.UniformityTest(d, 2.0, groups=groups)

    def ratio(distance, corrupt):
        skew = np.array([3, -1, -1, -1]) / 6 if corrupt else np.array([1, -1, 1, -1]) / 4
        values = rng.choice(d, n, p=1 / d + distance * skew)
        return rl.play(test, values, corrupt=corrupt, metric="miss", seed=rng).error()

    assert ratio(planned["raptor"]["certified_error"], 500) < 1
    assert (
        ratio(planned["raptor"]["expected_error"] / 2, 0)
        > 1
        > ratio(3 * planned["raptor"]["expected_error"], 0)
    )


TASKS = [
    {"domain_size": 2},
    {"domain_size": 10**7},
    {"domain_size": 50, "metric": "linf"},
    {"task": "binary"},
    {"task": "mean", "domain_size": 5, "norm": "l2", "bounds": (0, 10)},
    {"task": "uniformity", "domain_size": 10**6},
    {"task": "heavy-hitters", "max_bytes": 8},
]


@pytest.mark.parametrize("task", TASKS, ids=str)
def test_the_lower_bound_is_below_a_certificate_plus_sampling_error(task):
    for n, epsilon, corrupt in itertools.product([1000, 10**9], [0.3, 5.0], [0, 0.1]):
        setting = {"epsilon": epsilon, "corrupt": corrupt, "tolerance": 1e-9, **task}
        result = rl.plan(users=n, confidence=0.99, **setting)
        best = min(p["certified_error"] for p in protocols(result).values())
        sampling = (
            (math.sqrt(task.get("domain_size", 1)) + 4) / math.sqrt(n) * 25 ** ("norm" in task)
        )
        assert (result.lower_bound or 0) <= best + sampling


def test_the_lower_bound_has_the_papers_constants_and_conditions():
    def planned(**options):
        return rl.plan(**{"users": 10**6, "epsilon": 1.0, "corrupt": 1000, **options}).to_dict()

    alpha = plain.c(1) * (1000 / 2e6 + math.sqrt(math.log(6) / 2e6))
    assert planned(task="mean", domain_size=1)["lower_bound"] == pytest.approx(alpha)
    assert planned(task="binary")["lower_bound"] == pytest.approx(alpha / 2)
    terms = [planned(domain_size=d)["lower_bound_terms"] for d in (24_000, 24_400)]
    assert [(t["source"], t["probability"]) for t in terms] == [("§3", 1 / 78), ("§4", 1 / 120)]
    for options in ({"users": 930, "corrupt": 0}, {"corrupt": 0.13}, {"epsilon": 0.001}):
        assert planned(task="binary", **options)["lower_bound"] is None


def test_users_needed_and_the_certified_share_are_the_turning_points():
    setting = {"domain_size": 64, "epsilon": 1.0, "tolerance": 0.5}
    found = rl.plan(corrupt=0.002, **setting)

    def best(**options):
        return min(p["certified_error"] for p in protocols(rl.plan(**options, **setting)).values())

    assert (
        best(users=found.users, corrupt=0.002)
        <= 0.5
        < best(users=int(found.users * 0.99), corrupt=0.002)
    )
    share = max(
        p["certified_share"] for p in protocols(rl.plan(users=10**7, corrupt=0, **setting)).values()
    )
    assert best(users=10**7, corrupt=share) <= 0.5 < best(users=10**7, corrupt=share * 1.01)
    assert (
        "up to the 2^40"
        in rl.plan(domain_size=10**4, epsilon=0.5, corrupt=9, tolerance=0.01).verdict
    )
    hopeless = rl.plan(corrupt=0.05, **setting)
    assert hopeless.users is None
    assert "no campaign is usable with any number of users" in hopeless.verdict


@pytest.mark.parametrize("task", ["histogram", "binary", "mean", "uniformity", "heavy-hitters"])
def test_the_command(cli, task):
    arguments = ["plan", "--task", task, "--domain-size", 16, "--epsilon", 2, "--corrupt", "0.1%"]
    result = json.loads(cli(*arguments, "--users", 10**6, "--json").stdout)
    assert result["recommended"] in [protocol["name"] for protocol in result["protocols"]]
    assert (result["users"], result["corrupt"]) == (10**6, 1000)
    table = cli(*arguments, "--users", 10**6, "--all-columns").stdout.split("\nrobust-ldp init")[0]
    assert "probability 1/78" in " ".join(table.split())
    assert max(map(len, table.splitlines())) <= 80


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "domain size"),
        ({"domain_size": 1}, "size"),
        ({"domain_size": 4, "users": 10}, "only 10 users"),
        ({"domain_size": 4, "max_bytes": 4}, "does not apply"),
        ({"task": "heavy-hitters"}, "max_bytes"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(rl.InputError, match=cause):
        rl.plan(epsilon=1.0, corrupt=10, **options)
