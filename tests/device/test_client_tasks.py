"""Means and uniformity tests on both clients."""

import json
import math

import devices
import mock_collector
import numpy as np
import plain
import plain_devices
import pytest
from chance import assert_binomial
from devices import JavaScript
from places import ROOT
from playwright.sync_api import expect

import robust_ldp as rl
from robust_ldp.device.client import device_message
from robust_ldp.protocols.means.scaling import Scaling

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
VECTORS = json.loads((ROOT / "docs/vectors-means-1.json").read_text())
CAMPAIGNS = [vector["campaign"] for vector in VECTORS["campaigns"]]


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


def assert_answers(device, campaign, cases):
    draws = [(user, value, draw) for user, value, _, pairs in cases for draw, _ in pairs]
    expected = [answer for *_, pairs in cases for _, answer in pairs]
    assert device.drawn_answers(campaign, draws) == expected, campaign


def test_the_vectors(device):
    for vector in VECTORS["campaigns"]:
        assert device.threshold(vector["campaign"]) == int(vector["threshold"])
        assert_answers(device, vector["campaign"], vector["cases"])
    for campaign in VECTORS["refused"]:
        with device.refuses():
            device.threshold(campaign)


@pytest.mark.parametrize("norm", ["linf", "l1", "l2"])
def test_javascript_gives_each_column_its_own_range(mocks, page, norm):
    device, ranges = JavaScript(mocks(), page), [[0, 1], [-5e6, 1e6], [1000, 1000.5]]
    campaign = CAMPAIGNS[0] | {"format": 2, "norm": norm, "range": ranges}
    values = [[0.2, 0, 1000.4], [7, -9e6, 0], [0.5, -2e6, 1000.25], [1, 2]]
    cases = [plain_devices.case(campaign, user, value) for user in range(8) for value in values]
    assert_answers(device, campaign, cases)
    bad = [ranges[:2], [*ranges[:2], [1, 1]], [*ranges[:2], 3], [*ranges[:2], [0, 1, 2]]]
    for change in [{"format": 1}, {"format": 3}, *({"range": pairs} for pairs in bad)]:
        with device.refuses():
            device.threshold(campaign | change)


def test_large_domains_and_numbers_that_json_lacks(device):
    wide = CAMPAIGNS[0] | {"norm": "l2", "domain_size": 4099}
    many = CAMPAIGNS[-1] | {"domain_size": 1025}
    row = np.random.default_rng(0).uniform(900, 3100, 4099).tolist()
    assert_answers(device, wide, [plain_devices.case(wide, user, row) for user in (0, 1)])
    assert_answers(device, many, [plain_devices.case(many, 3, item) for item in (0, 7, 1024)])
    allows_invalid_values = [(0, [1, 2, odd], 0.5) for odd in (math.nan, math.inf)]
    assert device.drawn_answers(CAMPAIGNS[0], allows_invalid_values) == [None, None]


def test_the_law_of_a_message(device):
    draws = 600
    for vector in VECTORS["campaigns"][:3] + VECTORS["campaigns"][-1:]:
        campaign = vector["campaign"]
        for user, value, lean, _ in (vector["cases"][0], vector["cases"][-1]):
            chance = (1 + (lean or 0) / plain.c(campaign["epsilon"])) / 2
            ones = sum(device.messages(campaign, user, value, draws))
            assert_binomial(ones, draws, chance, f"messages for {value!r}")


def test_javascript_takes_the_same_steps_for_every_value(mocks, page):
    body = """const calls = [], traces = [];
        for (const [owner, name] of [[crypto, "getRandomValues"], [crypto.subtle, "encrypt"],
                [Math, "abs"], [Math, "log"], [Math, "min"], [Number, "isFinite"]]) {
            const real = owner[name];
            owner[name] = function (...rest) { calls.push(name); return real.apply(this, rest) };
        }
        for (const value of b) { await ldp.randomize(a, 5, value); traces.push(calls.splice(0)) }
        return traces"""
    for vector in VECTORS["campaigns"]:
        values = [value for user, value, *_ in vector["cases"] if user == 0]
        traces = JavaScript(mocks(), page).run(body, vector["campaign"], values)
        assert traces == traces[:1] * len(values)


def test_python_scales_a_stand_in_for_a_vector_that_does_not_fit(monkeypatch):
    shrink, shapes = Scaling.shrink, []
    monkeypatch.setattr(Scaling, "shrink", lambda s, x: (shapes.append(x.shape), shrink(s, x))[1])
    campaign = rl.Campaign.create("mean", 1.0, domain_size=3, range=(0, 10))
    for value in ([1, 2, 3], None, [1, 2]):
        device_message(campaign, 0, value)
    assert shapes == [(1, 3)] * 3


@pytest.mark.parametrize(
    ("task", "settings", "hint", "typed"),
    [
        ("mean", {"domain_size": 1, "range": [0, 10]}, "from 0 to 10", {"10": 1, "-2.5": 0}),
        (
            "mean",
            {"labels": ["age", "height"], "range": [1, 2]},
            "age, height",
            {"2, 2e1": 1, "1,0.5": 0},
        ),
        ("uniformity", {"labels": ["a", "b"], "groups": 1}, "from the list", {"a": 0, "b": 1}),
    ],
)
def test_the_demo_page(mocks, page, task, settings, hint, typed):
    """At ε = 30 a message is the answer. The page's cap is raised to allow that."""
    server = mocks()
    server.campaign = rl.Campaign.create(task, 30.0, **settings).to_dict()
    server.campaign["public_seed"] = "00" * 16
    server.serve_demo()
    server.always["/client.js"].body = server.always["/client.js"].body.replace(
        "cap = 4", "cap = 999"
    )
    if task == "uniformity":
        typed = {text: int(plain.half(0, 0, place, 2) > 0) for text, place in typed.items()}
    for user, text in enumerate([*typed] * 3):
        page.goto(f"{server.url}/#ticket={mock_collector.ticket(user)}")
        expect(page.locator("#hint")).to_contain_text(hint)
        page.get_by_label("Your answer").fill(text)
        page.get_by_role("button").click()
        expect(page.get_by_role("status")).to_contain_text(f"spent ε = {30 * (user + 1)} ")
    assert [body["message"] for body in server.sent()] == [*typed.values()] * 3
