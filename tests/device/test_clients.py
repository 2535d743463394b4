"""The Python client, and the JavaScript one in Chromium: the same vectors and the same checks."""

import json
import math
from fractions import Fraction

import devices
import numpy as np
import plain
import pytest
from chance import assert_binomial
from devices import BrowserError, JavaScript
from places import ROOT, STORED
from playwright.sync_api import expect

import robust_ldp as rl
from robust_ldp.device import client as python_client

VECTORS = json.loads((ROOT / "docs/vectors-1.json").read_text())
browser, page = devices.browser, devices.page


@pytest.fixture(params=["python", "javascript"])
def device(request, collector):
    return devices.device_for(request, collector())


def test_the_vectors(device):
    for vector in VECTORS["campaigns"]:
        assert device.threshold(vector["campaign"]) == int(vector["threshold"])
        expected = [answer for _, _, answer in vector["answers"]]
        assert device.answers(vector["campaign"], vector["answers"]) == expected
    for campaign in VECTORS["refused"]:
        with pytest.raises(device.refusal, match=r"Refusal|the collector's campaign"):
            device.threshold(campaign)


def test_the_vectors_blocks():
    seed = int(VECTORS["campaigns"][0]["campaign"]["public_seed"], 16)
    for row in VECTORS["blocks"]:
        assert (
            plain.aes(seed, int(row["item"]), row["purpose"], row["counter"]).hex() == row["block"]
        )


def test_flip_rates_and_values_that_do_not_fit(device):
    """A browser's coins cannot be seeded. The tolerances still have the one false-alarm rate."""
    draws = 2500
    for vector in VECTORS["campaigns"][:4]:
        campaign, options = vector["campaign"], vector["options"]
        odds = math.exp(campaign["epsilon"])
        valid = next(case for case in vector["answers"] if case[2])
        for user, value, answer in (valid, vector["answers"][-1]):
            weights = np.where(np.arange(options) == answer, odds, 1)
            counts = np.bincount(device.messages(campaign, user, value, draws), minlength=options)
            assert_binomial(counts, draws, weights / weights.sum(), f"messages for {value!r}")
    leaky = VECTORS["campaigns"][0]["campaign"] | {"delta": 0.25}
    assert_binomial(device.messages(leaky, 0, True, draws).count(3), draws, Fraction(1, 4), "leaks")
    assert set(device.messages(leaky, 0, None, 200)) == {0, 1}


def switch(server, campaign):
    """The same collector, with another campaign and a new database."""
    server.kill()
    for file in server.folder.iterdir():
        file.unlink()
    campaign.save(server.folder / "campaign.json")
    return server.start()


def test_the_budget(device):
    server = device.server
    ann, bob, eve = (server.enroll(name)["ticket"] for name in ("ann", "bob", "eve"))
    # A second message would be refused by the collector three times in four.
    assert [device.report(ann, value, cap=2.5) for value in ["cat", "dog", None] * 4] == [1] * 12
    assert device.report(bob, "not a pet", cap=2.5) == 2
    with pytest.raises(device.refusal, match=r"cap of 2\.5"):
        device.report(eve, "cat", cap=2.5)
    assert len(server.stored()) == 2

    ticket = switch(server, rl.Campaign.create("binary", 1.0, delta=0.01)).enroll("ann")["ticket"]
    with pytest.raises(device.refusal, match=r"cap of 2\.5"):
        device.report(ticket, True, cap=2.5, delta_cap=0.01)
    with pytest.raises(device.refusal, match=r"δ = 0\.01"):
        device.report(ticket, True)
    assert (device.report(ticket, True, delta_cap=0.01), len(server.stored())) == (3, 1)


