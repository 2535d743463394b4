"""Both clients keep a report while the collector is out of reach, and send it later."""

import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import devices
import mock_collector
import pytest
from devices import JavaScript, Python
from mock_collector import CAMPAIGN, Reply, ticket
from places import STORED

import robust_ldp as rl

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
OTHER = CAMPAIGN | {"public_seed": "08" * 16}


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


@contextmanager
def offline(server, route="/campaign"):
    before, server.always[route] = server.always[route], Reply(503)
    yield
    server.always[route] = before


def keep_offline(device, *users):
    with offline(device.server):
        for user in users:
            assert device.keep(ticket(user), "cat", cap=9, campaign=CAMPAIGN)


@pytest.mark.parametrize("route", ["/campaign", "/check", "/reports"])
def test_a_report_waits_and_is_made_and_paid_for_once(device, route):
    server = device.server
    with offline(server, route):
        assert device.keep(ticket(1), "cat", campaign=CAMPAIGN)
        with device.cannot_connect():
            device.send_waiting()
    with offline(server):
        assert device.keep(ticket(1), "dog", campaign=CAMPAIGN)
    assert device.send_waiting() == {ticket(1): "stored"}
    assert device.report(ticket(1), "dog") == 1
    assert server.sent() == server.sent()[:1] * len(server.sent())
    with offline(server):
        assert device.send_waiting() == {}


def test_keeping_must_be_asked_for(device):
    device.remember_campaign()
    with offline(device.server), device.cannot_connect():
        device.report(ticket(1), "cat", campaign=CAMPAIGN)
    assert (device.spent(), device.send_waiting()) == (0, {})


def test_without_an_agreed_campaign_the_last_one_fetched_is_used(device):
    server = device.server
    with offline(server), device.cannot_connect() as error:
        device.keep(ticket(1), "cat")
    assert "not kept" in str(error.value)
    for server.campaign in (CAMPAIGN, OTHER | {"epsilon": 2.0, "slots": 5}):
        device.remember_campaign()
    with offline(server):
        assert device.keep(ticket(1), "cat")
        with device.refuses("beyond"):
            device.keep(ticket(5), "cat")
        with device.refuses("cap of 3"):
            device.keep(ticket(2), "cat", cap=3)
        with device.refuses("δ"):
            device.keep(ticket(2), 1, campaign=rl.Campaign.create("binary", 1, delta=0.1).to_dict())
    server.campaign = server.campaign | {"slots": 50}
    assert (device.send_waiting(), device.spent()) == ({ticket(1): "stored"}, 2)


def test_a_collector_in_reach_is_still_asked_first(device):
    device.server.first["/check"] = [Reply(401, {"outcome": "forged_ticket"})]
    with device.refuses("does not know this ticket"):
        device.keep(ticket(1), "cat")
    with device.refuses("another campaign"):
        device.keep(ticket(1), "cat", campaign=OTHER)
    assert device.spent() == 0
    assert not device.keep(ticket(1), "cat")
    device.server.first["/reports"] = [Reply(409, {"outcome": "conflict"})]
    with device.refuses("conflict"):
        device.keep(ticket(2), "cat")
    assert (device.send_waiting(), len(device.server.sent())) == ({}, 2)


def test_nothing_is_sent_to_another_campaign(device):
    keep_offline(device, 1)
    device.server.campaign = OTHER
    assert device.send_waiting() == {ticket(1): "campaign_ended"}
    assert (device.send_waiting(), device.server.posts, device.spent()) == ({}, [], 1)


