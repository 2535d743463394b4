"""A slot with two different messages withdraws the oblivious certificate, on every path."""

import json

import numpy as np
import pytest
from servers import KEY

import robust_ldp as rl
from robust_ldp.estimation import report_files

USERS, FORGERS = 20_000, 2_000
ADVERSARIES = "oblivious", "adaptive"
OBLIVIOUS = {"corrupt": FORGERS, "adversary": "oblivious"}


def displaced(campaign, first_slot=0):
    """Nobody holds "c". Forgers report first, in slots whose honest user's bucket is not c's."""
    users = first_slot + np.arange(USERS)
    values = ["a", "b"] * (USERS // 2)
    honest = campaign.randomize(values, users)
    for_c = campaign.protocol.bucket(["c"] * USERS, users)
    taken = np.flatnonzero(campaign.protocol.bucket(values, users) != for_c)[:FORGERS]
    return rl.Reports(np.r_[users[taken], users], np.r_[for_c[taken], honest.messages])


@pytest.fixture
def campaign():
    return rl.Campaign.create("histogram", 1.0, labels=["a", "b", "c"], buckets=2)


def assert_withdrawn(found):
    assert found.adversary == "adaptive"
    assert any("adaptive adversary" in notice for notice in found.notices)
    assert "adaptive adversary" in " ".join(str(found).split())
    assert found.lower[2] <= 0
    assert found.rejected == {"repeat": FORGERS}


def test_in_a_protocols_own_estimate(campaign):
    assert_withdrawn(campaign.protocol.estimate(displaced(campaign), **OBLIVIOUS))


@pytest.mark.parametrize("first_slot", [0, 2**34])
@pytest.mark.parametrize("rows_a_batch", [FORGERS, 10**6])
def test_within_one_source(campaign, first_slot, rows_a_batch, monkeypatch):
    monkeypatch.setattr(report_files, "SHARD_ROWS", rows_a_batch)
    assert_withdrawn(rl.estimate(campaign, displaced(campaign, first_slot), **OBLIVIOUS))


def test_within_one_file(campaign, cli, tmp_path):
    reports = displaced(campaign)
    campaign.save(tmp_path / "c.json")
    rows = np.column_stack([reports.users, reports.messages])
    np.savetxt(tmp_path / "r.csv", rows, "%d", ",", header="user,message", comments="")
    asked = ["--corrupt", FORGERS, "--adversary", "oblivious", "--json"]
    done = cli("estimate", "c.json", "r.csv", *asked)
    assert json.loads(done.stdout)["adversary"] == "adaptive"
    assert "adaptive adversary" in done.stderr


def test_a_resent_report_withdraws_nothing(campaign):
    once = campaign.randomize(["a"] * USERS)
    twice = rl.Reports(np.tile(once.users, 2), np.tile(once.messages, 2))
    assert campaign.protocol.estimate(twice, **OBLIVIOUS).adversary == "oblivious"
    assert rl.estimate(campaign, twice, **OBLIVIOUS).adversary == "oblivious"


def test_each_question_of_a_survey_says_so():
    questions = [{"name": name, "task": "binary"} for name in "xy"]
    campaign = rl.Campaign.create("survey", 1.0, questions=questions)
    sent = campaign.randomize({"x": [1] * 500, "y": [0] * 500})
    reports = rl.Reports(np.r_[sent.users, 0], np.r_[sent.messages, 1 - sent.messages[0]])
    found = rl.estimate(campaign, reports, corrupt=5, adversary="oblivious")
    for result in (found, *found.questions.values()):
        assert result.adversary == "adaptive"
        assert sum("adaptive adversary" in notice for notice in result.notices) == 1


def test_a_collector_remembers_a_conflict_for_its_round(any_collector, cli):
    server = any_collector()
    files = server.folder / "campaign.json", "--db", server.db

    def adversary(round):
        route = f"/estimate?corrupt=2&adversary=oblivious&round={round}"
        return server.call("GET", route, key=KEY)[1]["adversary"]

    sent = server.collect(range(10))
    dealt = server.enroll(0)
    assert server.report(dealt["ticket"], sent[dealt["user"]]) == 200
    assert adversary(1) == "oblivious"
    for _ in range(2):
        assert server.report(dealt["ticket"], 1 - sent[dealt["user"]]) == 409
    assert adversary(1) == "adaptive"

    assert cli("rounds", "open", *files).returncode == 0
    server.collect(range(10))
    assert cli("rounds", "purge", *files, "--keep", 0).returncode == 0
    assert (adversary(1), adversary(2)) == ("adaptive", "oblivious")


def test_the_least_number_of_forgers_allows_for_shared_slots(campaign):
    reports = displaced(campaign)
    asked, adaptive = (rl.estimate(campaign, reports, adversary=who) for who in ADVERSARIES)
    assert (asked.adversary, asked.forged_at_least) == ("adaptive", adaptive.forged_at_least)


def test_a_conflict_cannot_narrow_a_surveys_interval():
    questions = [{"name": name, "task": "binary"} for name in "xy"]
    campaign = rl.Campaign.create("survey", 1.0, questions=questions)
    sent = campaign.randomize({"x": np.ones(200_000), "y": np.zeros(200_000)})
    twice = rl.Reports(np.r_[sent.users, 0], np.r_[sent.messages, 1 - sent.messages[0]])
    before, after = (
        rl.estimate(campaign, reports, corrupt=20, adversary="oblivious").questions["x"]
        for reports in (sent, twice)
    )
    assert after.error_bound("linf") >= before.error_bound("linf")
