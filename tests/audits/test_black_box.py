"""Audits of other people's code: small boxes of our own, and the examples on the real packages."""

import json
import random
import re
import runpy
from pathlib import Path

import boxes
import numpy as np
import pytest
from chance import FALSE_ALARM, thorough
from places import ROOT

import robust_ldp as rl
from robust_ldp.audits import running
from robust_ldp.audits.black_box import attacker

EXAMPLES = ROOT / "examples"
VALUES = np.arange(2000) % 4
their_warnings = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning")


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    boxes.hurry(monkeypatch)


def finding(box, values=VALUES, **options):
    return rl.audit(values, protocols=[box], trials=1, **options).to_dict()["protocols"][0]


def one_hot(item):
    return np.eye(4, dtype=int)[item]


def average(messages):
    return np.mean(messages, axis=0)


# With the least error that the attack reaches on 32 items, and what a huge message does.
REAL = [
    ("pure_ldp_box.py", "direct", 1.8, "refused"),
    ("pure_ldp_box.py", "oue", 3.3, "unbounded"),
    ("pure_ldp_box.py", "olh", 3.3, "accepted"),
    ("multi_freq_ldpy_box.py", "grr", 0.9, "refused"),
    ("multi_freq_ldpy_box.py", "oue", 0.9, "unbounded"),
    ("opendp_box.py", "randomized_response", 1.6, "refused"),
]


def real_finding(example, name, values, huge, monkeypatch):
    # That seeds pure-ldp. The other two cannot be seeded, so their floors leave much room.
    random.seed(0)
    np.random.seed(0)
    box = runpy.run_path(str(EXAMPLES / example))[name]
    monkeypatch.setattr(running, "_BOX_CURVE_SHARES", ())
    monkeypatch.setattr(attacker, "_SAMPLES", 4000)
    options = {"corrupt": 0.05, "tolerance": 0.01, "confidence": 1 - FALSE_ALARM}
    found = finding(box, values, **options)
    assert (found["malformed"]["huge"], found["certified_error"]) == (huge, None)
    assert found["measured_epsilon"] <= 1
    return found


@their_warnings
@pytest.mark.parametrize(("example", "name", "least", "huge"), REAL)
@pytest.mark.thorough_cases("grr|direct|pure_ldp_box.py-oue")
def test_the_examples_run_on_the_real_packages(example, name, least, huge, monkeypatch):
    # No share has a standard error above 0.05, and Chernoff's bound does the rest.
    assert real_finding(example, name, VALUES, huge, monkeypatch)["errors"]["none"] < 0.6


@their_warnings
@pytest.mark.parametrize(
    ("example", "name", "least", "huge"), [REAL[0], *(thorough(*row) for row in REAL[1:])]
)
def test_the_attacks_on_the_real_packages(example, name, least, huge, monkeypatch):
    found = real_finding(example, name, np.arange(20_000) % 32, huge, monkeypatch)
    assert found["errors"]["oblivious"] >= least
    # GRR is the noisiest. Its 32 shares have the standard error 0.024, so by Chernoff's bound
    # their errors add up to this less often than the false-alarm rate.
    assert found["errors"]["none"] < 1.15


def test_where_messages_are_texts_every_forgery_is_one_that_the_device_sent():
    sent, seen = set(), set()

    def randomize(item):
        sent.add(message := f"{item}:{len(sent)}")
        return message

    def estimate(messages):
        seen.update(messages)
        shares = np.bincount([int(y[0]) for y in messages], minlength=4) / len(messages)
        messages.clear()
        return shares

    found = finding(rl.BlackBox(randomize, estimate), corrupt=0.1)
    assert seen <= sent
    assert found["errors"]["oblivious"] == pytest.approx(0.1 * 1.5, abs=0.05)
    assert set(found["malformed"].values()) == {"untested"}


def in_place(messages):
    for message in messages[1:]:
        messages[0] += message
    return messages[0] / len(messages)


def strict(messages):
    if len(messages) < 20 or not np.isin(messages, [0, 1]).all():
        raise ValueError("no")
    return average(messages)


def careful(messages):
    return average([y for y in messages if np.isin(y, [0, 1]).all()])


@pytest.mark.parametrize(
    ("estimate", "huge", "negative"),
    [
        (average, "unbounded", "accepted"),
        (in_place, "unbounded", "accepted"),
        (strict, "refused", "refused"),
        (careful, "ignored", "ignored"),
    ],
)
def test_malformed_messages(estimate, huge, negative):
    result = rl.audit(
        VALUES[:400], protocols=[rl.BlackBox(one_hot, estimate, "mine"), "hst"], trials=1
    )
    found = result.to_dict()["protocols"][0]
    assert (found["malformed"]["huge"], found["malformed"]["negative"]) == (huge, negative)
    assert found["errors"]["none"] == 0
    assert result.recommended == "hst"


@pytest.mark.parametrize(
    ("box", "cause"),
    [
        (rl.BlackBox(lambda item: 1 / 0, average), "your code failed: .*randomize raised ZeroDiv"),
        (rl.BlackBox(one_hot, lambda ys: ys[10**6]), "estimate raised IndexError.*test_black_box"),
        (rl.BlackBox(one_hot, lambda ys: np.sum(ys, axis=0)), "gives counts"),
        (rl.BlackBox(one_hot, lambda ys: [0.5, 0.5]), "must return 4 numbers"),
        (rl.BlackBox(one_hot, lambda ys: [np.nan] * 4), "NaN"),
        (7, "a name, .* a BlackBox"),
    ],
)
def test_faults_are_reported_as_theirs(box, cause):
    with pytest.raises(rl.InputError, match=cause):
        finding(box)


def test_the_command(cli, monkeypatch):
    monkeypatch.syspath_prepend(".")
    Path("my_ldp.py").write_text(
        "import numpy as np, robust_ldp as rl\nprint('loading')\n"
        "box = rl.BlackBox(lambda x: np.eye(2)[x], lambda ys: np.mean(ys, 0), name='<mine>')\n"
    )
    Path("data.csv").write_text("pet\n" + "cat\ndog\n" * 200)
    audit = ["audit", "data.csv", "--trials", 1, "--black-box"]
    run = cli(*audit, "my_ldp:box", "--protocol", "hst", "--json", "--html", "page.html")
    assert [p["name"] for p in json.loads(run.stdout)["protocols"]] == ["<mine>", "hst"]
    assert "&lt;mine&gt; is a black box" in Path("page.html").read_text()
    assert "errors are a floor" in " ".join(cli(*audit, "my_ldp.py:box").stdout.split())
    for target, cause in [
        ("my_ldp", "MODULE:NAME"),
        ("my_ldp:x", "no 'x'"),
        ("nil:x", "No module"),
    ]:
        run = cli(*audit, target)
        assert run.returncode == 2
        assert re.search(cause, run.stderr)