def test_only_the_collectors_own_verdict_drops_a_report(device):
    server = device.server
    keep_offline(device, 1, 2, 3, 4)
    server.first["/reports"] = [Reply(401, {"detail": "The proxy needs a key."})]
    with device.refuses("proxy"):
        device.send_waiting()
    server.posts.clear()
    server.first["/check"] = [
        Reply(401, {"outcome": "forged_ticket"}),
        Reply(200, {"outcome": "reported"}),
    ]
    server.first["/reports"] = [Reply(409, {"outcome": "conflict"})]
    outcomes = ["refused", "already_reported", "refused", "stored"]
    assert device.send_waiting() == dict(zip(map(ticket, (1, 2, 3, 4)), outcomes, strict=True))
    assert [body["ticket"] for body in server.sent()] == [ticket(3), ticket(4)]
    assert (device.send_waiting(), device.spent()) == ({}, 4)


def test_the_next_report_sends_what_waits_and_does_not_fail_with_it(device):
    server = device.server
    keep_offline(device, 1)
    server.first["/reports"] = [server.always["/reports"], Reply(503, "", {"Retry-After": "99"})]
    assert device.report(ticket(2), "cat") == 2
    with device.refuses("cap of 2"):
        device.report(ticket(3), "cat", cap=2)
    assert [body["ticket"] for body in server.sent()] == [ticket(2), ticket(1), ticket(1)]
    assert device.send_waiting() == {}


def test_collectors_of_one_origin_share_a_budget_but_no_outbox(device):
    server = device.server
    server.always |= {f"/b{route}": reply for route, reply in server.always.items()}
    keep_offline(device, 1)
    device.remember_campaign()
    with offline(server, "/b/campaign"), device.cannot_connect():
        device.keep(ticket(2), "cat", path="/b")
    assert not device.keep(ticket(2), "cat", path="/b")
    assert (device.send_waiting("/b"), server.sent(), device.spent()) == ({}, [], 2)
    assert device.send_waiting("/") == {ticket(1): "stored"}


def test_the_option_must_be_a_boolean(mocks, page, tmp_path):
    with pytest.raises(rl.InputError, match="keep_offline must be True or False"):
        rl.Client("https://collector.example", tmp_path / "ledger.db", keep_offline="no")
    device = JavaScript(mocks(), page)
    with device.refuses("keepOffline must be"):
        device.run("new ldp.Client(location.origin, {keepOffline: 'no'})")


# Python's file


def test_racing_clients_keep_one_message_and_never_the_value(mocks, tmp_path, monkeypatch):
    monkeypatch.setattr("robust_ldp.device.transport._WAITS", ())
    server, ledger = mocks(), tmp_path / "ledger.db"
    campaign = rl.Campaign.create("heavy-hitters", 1.0, max_bytes=16)
    clients = [rl.Client(server.url, ledger, keep_offline=True) for _ in range(4)]
    with offline(server), ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda one: one.report(ticket(1), "my secret", campaign=campaign), clients))
    assert b"my secret" not in ledger.read_bytes()
    with closing(sqlite3.connect(ledger)) as db:
        # This is all that an older client looks at.
        assert db.execute("PRAGMA user_version").fetchone() == (1,)
        ((message, epsilon),) = db.execute("SELECT message, epsilon FROM sent")
        assert (db.execute("SELECT message FROM waiting").fetchall(), epsilon) == ([(message,)], 1)


def test_python_spends_nothing_on_a_report_that_cannot_wait(mocks, tmp_path):
    device = Python(mocks(), tmp_path / "ledger.db")
    device.remember_campaign()
    with closing(sqlite3.connect(device.ledger)) as db:
        db.execute("CREATE TRIGGER no BEFORE INSERT ON waiting BEGIN SELECT RAISE(FAIL, 'x'); END")
    with offline(device.server), device.refuses("cannot keep the ledger"):
        device.keep(ticket(1), "cat")
    assert device.spent() == 0


def stored_python_device(server, tmp_path, name):
    """The stored ledger, as if it had been made for this server."""
    device = Python(server, shutil.copy(STORED / name, tmp_path))
    server.campaign = json.loads((STORED / "histogram.json").read_text("utf-8"))
    with closing(sqlite3.connect(device.ledger)) as db, db:
        db.execute("UPDATE sent SET collector = ?", (server.url,))
        if name != "ledger.db":
            db.execute("UPDATE waiting SET address = ?", (server.url,))
            db.execute("UPDATE last_campaign SET address = ?", (server.url,))
    return device


