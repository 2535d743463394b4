"""The browser's ledger: racing tabs, a killed browser, and tabs that still run the first client."""

import json
import os
import queue
import signal
import subprocess
import threading

import devices
import mock_collector
import pytest
from browsers import QUIET, chromium
from devices import JavaScript
from mock_collector import Reply, ticket
from places import STORED

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
KEY = "'robust-ldp:' + location.origin"


def first_client(server, page):
    return JavaScript(server, page, "/first-client.js")


def distinct(server):
    return {(body["ticket"], body["message"]) for body in server.sent()}


def race(server, page, tickets, cap, prelude=""):
    """Two tabs each report for their tickets, and get every campaign at the same moment."""
    barrier = threading.Barrier(2, timeout=60)
    server.always["/campaign"] = lambda _: (barrier.wait(), Reply(200, server.campaign))[1]
    tabs = [JavaScript(server, tab) for tab in (page, page.context.new_page())]
    start = f"""{prelude}
        const client = new ldp.Client(location.origin, {{cap: b}});
        window.done = (async () => {{
            const errors = [];
            for (const ticket of a) await client.report(ticket, "cat").catch((e) => errors.push(e));
            return errors.map(String) }})()"""
    for tab, own in zip(tabs, tickets, strict=True):
        tab.run(start, own, cap)
    return [error for tab in tabs for error in tab.page.evaluate("done")]


# The transaction must be enough by itself, as not every browser has Web Locks.
@pytest.mark.parametrize("prelude", ["", "delete Navigator.prototype.locks;"])
def test_two_tabs_make_one_message_for_a_ticket(mocks, page, prelude):
    server, tickets = mocks(), [ticket(user) for user in range(40)]
    assert race(server, page, [tickets, tickets], 40, prelude) == []
    assert (len(server.sent()), len(distinct(server))) == (80, 40)


def test_two_tabs_stay_under_one_cap(mocks, page):
    server, tickets = mocks(), [ticket(user) for user in range(40)]
    errors = race(server, page, [tickets[:20], tickets[20:]], 31)
    assert (len(server.sent()), len(errors)) == (31, 9)
    assert all("cap of 31" in error for error in errors)


def test_workers_and_their_page_share_one_budget(mocks, page):
    server = mocks()
    server.always["/worker.js"] = mock_collector.script("""import { Client } from "/client.js";
        onmessage = async ({ data: tickets }) => {
            try {
                const client = new Client(location.origin, {cap: 5}), codes = [];
                for (const ticket of tickets) {
                    await client.report(ticket, "cat").catch((error) => codes.push(error.code));
                }
                postMessage([typeof localStorage, codes, client.spent]);
            } catch (error) { postMessage([error.message, [], 0]) } }""")
    device = JavaScript(server, page)
    device.report(ticket(0), "cat")
    body = """return Promise.all(a.map((tickets) => new Promise((resolve, reject) => {
        const worker = new Worker("/worker.js", {type: "module"});
        [worker.onmessage, worker.onerror] = [({ data }) => resolve(data), reject];
        worker.postMessage(tickets) })))"""
    shares = [[ticket(user) for user in (0, *range(first, first + 5))] for first in (1, 6)]
    storages, codes, spent = zip(*device.run(body, shares), strict=True)
    assert (storages, spent) == (("undefined",) * 2, (5, 5))
    assert (codes[0] + codes[1], len(distinct(server))) == (["over_budget"] * 6, 5)
    with device.refuses("cap of 5"):
        device.report(ticket(99), "cat", cap=5)


def test_a_tab_that_has_not_seen_the_others_local_storage_resends(mocks, page):
    """That is what loses a race: each process has its own copy of localStorage, which lags."""
    server = mocks()
    JavaScript(server, page).report(ticket(1), "cat")
    other = JavaScript(server, page.context.new_page())
    other.page.evaluate("() => { Storage.prototype.getItem = () => null }")
    assert other.report(ticket(1), "cat") == 1
    assert len(distinct(server)) == 1


