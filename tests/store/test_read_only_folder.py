"""A database in a folder that this user cannot write in."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from postgres_server import query
from servers import rows

from robust_ldp.store import sqlite_file

# Root may write anywhere, unless it gives up its capabilities.
IS_ROOT = os.name == "posix" and os.geteuid() == 0
UNPRIVILEGED = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if IS_ROOT else []
pytestmark = pytest.mark.skipif(
    os.name != "posix" or (IS_ROOT and not shutil.which("setpriv")), reason="needs file modes"
)

COMMANDS = """
import contextlib, io, json, sys
from robust_ldp.cli import main

for sys.argv[1:] in json.load(sys.stdin):
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    print(json.dumps([status, (errors if status else out).getvalue()]))
"""


def beside_read_only(folder, *commands):
    """The status of each command, with its output or its error."""
    folder.chmod(0o555)
    try:
        output = subprocess.check_output(
            [*UNPRIVILEGED, sys.executable, "-c", COMMANDS],
            input=json.dumps(commands, default=str),
            text=True,
            timeout=60,
        )
    finally:
        folder.chmod(0o755)
    return [json.loads(line) for line in output.splitlines()]


@pytest.fixture
def server(collector, cli):
    server = collector()
    server.sent = server.collect(range(20))
    shutil.copy(server.folder / "campaign.json", "campaign.json")
    return server


def test_a_clean_database_is_read_and_a_write_names_the_cause(server, postgres):
    server.stop()
    assert not Path(f"{server.db}-wal").exists()
    address, before = postgres.new_database(), server.db.read_bytes()
    estimate, listing, backup, move, *writes = beside_read_only(
        server.folder,
        ["estimate", "campaign.json", server.db, "--json"],
        ["rounds", "list", "--db", server.db, "--json"],
        ["backup", "--db", server.db, "copy.db"],
        ["move", "campaign.json", server.db, address],
        ["rounds", "open", "campaign.json", "--db", server.db],
        ["rounds", "close", "campaign.json", "--db", server.db],
        ["serve", "campaign.json", "--db", server.db, "--port=0"],
        ["serve", "campaign.json", "--db", server.folder / "new.db", "--port=0"],
        ["backup", "--db", server.db, server.folder / "copy.db"],
    )
    for status, said in (estimate, listing, backup, move):
        assert status == 0, said
    assert json.loads(estimate[1])["users"] == json.loads(listing[1])["rounds"][0]["reports"] == 20
    assert rows("copy.db") == dict(query(address, "TABLE robust_ldp.reports")) == server.sent
    for status, said in writes:
        assert (status, f"the folder {server.folder} is read-only" in said) == (2, True), said
    assert server.db.read_bytes() == before


def test_reports_in_the_log_are_never_passed_over(server):
    def copy(name, *suffixes):
        for suffix in ("", *suffixes):
            shutil.copy(f"{server.db}{suffix}", server.folder / f"{name}{suffix}")
        return server.folder / name

    databases = server.db, copy("crashed.db", "-wal", "-shm"), copy("no-index.db", "-wal")
    (locked := copy("locked.db")).chmod(0)
    live, crashed, no_index, unreadable = beside_read_only(
        server.folder, *(["rounds", "list", "--json", "--db", db] for db in (*databases, locked))
    )
    assert [json.loads(said)["rounds"][0]["reports"] for _, said in (live, crashed)] == [20, 20]
    assert (no_index[0], "-wal file, which SQLite cannot read in a" in no_index[1]) == (2, True)
    assert (unreadable[0], "this user may not read" in unreadable[1]) == (2, True)


def test_a_write_by_another_user_during_the_reading_is_noticed(server, cli, monkeypatch):
    server.stop()
    check = sqlite_file.check_integrity

    def write_and_check(*arguments):
        with closing(sqlite3.connect(server.db)) as db, db:
            db.execute("DELETE FROM reports")
        check(*arguments)

    monkeypatch.setattr(os, "access", lambda path, *_, **__: path != server.folder)
    monkeypatch.setattr(sqlite_file, "check_integrity", write_and_check)
    run = cli("backup", "--db", server.db, "copy.db")
    assert (run.returncode, "was changed while it was read" in run.stderr) == (2, True)
    assert os.listdir() == ["campaign.json"]


def test_move_refuses_if_it_cannot_see_whether_a_collector_runs(server, postgres):
    for file in server.folder.glob("reports.db*"):
        file.chmod(0o400)
    command = ["move", "campaign.json", server.db, postgres.new_database()]
    ((status, said),) = beside_read_only(server.folder, command)
    assert (status, "cannot tell whether a collector is using" in said) == (2, True), said
