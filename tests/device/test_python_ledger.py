"""No test can cut the power. These show that the ledger asks for all that surviving it takes."""

import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import mock_collector
import pytest
from mock_collector import Reply, ticket

import robust_ldp as rl

mocks = mock_collector.mocks
EXTRA = 3


def test_a_message_is_committed_with_the_strongest_sync_before_it_is_sent(
    mocks, tmp_path, monkeypatch
):
    server, ledger, connect, events = mocks(), tmp_path / "ledger.db", sqlite3.connect, []

    class Watched(sqlite3.Connection):
        def execute(self, query, *values):
            if query.startswith("INSERT"):
                synchronous = super().execute("PRAGMA synchronous").fetchone()[0]
                events.append((synchronous, super().execute("PRAGMA fullfsync").fetchone()[0]))
            return super().execute(query, *values)

    def receive(body):
        with closing(connect(ledger)) as db:
            events.append(db.execute("SELECT message FROM sent").fetchall())
        return Reply(201, {"outcome": "accepted"})

    server.always["/reports"] = receive
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Watched))
    rl.Client(server.url, ledger).report(ticket(1), "cat")
    assert events == [(EXTRA, 1), [(server.sent()[0]["message"],)]]


def test_the_name_of_a_new_ledger_is_synced(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.fstat(handle).st_ino))
    assert rl.Client("https://collector.example", tmp_path / "ledger.db").spent == 0
    assert tmp_path.stat().st_ino in synced


def test_nothing_is_sent_if_the_ledger_cannot_be_written(mocks, tmp_path):
    server, ledger = mocks(), tmp_path / "ledger.db"
    client = rl.Client(server.url, ledger)
    assert client.spent == 0
    with closing(sqlite3.connect(ledger)) as db:
        db.execute("CREATE TRIGGER no BEFORE INSERT ON sent BEGIN SELECT RAISE(FAIL, 'full'); END")
    with pytest.raises(rl.InputError, match=r"cannot keep the ledger.*full"):
        client.report(ticket(1), "cat")
    assert (server.sent(), client.spent) == ([], 0)


def test_clients_that_share_a_ledger_make_one_message(mocks, tmp_path):
    server = mocks()
    clients = [rl.Client(server.url, tmp_path / "ledger.db") for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda client: client.report(ticket(1), "cat"), clients))
    assert server.sent() == server.sent()[:1] * 4
    assert clients[0].spent == 1