def test_a_killed_browser_keeps_its_message_and_its_cost(mocks, tmp_path):
    server, events = mocks(), queue.Queue()
    server.always["/reports"] = lambda body: (events.put(body), Reply(503))[1]
    server.always["/refused"] = lambda body: (events.put(body), Reply(200))[1]
    for user in (1, 2):
        server.always[f"/{user}"] = Reply(
            200,
            f"""<script type="module">
            import {{ Client }} from "/client.js";
            new Client(location.origin, {{cap: 1}}).report("{ticket(user)}", "cat").catch((error) =>
                fetch("/refused", {{method: "POST", body: JSON.stringify(error.message)}}))
            </script>""",
        )

    def visit_and_kill(user):
        flags = ["--headless", "--no-sandbox", "--no-first-run", f"--user-data-dir={tmp_path}"]
        process = subprocess.Popen(
            [chromium(), *QUIET, *flags, f"{server.url}/{user}"],
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            return events.get(timeout=60)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    first = visit_and_kill(1)
    assert "cap of 1" in visit_and_kill(2)
    assert visit_and_kill(1) == first


def test_a_strict_transaction_is_complete_before_the_message_leaves(mocks, page):
    body = """const events = [], put = IDBObjectStore.prototype.put, send = fetch;
        IDBObjectStore.prototype.put = function (...rest) {
            const { transaction } = this;
            transaction.addEventListener("complete", () => events.push(transaction.durability));
            return put.apply(this, rest);
        };
        window.fetch = (url, init) => (events.push(new URL(url).pathname), send(url, init));
        navigator.storage.persist = async () => { window.asked = true };
        await new ldp.Client(location.origin).report(a, "cat");
        return [events, window.asked]"""
    events, asked_to_persist = JavaScript(mocks(), page).run(body, ticket(1))
    assert (events, asked_to_persist) == (["/campaign", "/check", "strict", "/reports"], True)


def test_nothing_is_sent_if_the_transaction_fails(mocks, page):
    device = JavaScript(mocks(), page)
    page.evaluate(
        "() => { IDBObjectStore.prototype.put = function () { this.transaction.abort() } }"
    )
    with device.refuses("cannot keep the ledger"):
        device.report(ticket(1), "cat")
    assert (device.server.sent(), device.spent()) == ([], 0)


def test_a_full_local_storage_stops_no_report(mocks, page):
    device = JavaScript(mocks(), page)
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full') } }")
    assert [device.report(ticket(user), "cat") for user in (1, 1, 2)] == [1, 1, 2]


def test_the_first_client_and_this_one_share_a_budget(mocks, page):
    server = mocks()
    new, old = JavaScript(server, page), first_client(server, page)
    turns = [(old, 1), (new, 1), (new, 2), (old, 2), (old, 3), (new, 3)]
    assert [who.report(ticket(user), "cat", cap=3) for who, user in turns] == [1, 1, 2, 2, 3, 3]
    for who in (old, new):
        with who.refuses("cap of 3"):
            who.report(ticket(4), "cat", cap=3)
    assert len(distinct(server)) == 3


def test_a_second_message_from_the_first_client_is_counted(mocks, page):
    server = mocks()
    new, old = JavaScript(server, page), first_client(server, page)
    new.report(ticket(1), "cat")
    page.evaluate("localStorage.clear()")
    old.report(ticket(1), "cat")
    assert [new.report(ticket(1), "cat"), new.report(ticket(1), "cat"), old.spent()] == [2, 2, 2]
    assert server.sent()[2:] == server.sent()[:1] * 2


@pytest.fixture
def stored_device(mocks, page):
    server = mocks()
    server.campaign = json.loads((STORED / "histogram.json").read_text("utf-8"))
    return JavaScript(server, page)


def test_a_stored_local_storage_ledger_is_migrated(stored_device, page):
    ledger = (STORED / "browser.ledger").read_text()
    page.evaluate(f"text => localStorage.setItem({KEY}, text)", ledger)
    assert stored_device.spent() == 4
    stored_device.campaign()
    page.evaluate("localStorage.clear()")
    assert stored_device.report(ticket(7), "007") == 4
    assert stored_device.server.posts == [("/reports", {"ticket": ticket(7), "message": 0})]


def plant(page, stored):
    page.evaluate(
        """({database, version, store, record}) => new Promise((resolve) => {
            const opening = indexedDB.open(database, version);
            opening.onupgradeneeded = () =>
                opening.result.createObjectStore(store).put(record, location.origin);
            opening.onsuccess = () => resolve(opening.result.close()) })""",
        stored,
    )


def test_a_stored_indexeddb_ledger_still_has_its_message_and_its_cost(stored_device, page):
    plant(page, json.loads((STORED / "browser-indexeddb.json").read_text()))
    stored_device.campaign()
    assert first_client(stored_device.server, page).spent() == 4
    assert stored_device.report(ticket(7), "007") == 4
    assert stored_device.server.posts == [("/reports", {"ticket": ticket(7), "message": 5})]


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"record": {"format": 2, "sent": {}}},
        {"record": {"format": 1, "sent": {"name": {"message": 0}}}},
    ],
)
def test_a_newer_or_damaged_ledger_is_refused(stored_device, page, change):
    plant(page, json.loads((STORED / "browser-indexeddb.json").read_text()) | change)
    with stored_device.refuses("ledger"):
        stored_device.report(ticket(7), "007")
    assert stored_device.server.posts == []


def test_a_storage_of_the_callers_own_holds_the_whole_ledger(mocks, page):
    body = """const kept = new Map();
        const storage = {getItem: (key) => kept.get(key) ?? null, setItem: kept.set.bind(kept)};
        const client = new ldp.Client(location.origin, {storage});
        const results = await Promise.all([client.report(a, "cat"), client.report(a, "dog")]);
        const resent = results.map((result) => result.resent).sort();
        return [resent, client.spent, kept.size, localStorage.length, await indexedDB.databases()]
    """
    device = JavaScript(mocks(), page)
    assert device.run(body, ticket(1)) == [[False, True], 1, 1, 0, []]
    assert len(distinct(device.server)) == 1
