"""Apple's sketches and RAPPOR, as deployed. test_protocols.py checks small ones of each kind."""

import json
import math
import runpy
from dataclasses import replace
from functools import partial

import checks
import numpy as np
import plain_deployed
import pytest
from cases import BY_NAME, DEPLOYED, shares
from chance import assert_rare
from checks import Setting
from places import ROOT

import robust_ldp as rl
from robust_ldp.baselines import CMS, HCMS, RAPPOR
from robust_ldp.protocols.shared.threat import Threat


def test_the_defaults_are_the_deployed_parameters():
    cms, hcms, rappor = CMS(9), HCMS(9), RAPPOR(9)
    assert (cms.hashes, cms.width, cms.epsilon) == (65_536, 1024, 4)
    assert (hcms.hashes, hcms.width, hcms.epsilon) == (1024, 32_768, 4)
    assert list(rappor.shown_parameters.values()) == [16, 2, 64, 0.5, 0.5, 0.75]
    assert (round(rappor.epsilon, 3), round(rappor.permanent_epsilon, 3)) == (1.074, 4.394)
    cleared, raised = (float(chance.exact) for chance in rappor.chances)
    assert (1 - cleared, raised) == pytest.approx((0.6875, 0.5625))
    assert RAPPOR(9, 1.074).f == pytest.approx(0.5, abs=1e-3)


def test_a_report_of_all_ones_adds_the_same_to_every_count():
    estimate = CMS(105).estimate(rl.Reports([0], [[12_345] + [65_535] * 64]))
    assert set(estimate.value.round(3)) == {1.157}


@pytest.mark.parametrize("kind", [CMS, HCMS])
def test_the_estimate_is_that_of_apples_sketch(kind):
    protocol = kind(21, hashes=7, width=32)
    reports = protocol.randomize(np.arange(300) % 21, rng=0)
    expected = plain_deployed.apple_estimate(protocol, reports.messages, kind is HCMS)
    assert protocol.estimate(reports).value == pytest.approx(expected)


