"""Backups beside a live collector, damaged copies, and what counts after a restore."""

import json
import os
import shutil
import sqlite3
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from places import ROOT, STORED
from servers import rows

import robust_ldp as rl


def test_backups_under_load_hold_all_that_was_acknowledged_before(collector, cli):
    server, acknowledged, done = collector(key=None), {}, threading.Event()
    server.key = Path(f"{server.db}.key").read_text().strip()

    def load(first):
        for account in range(first, first + 20_000, 5):
            acknowledged.update(server.collect(range(account, account + 5)))
            if done.is_set():
                return

    with ThreadPoolExecutor(2) as pool:
        clients = [pool.submit(load, first) for first in (0, 20_000)]
        try:
            for number in range(10):
                acknowledged.update(server.collect([f"before backup {number}"]))
                before = acknowledged.copy()
                run = cli("backup", "--db", server.db, f"{number}.db")
                assert run.returncode == 0, run.stderr
                assert before.items() <= rows(f"{number}.db").items()
        finally:
            done.set()
    for client in clients:
        client.result()
    assert rows("9.db").items() <= acknowledged.items()
    run = cli("estimate", server.folder / "campaign.json", "9.db", "--json")
    assert json.loads(run.stdout)["users"] == len(rows("9.db"))
    kinds = (".secret", ".key")
    assert set(os.listdir()) == {f"{n}.db{kind}" for n in range(10) for kind in ("", *kinds)}
    for kind in kinds:
        assert Path(f"9.db{kind}").read_text() == Path(f"{server.db}{kind}").read_text()
        assert Path(f"9.db{kind}").stat().st_mode & 0o777 == 0o600


def test_a_backup_overwrites_nothing_and_is_whole_or_absent(collector, cli, monkeypatch):
    server = collector()
    secret = Path(f"{server.db}.secret")

    def refusal(db=server.db, output="copy.db"):
        before = {file: file.read_bytes() for file in Path().iterdir()}
        run = cli("backup", "--db", db, output)
        assert run.returncode == 2
        assert {file: file.read_bytes() for file in Path().iterdir()} == before
        return run.stderr

    for name in ("copy.db", "copy.db.secret", "copy.db.key", "copy.db-wal"):
        Path(name).write_text("something else")
        assert f"{name} already exists" in refusal()
        Path(name).unlink()
    assert "cannot read absent.db" in refusal("absent.db")
    assert "not a database" in refusal(server.folder / "campaign.json")
    assert "does not exist" in refusal(output="absent/copy.db")

    def link_only_secrets(source, target, link=os.link):
        if target.name == "copy.db":
            raise OSError(28, "No space left on device")
        link(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "link", link_only_secrets)
        assert "No space left" in refusal()
    secret.write_text("another secret")
    assert "not the one made with" in refusal()
    secret.unlink()
    assert "secret is missing" in refusal()


@pytest.mark.parametrize("table", ["reports", "accounts"])
def test_a_copy_with_a_page_from_another_time_is_refused(cli, table):
    """Each page is well formed, as in a copy that was made while the file was written."""
    stored = STORED
    shutil.copy(stored / "histogram.db", "torn.db")
    Path("torn.db.secret").touch(0o600)
    Path("torn.db.secret").write_text("a secret for tests only\n")
    earlier = Path("torn.db").read_bytes()
    with closing(sqlite3.connect("torn.db")) as db, db:
        db.executemany("INSERT INTO reports VALUES (?, 0)", [(n,) for n in range(3000, 5000)])
        db.execute("INSERT INTO accounts VALUES (x'00', 3000)")
        (page,) = db.execute(
            "SELECT rootpage FROM sqlite_master WHERE name = ?", [table]
        ).fetchone()
    with open("torn.db", "rb+") as file:
        file.seek(4096 * (page - 1))
        file.write(earlier[4096 * (page - 1) : 4096 * page])

    for command in (
        ["estimate", stored / "histogram.json", "torn.db"],
        ["backup", "--db", "torn.db", "copy.db"],
        ["serve", stored / "histogram.json", "--db", "torn.db", "--port", 0],
    ):
        run = cli(*command)
        assert run.returncode == 2
        assert "torn.db is damaged" in run.stderr
        assert "robust-ldp backup" in run.stderr
    assert not list(Path().glob("copy.db*"))


def test_the_log_of_the_replaced_database_is_refused(collector, cli):
    server = collector()
    kept = server.collect(range(3))
    assert cli("backup", "--db", server.db, "copy.db").returncode == 0
    server.collect(range(3, 6))
    server.kill()
    shutil.copy("copy.db", server.db)
    campaign = server.folder / "campaign.json"
    for command in (
        ["estimate", campaign, server.db],
        ["backup", "--db", server.db, "again.db"],
        ["serve", campaign, "--db", server.db, "--port", 0],
    ):
        run = cli(*command)
        assert (run.returncode, "reports.db-wal is left over" in run.stderr) == (2, True)
    for suffix in ("-wal", "-shm"):
        Path(f"{server.db}{suffix}").unlink()
    server.start()
    assert rows(server.db) == kept


@pytest.mark.parametrize("slots", [25, None])
def test_after_a_restore_no_account_counts_twice(collector, tmp_path, slots):
    """With 25 slots, every lost slot is dealt again. Without a limit, hardly any is."""
    server = collector(rl.Campaign.create("histogram", 1.0, slots, domain_size=4, buckets=4))
    kept = [server.enroll(account) for account in range(13)]
    with closing(sqlite3.connect(server.db)) as db:
        db.execute("VACUUM INTO ?", [str(tmp_path / "copy.db")])
    lost = [server.enroll(account) for account in range(13, 25)]
    server.kill()
    for suffix in ("-wal", "-shm"):
        Path(f"{server.db}{suffix}").unlink()
    shutil.copy(tmp_path / "copy.db", server.db)
    server.start()

    assert {server.report(old["ticket"], 0) for old in lost} == {401}
    dealt = [server.enroll(account) for account in range(25)]
    assert dealt[:13] == kept
    for old, new in zip(lost, dealt[13:], strict=True):
        if old["user"] != new["user"]:
            assert (server.report(old["ticket"], 0), server.check(old["ticket"])[0]) == (401, 401)
    assert {server.report(new["ticket"], 1) for new in dealt} == {201}
    assert rows(server.db) == {new["user"]: 1 for new in dealt}


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
@pytest.mark.parametrize("kinds", [("", ".secret"), ("", ".secret", ".key")], ids=["no key", "key"])
def test_the_manuals_restore_recipe_loses_no_file(tmp_path, kinds):
    section = (ROOT / "docs/operating.md").read_text("utf-8").split("## Restore")[1]
    recipe = section.split("```sh")[1].split("```")[0]
    live = {f"reports.db{kind}": "live" for kind in ("", "-wal", ".secret", ".key")}
    for name, text in (live | {f"monday.db{kind}": "backup" for kind in kinds}).items():
        (tmp_path / name).write_text(text)

    def restore(first=""):
        return subprocess.run(["sh", "-c", first + recipe], cwd=tmp_path, check=False).returncode

    def found(folder):
        return {file.name: file.read_text() for file in tmp_path.glob(f"{folder}reports.db*")}

    assert (restore("mv() { false; }"), found("")) == (1, live)
    assert (restore(), found("replaced.*/")) == (0, live)
    assert found("") == {f"reports.db{kind}": "backup" for kind in kinds}