def test_python_keeps_the_message_when_the_answer_is_lost(collector, tmp_path, monkeypatch):
    server = collector(rl.Campaign.create("mean", 1.0, domain_size=2, range=(0, 10)))
    client, ticket = rl.Client(server.url, tmp_path / "ledger.db"), server.enroll("ann")["ticket"]
    keep = client._message
    monkeypatch.setattr("robust_ldp.device.transport._WAITS", (0, 0))
    with monkeypatch.context() as patch:
        patch.setattr(client, "_message", lambda *arguments: (keep(*arguments), server.kill())[0])
        with pytest.raises(ConnectionError):
            client.report(ticket, [3, 99])
    server.start()
    client.report(ticket, "anything")
    assert (client.spent, len(server.stored())) == (1, 1)
    assert (tmp_path / "ledger.db").stat().st_mode & 0o777 == 0o600


def test_python_does_the_same_work_for_a_value_that_does_not_fit():
    campaign = rl.Campaign.create("uniformity", 1.0, labels=["a", "b"])
    python_client.device_message(campaign, 0, "outside")
    assert "halves" in vars(campaign.protocol)


def test_javascript_does_the_same_work_for_every_value(collector, page):
    body = """const calls = [];
        for (const [owner, name] of [[String.prototype, "normalize"], [crypto.subtle, "encrypt"]]) {
            const real = owner[name];
            owner[name] = function (...rest) { calls.push(name); return real.apply(this, rest) };
        }
        const traces = [];
        for (const value of b) { await ldp.randomize(a, 5, value); traces.push(calls.splice(0)) }
        return traces"""
    campaign = VECTORS["campaigns"][2]["campaign"]
    first, last, outside = JavaScript(collector(), page).run(body, campaign, ["cat", "🐈", "emu"])
    assert first == last == outside != []


def test_the_demo_page_reports_once(collector, page):
    labels = ["<img src=x onerror=alert(1)>", "dog"]
    server = collector(rl.Campaign.create("histogram", 0.1, labels=labels, buckets=1024))
    slot, bodies = server.enroll("ann"), []
    page.on("request", lambda request: request.post_data and bodies.append(request.post_data_json))
    page.goto(f"{server.url}/#ticket={slot['ticket']}")
    page.get_by_label("Your answer").fill("dog")
    assert page.locator("img").count() == 0
    page.get_by_role("button").click()
    for said in ("Sent.", "already answered"):
        expect(page.get_by_role("status")).to_contain_text(said)
        expect(page.get_by_role("status")).to_contain_text("spent ε = 0.1 ")
        page.reload()
    report = {"ticket": slot["ticket"], "message": dict(server.stored())[slot["user"]]}
    assert [body for body in bodies if body != {"ticket": slot["ticket"]}] == [report]


def test_only_allowed_origins_report_across_sites(collector, page):
    allowed = collector()
    server = collector(None, "--allow-origin", allowed.url)
    script = """async ([url, ticket]) => {
        const { Client } = await import(url + "/client.js");
        return new Client(url).report(ticket, "cat") }"""
    page.goto(f"{allowed.url}/health")
    assert page.evaluate(script, [server.url, server.enroll("ann")["ticket"]]) == {"resent": False}
    page.goto(f"{server.url}/health")
    with pytest.raises(BrowserError, match="Failed to fetch"):
        page.evaluate(script, [allowed.url, allowed.enroll("ann")["ticket"]])


def test_a_stored_browser_ledger_still_has_its_message_and_its_cost(collector, page):
    stored, sent = STORED, []
    device = JavaScript(collector(rl.Campaign.load(stored / "histogram.json")), page)
    ledger = (stored / "browser.ledger").read_text()
    page.evaluate("text => localStorage.setItem('robust-ldp:' + location.origin, text)", ledger)

    def confirm(route):
        sent.append(route.request.post_data_json["message"])
        route.fulfill(json={"outcome": "repeat"})

    page.route("**/reports", confirm)
    assert device.report("7." + "0" * 32, "007") == 4
    assert sent == [entry["message"] for entry in json.loads(ledger)["sent"].values()]
