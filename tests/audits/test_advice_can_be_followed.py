"""What a plan, an audit and `init` advise is possible, and they agree with each other."""

import json
import shlex

import numpy as np
import pytest
from surveys import HAPPY, toml

import robust_ldp as rl

REFUSED = "unless you raise their cap, 4 by default"
SHOP = {"name": "-shop = 'x'", "task": "histogram", "domain_size": 40}


def said(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ("--epsilon 4", None),
        ("--epsilon 4.5", f"ε = 4.5 {REFUSED}"),
        ("--epsilon 2 --rounds 9 --each-device 2", None),
        ("--epsilon 2 --rounds 9 --each-device 3", f"3 reports at ε = 2 {REFUSED}"),
        ("--epsilon 1 --delta 0.01", "δ = 0.01 unless"),
    ],
)
def test_init_says_what_default_devices_refuse(cli, options, refusal):
    done = cli("init", "c.json", "--task", "binary", *options.split())
    assert done.returncode == 0
    assert refusal in said(done.stderr) if refusal else "refuse" not in done.stderr


@pytest.mark.parametrize("task", [{"task": "binary"}, {"questions": [HAPPY]}])
@pytest.mark.parametrize("rounds", [None, 3])
def test_a_plan_says_once_that_default_devices_refuse_its_epsilon(task, rounds):
    given = {"users": 10**5, "corrupt": 0, "rounds": rounds, **task}
    assert rl.plan(epsilon=6, **given).verdict.count(f"ε = 6 {REFUSED}") == 1
    assert REFUSED not in rl.plan(epsilon=4, **given).verdict


@pytest.mark.parametrize("task", [{"domain_size": 40}, {"questions": [SHOP]}])
@pytest.mark.parametrize("epsilon", [None, 1])
def test_so_does_a_plan_that_finds_a_high_epsilon_or_offers_it_as_a_way_out(task, epsilon):
    needed = rl.plan(users=600, corrupt=0, **task).epsilon
    assert 4 < needed < 10
    assert (
        f"ε = {needed:g} {REFUSED}"
        in rl.plan(users=600, corrupt=0, epsilon=epsilon, **task).verdict
    )


def test_so_does_an_audit_beside_its_command():
    values, given = np.arange(2000) % 2, {"epsilon": 6, "corrupt": 0, "trials": 1}
    assert REFUSED in said(str(rl.audit(values, task="binary", **given)))
    assert REFUSED in said(str(rl.audit({"happy": values}, questions=[HAPPY], **given)))


@pytest.mark.parametrize(
    "task", [{"task": "binary", "tolerance": 1e-9}, {"questions": [HAPPY | {"tolerance": 1e-9}]}]
)
def test_fewer_forgers_are_advised_only_if_there_are_any(task):
    assert "fewer forgers" in rl.plan(users=1000, epsilon=1, corrupt=1, **task).verdict
    verdict = rl.plan(users=1000, epsilon=1, corrupt=0, **task).verdict
    assert "Neither more users" in verdict
    assert "fewer forgers" not in verdict


def start(cli, tmp_path, command):
    done = cli(*shlex.split(command)[1:])
    assert (done.returncode, done.stderr) == (0, "Wrote campaign.json\n")
    return json.loads((tmp_path / "campaign.json").read_text())["questions"]


def test_a_survey_of_one_histogram_is_planned_as_that_histogram_is():
    given = {"users": 10**5, "epsilon": 3, "corrupt": 100}
    alone, survey = rl.plan(domain_size=40, **given), rl.plan(questions=[SHOP], **given)
    tuned = next(one for one in alone.to_dict()["protocols"] if one["name"] == "hst-tuned")
    question = survey.to_dict()["questions"][SHOP["name"]]
    assert question["certified_error"] == tuned["certified_error"]
    assert question["tuned_buckets"] == tuned["buckets"] > 2


@pytest.mark.parametrize("job", ["plan", "audit"])
def test_init_makes_the_survey_that_was_judged_and_has_nothing_against_it(cli, tmp_path, job):
    def judged(questions):
        given = {"questions": questions, "epsilon": 3, "corrupt": 10}
        if job == "plan":
            return rl.plan(users=10**5, **given)
        values = {SHOP["name"]: np.arange(40), "fixed": np.arange(40), "happy": np.arange(40) % 2}
        return rl.audit(values, counts=np.full(40, 2500), trials=1, **given)

    questions = [SHOP, SHOP | {"name": "fixed", "buckets": 8}, HAPPY]
    (tmp_path / "questions.toml").write_text(toml(questions))
    found = judged(questions)
    made = start(cli, tmp_path, found.next_command)
    assert made[0]["buckets"] > 2
    assert made[1]["buckets"] == 8
    before, after = (one.to_dict()["questions"][SHOP["name"]] for one in (found, judged(made)))
    assert before["certified_error"] == after["certified_error"]
    assert (before["tuned_buckets"], after["tuned_buckets"]) == (made[0]["buckets"], None)


def test_a_question_without_buckets_still_has_two():
    campaign = rl.Campaign.create("survey", 3, questions=[SHOP])
    assert campaign.to_dict()["questions"][0]["buckets"] == 2


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ("other=4", "NAME=G"),
        ("shop", "NAME=G"),
        ("shop=4 shop=8", "once"),
        ("shop=3", "power of two"),
        ("shop=x", "key buckets"),
        ("happy=4", "no such key"),
    ],
)
def test_buckets_for_no_question_that_takes_them_are_refused(cli, tmp_path, pairs, cause):
    (tmp_path / "q.toml").write_text(toml([SHOP | {"name": "shop"}, HAPPY]))
    flags = [f"--question-buckets={pair}" for pair in pairs.split()]
    done = cli("init", "c.json", "--epsilon", 1, "--questions", "q.toml", *flags)
    assert done.returncode == 2
    assert cause in done.stderr
    assert not (tmp_path / "c.json").exists()
