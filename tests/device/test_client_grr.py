"""Histograms that run grr on both clients, and the campaigns that the two accept."""

import json
import math
from unittest import mock

import devices
import mock_collector
import numpy as np
import pytest
from chance import assert_binomial
from devices import JavaScript, Python
from mock_collector import ticket
from places import ROOT, STORED
from playwright.sync_api import expect

from robust_ldp.core.coins.private import PrivateCoins

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
VECTORS = json.loads((ROOT / "docs/vectors-grr-1.json").read_text())
LABELLED, NUMBERED, *_, WIDEST = (vector["campaign"] for vector in VECTORS["campaigns"])


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


def test_the_vectors(device):
    for vector in VECTORS["campaigns"]:
        assert device.threshold(vector["campaign"]) == int(vector["threshold"])
        expected = [answer for _, _, answer in vector["answers"]]
        assert device.answers(vector["campaign"], vector["answers"]) == expected


def test_a_refused_campaign_costs_nothing(device):
    for campaign in VECTORS["refused"]:
        device.server.campaign = campaign
        with device.refuses():
            device.report(ticket(0), 0)
    assert (device.server.posts, device.spent()) == ([], 0)


def test_the_most_labels(device):
    labels = [str(number) for number in range(2**16 + 1)]
    campaigns = [LABELLED | {"labels": labels[:-1]}, LABELLED | {"labels": labels}]
    assert device.accepts(campaigns) == [True, False]
    device.server.campaign = WIDEST  # at ε = 30, one message in 10^8 is false
    device.report(ticket(1), 2**16 - 1, cap=30)
    assert device.server.sent() == [{"ticket": ticket(1), "message": 2**16 - 1}]


@pytest.mark.parametrize(
    ("campaign", "options", "value", "answer"),
    [
        (LABELLED, 5, "cat", 0),
        (LABELLED, 5, "emu", None),
        (NUMBERED, 3, 1, 1),
        (NUMBERED, 3, 2, 2),
        (NUMBERED, 3, 3, None),
    ],
)
def test_the_law_of_a_message(device, campaign, options, value, answer):
    draws = 2500
    weights = np.where(np.arange(options) == answer, math.exp(campaign["epsilon"]), 1)
    counts = np.bincount(device.messages(campaign, 7, value, draws), minlength=options)
    assert_binomial(counts, draws, weights / weights.sum(), f"messages for {value!r}")


def test_javascript_lies_exactly_below_the_threshold(mocks, page):
    body = """crypto.getRandomValues = (words) => words.fill(BigInt(c));
        return ldp.randomize(a, 0, b)"""
    device = JavaScript(mocks(), page)
    for vector in VECTORS["campaigns"][:3]:
        campaign, threshold = vector["campaign"], int(vector["threshold"])
        _, value, answer = vector["answers"][0]
        assert device.run(body, campaign, value, str(threshold)) == answer
        assert device.run(body, campaign, value, str(threshold - 1)) != answer


def test_javascript_takes_the_same_steps_for_every_value_and_no_public_coins(mocks, page):
    body = """const calls = [], traces = [];
        for (const [owner, name] of [[crypto, "getRandomValues"], [crypto.subtle, "importKey"],
                [String.prototype, "normalize"], [Map.prototype, "get"]]) {
            const real = owner[name];
            owner[name] = function (...rest) { calls.push(name); return real.apply(this, rest) };
        }
        for (const value of b) { await ldp.randomize(a, 5, value); traces.push(calls.splice(0)) }
        return traces"""
    for vector in VECTORS["campaigns"][:2]:
        values = [value for user, value, _ in vector["answers"] if user == 0]
        traces = JavaScript(mocks(), page).run(body, vector["campaign"], values)
        assert traces == traces[:1] * len(values)
        assert "getRandomValues" in traces[0]
        assert "importKey" not in traces[0]


def test_python_makes_both_messages_for_every_value():
    for value in ("cat", "emu", None):
        with (
            mock.patch.object(PrivateCoins, "respond", return_value=[0]) as respond,
            mock.patch("secrets.randbelow", return_value=0) as noise,
        ):
            Python(None, None).messages(LABELLED, 0, value, 1)
        respond.assert_called_once()
        noise.assert_called_once_with(5)


def test_the_demo_page(mocks, page):
    """At ε = 30 a message is the answer. The page's cap is raised to allow that."""
    server = mocks()
    server.campaign = LABELLED | {"epsilon": 30}
    server.serve_demo()
    module = server.always["/client.js"]
    module.body = module.body.replace("cap = 4", "cap = 999")
    page.goto(f"{server.url}/#ticket={ticket(1)}")
    expect(page.locator("#hint")).to_contain_text("Anything else counts as a random one.")
    page.get_by_label("Your answer").fill("007")
    page.get_by_role("button").click()
    expect(page.get_by_role("status")).to_contain_text("Sent.")
    assert server.sent() == [{"ticket": ticket(1), "message": 2}]


def test_the_first_client_refuses_grr(mocks, page):
    device = JavaScript(mocks(), page, "/first-client.js")
    device.server.campaign = LABELLED
    with device.refuses("format"):
        device.report(ticket(1), "cat")
    assert device.server.posts == []


CHANGES = {
    "format": [1, 2, 3, "2", True],
    "task": ["histogram", "binary", "mean", "uniformity", "heavy-hitters"],
    "epsilon": [0, 1e-6, 30, 31, True, "1"],
    "public_seed": ["00" * 16, "AB" * 16, 0],
    "slots": [0, 1, 1.5, 2**40, 2**40 + 1, "9", True],
    "protocol": ["grr", "hst", "GRR", ["grr"]],
    "buckets": [1, 2, 3, 2**16, 2**17],
    "labels": [
        [],
        ["a"],
        ["a", "b"],
        ["a", "a"],
        ["é", "e\u0301"],
        ["a", "\ud800"],
        "ab",
        ["a", "e\u0301"],
    ],
    "domain_size": [1, 2, 2**16, 2**16 + 1, "2"],
    "delta": [0, 0.5, 1],
    "norm": ["l1", "l3"],
    "range": [[0, 1], [[0, 1]], [[0, 1], [0, 1]], [[0, 1], [0, 2]]],
    "radius": [0, 1],
    "rule": ["max", "min"],
    "groups": [0, 1],
    "max_bytes": [0, 1, 256, 257],
    "method": ["prefix", "bitstogram"],
    "cells": [0, 1, 2],
    "unknown": [1],
}


def near(campaign):
    """The campaign with one key left out or changed."""
    for key, values in CHANGES.items():
        yield {name: value for name, value in campaign.items() if name != key}
        yield from (campaign | {key: value} for value in values)


def test_both_clients_accept_the_same_campaigns_in_format_2(mocks, page):
    stored = [(STORED / f"{name}.json").read_text("utf-8") for name in ("grr", "mean-ranges")]
    good = [NUMBERED, *map(json.loads, stored)]
    campaigns = good + [changed for campaign in good for changed in near(campaign)]
    python = Python(None, None).accepts(campaigns)
    javascript = JavaScript(mocks(), page).accepts(campaigns)
    assert all(python[: len(good)])
    verdicts = zip(campaigns, python, javascript, strict=True)
    assert not (differ := [campaign for campaign, one, other in verdicts if one != other]), str(
        differ
    )


def test_format_1_may_still_leave_out_a_default(device):
    terse = {"format": 1, "task": "binary", "epsilon": 1, "public_seed": "00" * 16}
    assert device.accepts([terse]) == [True]
