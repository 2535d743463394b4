"""Distributions on both clients."""

import json
import math

import devices
import mock_collector
import numpy as np
import plain_distribution
import pytest
from chance import assert_binomial
from devices import JavaScript, Python
from mock_collector import ticket
from places import ROOT

import robust_ldp as rl

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
VECTORS = json.loads((ROOT / "docs/vectors-distributions-1.json").read_text())
TENTHS, LATENCY, *_ = (vector["campaign"] for vector in VECTORS["campaigns"])


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


@pytest.fixture
def internals(mocks, page):
    """The JavaScript client, with its steps exported."""
    server = mocks()
    server.always["/client.js"].body += "export { innerEdges, nodeCounts, readBin };"
    return JavaScript(server, page)


def test_the_vectors(device):
    for vector in VECTORS["campaigns"]:
        assert device.threshold(vector["campaign"]) == int(vector["threshold"])
        cases = [(user, value, answer) for user, value, *_, answer in vector["cases"]]
        assert device.answers(vector["campaign"], cases) == [answer for *_, answer in cases]


def test_the_steps_of_the_vectors(internals):
    body = "return [ldp.innerEdges(a), ldp.nodeCounts(a), b.map((v) => ldp.readBin(a, v).bin)]"
    for vector in VECTORS["campaigns"]:
        fitting = [case for case in vector["cases"] if case[-1] is not None]
        users, values, bins, levels, *_ = map(list, zip(*fitting, strict=True))
        tree = Python(None, None).load(vector["campaign"]).protocol
        assert tree.level_of(np.array(users)).tolist() == levels
        nodes = [1, *(len(level.parent) for level in tree.bounds.tree.levels)]
        python = tree.edges[1:-1], nodes, tree.encode(values).tolist()
        for edges, *found in (python, internals.run(body, vector["campaign"], values)):
            assert [[i, edges[i - 1]] for i, _ in vector["edges"]] == vector["edges"]
            assert found == [vector["nodes"], bins]


def test_both_clients_have_the_same_linear_edges(internals):
    """Many of these are exact ties, since the number of bins is a power of two."""
    for ends in ([0, 3], [-7, 90], [-1e15, 1e15 + 2**20], [0.1, 0.7], [0, 2**-7]):
        campaign = TENTHS | {"range": ends, "bins": 4096}
        expected = plain_distribution.inner_edges(campaign)
        assert Python(None, None).load(campaign).protocol.edges[1:-1].tolist() == expected
        found = internals.run("return JSON.stringify(ldp.innerEdges(a))", campaign)
        assert json.loads(found, parse_int=float) == expected


def test_every_bin_at_every_level_of_uneven_trees(device):
    for bins, branches, buckets in [(3, 2, 2), (5, 2, 2), (13, 2, 2), (13, 3, 256), (17, 16, 4)]:
        keys = {"range": [0, bins], "bins": bins, "branches": branches, "buckets": buckets}
        campaign = TENTHS | keys
        steps = {
            (user, value + 0.5): plain_distribution.steps(campaign, user, value + 0.5)
            for user in range(16)
            for value in range(bins)
        }
        levels = len(plain_distribution.node_counts(campaign)) - 1
        assert {level for _, level, *_ in steps.values()} == set(range(levels))
        cases = [(user, value, found[-1]) for (user, value), found in steps.items()]
        assert device.answers(campaign, cases) == [answer for *_, answer in cases]


def test_numbers_that_json_lacks(device):
    def answers(value):
        return device.answers(LATENCY, [(user, value, None) for user in range(12)])

    assert answers(-math.inf) == answers(10) != answers(10_000) == answers(math.inf)
    assert answers(math.nan) == [None] * 12


@pytest.mark.parametrize("value", [250, None, "250"])
def test_the_law_of_a_message(device, value):
    draws, answer = 1200, plain_distribution.steps(LATENCY, 7, value)[-1]
    weights = np.where(np.arange(8) == answer, math.exp(LATENCY["epsilon"]), 1)
    counts = np.bincount(device.messages(LATENCY, 7, value, draws), minlength=8)
    assert_binomial(counts, draws, weights / weights.sum(), f"messages for {value!r}")


def test_a_refused_campaign_costs_nothing(device):
    assert not any(device.accepts(VECTORS["refused"]))
    device.server.campaign = VECTORS["refused"][-1]
    with device.refuses("buckets"):
        device.report(ticket(0), 0.5)
    assert (device.server.posts, device.spent()) == ([], 0)


@pytest.mark.parametrize("key", ["branches", "buckets"])
def test_a_file_must_store_the_tree_that_was_chosen(tmp_path, key):
    chosen = rl.Campaign.create("distribution", 4.0, range=(0, 1)).to_dict()
    del chosen[key]
    (tmp_path / "c.json").write_text(json.dumps(chosen))
    with pytest.raises(rl.InputError, match=f"lacks the key {key}"):
        rl.Campaign.load(tmp_path / "c.json")


def test_javascript_takes_the_same_steps_for_every_value(mocks, page):
    body = """const calls = [], traces = [];
        for (const [owner, name] of [[crypto, "getRandomValues"], [crypto.subtle, "encrypt"],
                [Number.prototype, "toExponential"], [Math, "floor"], [window, "Number"]]) {
            owner[name] = new Proxy(owner[name], {
                apply: (...call) => (calls.push(name), Reflect.apply(...call)) });
        }
        for (const value of b) { await ldp.randomize(a, 5, value); traces.push(calls.splice(0)) }
        return traces"""
    values = [0, 0.3, 11, 9999, math.inf, math.nan, None, "1", [1]]
    for campaign in (TENTHS, LATENCY):
        traces = JavaScript(mocks(), page).run(body, campaign, values)
        assert "encrypt" in traces[0]
        assert traces == traces[:1] * len(values)