def test_a_released_ledger_gains_an_outbox(mocks, tmp_path):
    device = stored_python_device(mocks(), tmp_path, "ledger.db")
    assert device.send_waiting() == {}
    with offline(device.server):
        assert device.keep(ticket(2992), "cat", campaign=device.server.campaign)
    assert (device.send_waiting(), device.spent()) == ({ticket(2992): "stored"}, 4)
    assert device.server.sent() == [{"ticket": ticket(2992), "message": 1}]


def assert_the_stored_outbox_is_whole(device, message):
    with offline(device.server):
        assert device.keep(ticket(8), "cat", cap=8)
    assert device.send_waiting() == {ticket(7): "stored", ticket(8): "stored"}
    assert device.server.sent()[0] == {"ticket": ticket(7), "message": message}
    assert device.spent() == 8


def test_pythons_stored_outbox(mocks, tmp_path):
    device = stored_python_device(mocks(), tmp_path, "ledger-outbox.db")
    assert_the_stored_outbox_is_whole(device, 5)
    keep_offline(device, 1)
    with closing(sqlite3.connect(device.ledger)) as db, db:
        db.execute("UPDATE waiting SET format = 2")
    with device.refuses("newer than this version"):
        device.send_waiting()


# The browser's records

PLANT = """await new Promise((resolve) => {
    const opening = indexedDB.open("robust-ldp", 1);
    opening.onupgradeneeded = () => {
        const store = opening.result.createObjectStore("ledgers");
        for (const [key, record] of Object.entries(JSON.parse(a))) store.put(record, key);
    };
    opening.onsuccess = () => resolve(opening.result.close()) })"""


def stored_browser(server, page, old="", new=""):
    server.campaign = json.loads((STORED / "histogram.json").read_text("utf-8"))
    device, records = (
        JavaScript(server, page),
        (STORED / "browser-outbox.ledger").read_text("utf-8"),
    )
    device.run(PLANT, records.replace("https://collector.example", server.url).replace(old, new))
    return device


def test_the_browsers_stored_outbox(mocks, page):
    assert_the_stored_outbox_is_whole(stored_browser(mocks(), page), 5)


@pytest.mark.parametrize("new", ['"format":2,"reports"', '"format":1,"lost"'])
def test_a_newer_or_damaged_outbox_is_refused_before_anything_is_spent(mocks, page, new):
    device = stored_browser(mocks(), page, '"format":1,"reports"', new)
    with device.refuses("stored outbox"):
        device.keep(ticket(8), "cat", cap=8)
    assert device.spent() == 4


def test_two_tabs_keep_one_message_which_the_first_client_counts(mocks, page):
    server = mocks()
    tabs = [JavaScript(server, tab) for tab in (page, page.context.new_page())]
    start = """const client = new ldp.Client(location.origin, {keepOffline: true});
        window.done = Promise.all(a.map((ticket) => client.report(ticket, "cat", {campaign: b})))"""
    tickets = [ticket(user) for user in range(4)]
    with offline(server):
        for tab in tabs:
            tab.run(start, tickets, CAMPAIGN)
        results = [result for tab in tabs for result in tab.page.evaluate("done")]
    assert sorted(result["resent"] for result in results) == [False] * 4 + [True] * 4
    first = JavaScript(server, page, "/first-client.js")
    with first.refuses("cap of 4"):
        first.report(ticket(9), "cat")
    first.report(ticket(0), "dog")
    assert tabs[1].send_waiting() == dict.fromkeys(tickets, "stored")
    assert len({(body["ticket"], body["message"]) for body in server.sent()}) == 4
