"""Two collectors on one database file."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from servers import Collector, rows
from stores import Store

import robust_ldp as rl
from robust_ldp.store import sqlite_guards
from robust_ldp.store.sql import WriteError


@pytest.fixture
def pair(collector, tmp_path):
    first = collector()
    second = Collector(tmp_path, first.campaign)
    second.db = first.db
    try:
        yield first, second.start()
    finally:
        second.kill()


def test_both_collect_and_each_takes_the_tickets_of_the_other(pair):
    first, second = pair
    with ThreadPoolExecutor(2) as pool:
        one, two = pool.map(Collector.collect, pair, [range(100), range(100, 200)])
    ann = first.enroll("ann")
    assert (second.report(ann["ticket"], 1), first.report(ann["ticket"], 2)) == (201, 409)
    second.stop()
    late = first.collect(range(200, 210))
    first.stop()
    stored = rows(shutil.copy(first.db, second.folder))
    assert (len(stored), stored) == (211, one | two | late | {ann["user"]: 1})


def test_every_commit_and_checkpoint_happens_under_the_lock(tmp_path):
    """SQLite's race is too narrow to provoke, so this checks that its condition never arises."""
    path, seen = tmp_path / "reports.db", []

    def note(statement):
        with closing(sqlite3.connect(f"{path}.lock", timeout=0)) as other:
            try:
                other.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                seen.append((statement, "locked"))
            else:
                seen.append((statement, "free"))

    with Store(path, rl.Campaign.create("binary", 1.0)) as store:
        store.writer._connection._db.set_trace_callback(note)
        store.enroll("ann")
    writes = [state for statement, state in seen if "COMMIT" in statement]
    checkpoints = [state for statement, state in seen if "wal_checkpoint" in statement]
    assert set(writes) == set(checkpoints) == {"locked"}


def test_a_write_fails_if_its_turn_never_comes(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite_guards, "_WAIT_SECONDS", 0)
    path, link = tmp_path / "reports.db", tmp_path / "link.db"
    link.symlink_to(path)
    with Store(link, rl.Campaign.create("binary", 1.0)) as store:
        with closing(sqlite_guards.Turns(path)) as other, other.turn(), pytest.raises(WriteError):
            store.enroll("ann")
        assert store.enroll("ann")


def test_an_estimate_does_not_let_another_process_delete_the_log(collector):
    server = collector()
    early = server.collect(range(5))
    assert server.call("GET", "/estimate", key=server.key)[0] == 200
    assert rows(server.db) == early  # on closing, it deletes the log unless the file is locked
    late = server.collect(range(5, 25))
    server.kill()
    assert rows(server.db) == early | late
