"""A protocol that is registered by name gets its campaign's keys and its flags of `init`."""

import json
from dataclasses import dataclass

import pytest

import robust_ldp as rl
from robust_ldp.device.kinds import KINDS
from robust_ldp.device.kinds.kind import Registered
from robust_ldp.device.kinds.mean import MeanKind
from robust_ldp.tasks import TASKS, make_task


@dataclass(frozen=True)
class OtherL2(rl.L2Mean):
    """It keeps the display text and the norm of its base."""

    name = "other"


def test_both_halves_list_the_same_tasks():
    assert list(TASKS) == list(KINDS.by_name)
    assert all(issubclass(TASKS[name], kind) for name, kind in KINDS.by_name.items())


def test_a_second_l2_protocol_gets_its_own_init_command(monkeypatch, cli, tmp_path):
    task = make_task("mean", "plan", {"norm": "l2"})
    assert task.init_flags(OtherL2(3, 1.0)) is None
    monkeypatch.setitem(MeanKind.protocols, "other", Registered(OtherL2, when={"norm": "l2"}))
    contenders = task.contenders(3, 1.0)
    for name, named, version in [("est2", [], 1), ("other", ["--protocol", "other"], 2)]:
        flags, file = task.init_flags(contenders[name]), tmp_path / f"{name}.json"
        assert flags == ["--norm", "l2", *named, "--radius", "1"]
        cli("init", str(file), "--task", "mean", "--epsilon", "1", "--domain-size", "3", *flags)
        keys = json.loads(file.read_text())
        assert (keys["format"], keys.get("protocol")) == (version, name if named else None)
        assert type(rl.Campaign.load(file).protocol) is type(contenders[name])
    with pytest.raises(rl.InputError, match=r"protocol must be.*est1.*'other'"):
        rl.Campaign.create("mean", 1.0, domain_size=3, radius=1, norm="l1", protocol="other")


def test_a_surveys_question_does_not_go_by_a_protocols_display_text(monkeypatch):
    monkeypatch.setattr(rl.UniformityTest, "spelt_out", "a test")
    question = {"name": "q", "task": "uniformity", "domain_size": 4, "rule": "max"}
    plan = rl.plan(questions=[question], users=10**6, epsilon=1.0, corrupt=10)
    assert "raptor-max" in json.dumps(plan.to_dict())
