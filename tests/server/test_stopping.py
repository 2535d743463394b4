"""A collector that is told to stop leaves all its reports in the database file itself."""

import shutil
import signal
import sqlite3
import sys
from contextlib import closing

import pytest
from servers import rows
from stores import Store

import robust_ldp as rl
from robust_ldp.store import sqlite_connection

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

HANGUP = "import signal; signal.signal(signal.SIGHUP, signal.{})"


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP"])
def test_a_copy_of_the_stopped_file_has_every_report(collector, tmp_path, name):
    server = collector(prelude=HANGUP.format("SIG_DFL"))
    with closing(sqlite3.connect(server.db)) as reader:
        reader.execute("SELECT count(*) FROM reports").fetchall()
        acknowledged = server.collect(range(20))
        server.stop(signal.Signals[name])
        assert rows(shutil.copy(server.db, tmp_path)) == acknowledged
    assert "Traceback" not in server.log.read_text()


def test_it_waits_for_a_reader_of_an_older_snapshot(collector, tmp_path):
    server = collector(fresh=True)
    with closing(sqlite3.connect(server.db)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM reports").fetchall()
        acknowledged = server.collect(range(20))
        server.process.terminate()
        server.wait_for("Waiting for a reader")
        reader.rollback()
        assert server.process.wait(60) == -signal.SIGTERM
        assert rows(shutil.copy(server.db, tmp_path)) == acknowledged


def test_a_reader_that_never_ends_is_named_and_nothing_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite_connection, "_READER_SECONDS", 0)
    path = tmp_path / "reports.db"
    store = Store(path, rl.Campaign.create("binary", 1.0))
    with closing(sqlite3.connect(path)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM reports").fetchall()
        user, ticket = store.enroll("ann")
        store.add([(ticket, 1)])
        with pytest.raises(rl.InputError, match=r"still reading.*robust-ldp backup"):
            store.writer.close()
    assert rows(path) == {user: 1}


def test_under_nohup_a_hangup_is_still_ignored(collector):
    server = collector(prelude=HANGUP.format("SIG_IGN"))
    server.process.send_signal(signal.SIGHUP)
    assert server.collect(range(20)) == rows(server.db)
    assert server.stop() == -signal.SIGTERM