@pytest.mark.parametrize("users", [40, 5000], ids=["empty cohorts", "uneven cohorts"])
def test_rappor_divides_by_each_cohorts_size(users):
    protocol = RAPPOR(21)
    messages = protocol.randomize(np.arange(users) % 21, rng=0).messages.copy()
    messages[: users // 4] = [3, 0xF0F0]
    estimate = protocol.estimate(rl.Reports(np.arange(users), messages))
    assert estimate.value == pytest.approx(plain_deployed.rappor_estimate(protocol, messages))
    assert math.isinf(estimate.error_bound("linf")) == (users == 40)


def test_rappors_forgers_do_better_in_several_cohorts_than_in_one():
    protocol, values = RAPPOR(21, 6.0), np.arange(40_000) % 20

    def in_one_cohort(view):
        message = protocol.furthest_message(np.eye(21)[20])
        return rl.Forgery(view.users, message.repeat(len(view.users), axis=0))

    options = {"corrupt": 0.2, "adversary": "oblivious", "seed": 0}
    crowded = rl.play(protocol, values, in_one_cohort, **options).estimate
    spread = rl.play(protocol, values, "oblivious", promote=[20], **options).estimate
    # A set bit counts as 1.1, and the item's two weigh about 1/2 each. One cohort is 1/64 of all.
    assert crowded.value[20] < 0.06 < 0.2 < spread.value[20]
    assert spread.lower[20] < 0


@pytest.mark.parametrize("corrupt", [0, 600])
def test_rappors_certificate_is_finite_and_covers_with_uneven_cohorts(corrupt):
    case = replace(BY_NAME["rappor"], make=partial(RAPPOR, bits=8, cohorts=8))
    setting = Setting(n=6000, epsilon=6.0, corrupt=corrupt)
    assert case.make(9, 6.0).certificate("linf", Threat(6000, corrupt, True, 0.05, 6000)) < 1.5
    attacks = {name: checks.EVERY_ATTACK[name] for name in ("adaptive", "silence")}
    checks.check_coverage(case, setting, games=10, attacks=attacks)


def contribution(protocol, message):
    return protocol.contributions(protocol.tally(np.arange(1), np.array([message])))


@pytest.mark.parametrize("case", DEPLOYED, ids=str)
def test_no_message_pushes_further_than_the_attacks(case):
    protocol, rng = case.make(9, 1.0), np.random.default_rng(0)
    every = [contribution(protocol, y) for y in case.law(protocol, 0, 0)]
    for direction in rng.normal(size=(5, 9)):
        reach = protocol.reach(direction, np.arange(9), np.arange(9))
        assert reach.forged[0] == pytest.approx(np.max(every @ direction), abs=1e-4)


@pytest.mark.parametrize("case", DEPLOYED, ids=str)
def test_the_bounds_on_one_report_hold_for_its_exact_law(case):
    protocol = case.make(9, 3.0)
    messages = list(case.law(protocol, 0, 0))
    every = np.array([contribution(protocol, y) for y in messages])
    bounds = protocol.contribution_bounds(Threat(1, 0, False, 1e-6, 1))
    assert bounds.lowest - 1e-9 <= every.min()
    assert every.max() <= bounds.highest + 1e-9
    for item in range(9):
        chances = np.array([float(case.law(protocol, item, 0)[y]) for y in messages])
        covariance = np.cov(every.T, aweights=chances, bias=True)
        assert covariance.diagonal().max() <= bounds.variance * (1 + 1e-9)
        assert np.linalg.eigvalsh(covariance).max() <= bounds.along
        for norm, order in checks.NORMS.items():
            bias = np.linalg.norm(chances @ every - np.eye(9)[item], order)
            assert bias <= bounds.bias[norm] + 1e-9


@pytest.mark.parametrize("kind", [CMS, HCMS, RAPPOR])
def test_certificates_cover_with_the_deployed_parameters(kind):
    case = replace(BY_NAME[kind.name], make=kind)
    attacks = {name: checks.EVERY_ATTACK[name] for name in ("universal", "adaptive")}
    checks.check_coverage(case, Setting(epsilon=4.0, corrupt=20), games=6, attacks=attacks)


@pytest.mark.parametrize("kind", [CMS, HCMS])
def test_collisions_are_in_the_certificate_and_it_would_fail_without_them(kind):
    """With few hashes and many users, nearly all of the error is collisions."""
    rng, values, misses, beyond_noise = np.random.default_rng(0), np.zeros(20_000, int), 0, 0
    for _ in range(20):
        protocol = kind(12, 8.0, hashes=16, width=8).with_new_coins(rng)
        estimate = protocol.estimate(protocol.randomize(values, rng=rng))
        error, bound = (
            np.abs(estimate.value - shares(values, 12)).max(),
            estimate.error_bound("linf"),
        )
        bias = protocol.contribution_bounds(Threat(1, 0, False, 0.025, 1)).bias["linf"]
        misses, beyond_noise = misses + (error > bound), beyond_noise + (error > bound - bias)
    assert_rare(misses, 20, 0.05, "misses of the bound")
    assert beyond_noise > 15


def test_items_that_rappor_cannot_tell_apart_are_in_its_certificate():
    """Each cohort's counts add up to the same, so eight counts cannot fix eight shares."""
    protocol, errors = RAPPOR(8, 8.0, bits=4, hashes=1, cohorts=2), []
    for item in range(8):
        reports = protocol.randomize(np.full(50_000, item), rng=item)
        estimate = protocol.estimate(reports, confidence=1 - 1e-7)
        errors.append(np.abs(estimate.value - np.eye(8)[item]).max())
    assert 0.1 < max(errors) <= estimate.error_bound("linf")


def test_the_top_ten_example_finds_the_closed_form():
    """A forger adds 1.157 to its item, takes 0.157 from the tenth, and displaces a tenth of it."""
    example = runpy.run_path(str(ROOT / "examples/top_ten.py"))
    values = np.arange(20_000) % 10
    needed = example["forgers_needed"](CMS(11, width=256), values, [10], "oblivious", 0)
    # It need pass only the lowest of ten. Each count has a deviation of 0.43·√n, or 60.
    assert (2000 - 6 * 85) / 1.414 < needed < 1.02 * (2000 + 5 * 85) / 1.414


def test_they_run_only_if_they_are_named(cli):
    named = [word for name in ("cms", "hcms", "rappor") for word in ("--protocol", name)]
    with open("pets.csv", "w") as file:
        file.write("pet,n\n" + "".join(f"pet{n},{200 * n}\n" for n in range(1, 13)))
    asked = ["pets.csv", "--count-column", "n", "--epsilon", 4, "--corrupt", "10%", "--trials", 1]
    cms, hcms, rappor = json.loads(cli("audit", *asked, *named, "--json").stdout)["protocols"]
    assert (cms["width"], hcms["width"], rappor["cohorts"]) == (1024, 32_768, 64)
    for found in (cms, hcms, rappor):
        assert 2 * found["errors"]["input"] < found["attack_error"] < found["certified_error"]
    # Each forger adds 1.157 to all twelve counts, and withholds its own.
    assert cms["errors"]["oblivious"] == pytest.approx(0.1 * (12 * 1.157 - 1), abs=0.1)
    assert "cms" not in cli("audit", *asked).stdout


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: CMS(9, width=1000), "power of two"),
        (lambda: HCMS(9, hashes=0), "hashes must be"),
        (lambda: RAPPOR(9, 1.0, f=0.5), "just one"),
        (lambda: RAPPOR(9, p=0.8), "p < q"),
        (lambda: RAPPOR(9, f=math.nan), "finite"),
        (lambda: RAPPOR(2000), "1,024 bit counts"),
    ],
)
def test_bad_parameters(make, cause):
    with pytest.raises(rl.InputError, match=cause):
        make()


def test_only_rappor_may_differ_from_the_audits_epsilon_by_rounding():
    values = [0, 1, 2] * 100
    found = rl.audit(values, epsilon=1.074, protocols=[RAPPOR(3)], trials=1, seed=0)
    assert "rappor" in str(found)
    with pytest.raises(rl.InputError, match=r"cms has ε = 1\.0745, but the audit has ε = 1\.074"):
        rl.audit(values, epsilon=1.074, protocols=[CMS(3, 1.0745)], trials=1, seed=0)
