"""Collectors that share a PostgreSQL database, and moving a campaign in and out of one."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from places import STORED
from postgres_server import PASSWORD, query
from servers import KEY, Collector
from stores import STORED_SECRET

import robust_ldp as rl


@pytest.fixture
def pair(collector, postgres, tmp_path):
    first = collector(db=postgres.new_database())
    shutil.copy(first.folder / "campaign.json.secret", tmp_path)
    second = Collector(tmp_path, first.campaign, db=first.db)
    try:
        yield first, second.start()
    finally:
        second.kill()


def test_racing_enrolments_and_reports_count_once(pair):
    start = threading.Barrier(4)

    def race(number):
        server, order = pair[number % 2], 1 if number < 2 else -1
        dealt, outcomes = {}, {}
        for first in range(0, 2000, 200):
            accounts = range(first, first + 200)[::order]
            start.wait()
            dealt |= dict(zip(accounts, server.enroll_all(accounts), strict=True))
            entries = [{"ticket": dealt[account][1], "message": number} for account in accounts]
            start.wait()
            replies = server.call("POST", "/reports", entries)[1]
            outcomes |= {a: reply["status"] for a, reply in zip(accounts, replies, strict=True)}
        return dealt, outcomes

    with ThreadPoolExecutor(4) as pool:
        dealt, outcomes = zip(*pool.map(race, range(4)), strict=True)
    assert dealt[0] == dealt[1] == dealt[2] == dealt[3]
    statuses = {user: [one[a] for one in outcomes] for a, (user, _) in dealt[0].items()}
    assert [sorted(four) for four in statuses.values()] == [[201, 409, 409, 409]] * 2000
    assert dict(pair[0].stored()) == {user: four.index(201) for user, four in statuses.items()}
    assert pair[1].call("GET", "/estimate", key=KEY)[1]["unused"] == 0


def test_a_crash_of_the_database_loses_nothing_that_was_acknowledged(pair, postgres):
    first, second = pair
    acknowledged, late = first.collect(range(20)) | second.collect(range(20, 40)), first.enroll("z")
    postgres.crash()
    try:
        assert (first.report(late["ticket"], 1), first.call("GET", "/health")[0]) == (503, 503)
        assert first.call("GET", "/estimate", key=KEY)[0] == 503
    finally:
        postgres.start()
    assert dict(first.stored()) == acknowledged
    assert (second.report(late["ticket"], 1), first.report(late["ticket"], 1)) == (201, 200)
    assert "Cannot write" in first.log.read_text()
    assert PASSWORD not in first.log.read_text()


def test_a_collector_needs_the_first_ones_secret(pair, cli, monkeypatch):
    first, second = pair
    second.kill()
    (second.folder / "campaign.json.secret").unlink()
    run = cli("serve", second.folder / "campaign.json", "--db", first.db, "--port", 0)
    assert (run.returncode, "needs its secret" in run.stderr) == (2, True)
    secret = (first.folder / "campaign.json.secret").read_text()
    monkeypatch.setenv("ROBUST_LDP_TICKET_SECRET", secret)
    assert second.start().enroll("ann") == first.enroll("ann")


def test_no_message_holds_the_password(collector, postgres, cli):
    server = collector(db=postgres.new_database())
    server.collect(range(5))
    campaign, good = server.folder / "campaign.json", server.db
    wrong = [
        good.replace(PASSWORD, f"not-{PASSWORD}"),
        good + "x",
        good + "?sslmode",
        good.replace(PASSWORD, f"{PASSWORD}%zz"),
        good.replace(PASSWORD, f"a@{PASSWORD}"),
        good.replace(PASSWORD, f"{PASSWORD}/{PASSWORD}"),
        good.replace("postgresql", "postgresql+psycopg"),
        postgres.address("absent").replace(f":{PASSWORD}", "") + f"?password={PASSWORD}",
    ]
    for address in wrong:
        for command in (
            ["estimate", campaign],
            ["serve", campaign, "--port", 0, "--db"],
            ["rounds", "list", "--db"],
        ):
            run = cli(*command, address)
            assert (run.returncode, PASSWORD in run.stderr) == (2, False), run.stderr
    for command in (["backup", "copy.db", "--db"], ["audit"], ["move", campaign, good]):
        run = cli(*command, good)
        assert (run.returncode, PASSWORD in run.stderr) == (2, False), run.stderr
    run = cli("estimate", campaign, good, "--html", "page.html")
    assert PASSWORD not in run.stdout + run.stderr + Path("page.html").read_text()


def test_a_campaign_moves_in_and_out_with_its_tickets(collector, postgres, cli):
    server, db = collector(), postgres.new_database()
    sent, waiting = server.collect(range(30)), server.enroll_all(["y", "z"])
    campaign, file = server.folder / "campaign.json", server.db
    assert "still using" in cli("move", campaign, file, db).stderr
    server.stop()
    before = json.loads(cli("estimate", campaign, file, "--json").stdout)
    assert "32 accounts and 30 reports" in cli("move", campaign, file, db).stderr
    assert "already in use" in cli("move", campaign, file, db).stderr
    assert json.loads(cli("estimate", campaign, db, "--json").stdout) == before
    assert "count twice" in cli("estimate", campaign, db, file).stderr
    assert "never overwritten" in cli("move", campaign, db, file).stderr

    for (user, ticket), place in zip(waiting, (db, server.folder / "back.db"), strict=True):
        server.db = place
        if server.db != db:
            assert cli("move", campaign, db, server.db).returncode == 0
        assert (server.start().enroll_all(["y", "z"]), server.report(ticket, 3)) == (waiting, 201)
        sent[user] = 3
        if place == db:
            assert "still using" in cli("move", campaign, db, "early.db").stderr
        assert dict(server.stored()) == sent
        server.stop()


def test_the_first_released_database_moves_whole(postgres, cli):
    db = postgres.new_database()
    for name in ("histogram.json", "histogram.db"):
        shutil.copy(STORED / name, name)
    refused = cli("move", "histogram.json", "histogram.db", db)
    assert "secret is missing" in refused.stderr
    assert query(db, "SELECT count(*) FROM pg_tables WHERE schemaname = 'robust_ldp'") == [(0,)]
    Path("histogram.db.secret").touch(0o600)
    Path("histogram.db.secret").write_text(STORED_SECRET)
    assert cli("move", "histogram.json", "histogram.db", db).returncode == 0
    assert Path("histogram.db").read_bytes() == (STORED / "histogram.db").read_bytes()
    moved, old = (rl.estimate("histogram.json", source) for source in (db, "histogram.db"))
    assert moved.to_dict() == old.to_dict()
