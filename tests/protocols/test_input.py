"""What callers may pass, what is refused, and what is left out and counted."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import EVERYTHING
from checks import figures
from hypothesis import given
from hypothesis import strategies as st

import robust_ldp as rl

PROTOCOL = rl.Histogram(4, 1.0, public_seed=1)
COLOURS = rl.Histogram(["red", "café", "007"], 1.0, public_seed=1)
REPORTS = PROTOCOL.randomize([0, 1, 2, 3] * 25, rng=0)
every_protocol = pytest.mark.parametrize("case", EVERYTHING, ids=str)


@pytest.mark.parametrize("wrap", [list, tuple, np.array, pd.Series, pd.Categorical, pl.Series])
def test_labels_in_any_container(wrap):
    reports = COLOURS.randomize(wrap(["007", "cafe\u0301", "red"] * 30), rng=1)
    numbered = rl.Histogram(3, 1.0, public_seed=1).randomize([2, 1, 0] * 30, rng=1)
    assert reports.messages.tolist() == numbered.messages.tolist()


def test_integer_labels_are_labels_and_not_places():
    protocol = rl.Histogram([30, 10, 20], 20.0, 256, public_seed=0)
    estimate = protocol.estimate(protocol.randomize([10] * 2000, rng=0))
    assert estimate.value.round(1).tolist() == [0, 1, 0]


def test_a_lone_value_is_one_report():
    reports = COLOURS.randomize("red", users=2**40 - 1)
    assert (reports.users.tolist(), reports.messages.shape) == ([2**40 - 1], (1,))


@pytest.mark.parametrize(("corrupt", "count"), [(0.07, 7), (0.001, 1), (0.0, 0), (np.int8(9), 9)])
def test_a_share_is_rounded_up(corrupt, count):
    assert PROTOCOL.estimate(REPORTS, corrupt).corrupt == count


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        *[
            (lambda e=epsilon: rl.Histogram(4, e), "epsilon")
            for epsilon in (0, -1, math.nan, math.inf, 1000, 10**400, "1", True, None)
        ],
        (lambda: rl.Histogram(1, 1.0), "size"),
        (lambda: rl.Histogram(["a"], 1.0), "number of labels"),
        (lambda: rl.Histogram("abc", 1.0), "list of labels"),
        (lambda: rl.Histogram({"a", "b"}, 1.0), "fixed order"),
        (lambda: rl.Histogram(["é", "e\u0301"], 1.0), "more than once"),
        (lambda: rl.Histogram(["a", None], 1.0), "None"),
        (lambda: rl.Histogram(4, 1.0, 3), "power of two"),
        (lambda: rl.Histogram(4, 1.0, public_seed=-1), "public_seed"),
        (lambda: rl.Histogram(4, 1.0, slots=0), "slots"),
        *[
            (lambda v=value: PROTOCOL.randomize([0, v]), "position 1")
            for value in (4, -1, 0.5, math.nan, "1", None, 10**30)
        ],
        (lambda: PROTOCOL.randomize([[0, 1], [1, 0]]), "shape"),
        (lambda: COLOURS.randomize([["red"], "red"]), "flat"),
        (lambda: PROTOCOL.randomize(2), "users="),
        (lambda: PROTOCOL.randomize([0, 1], users=[5]), "one slot for each"),
        (lambda: PROTOCOL.randomize([0, 1], users=[5, 5]), "more than once"),
        (lambda: PROTOCOL.randomize([0], users=[2**40]), "slots"),
        (lambda: rl.Histogram(4, 1.0, slots=2).randomize([0, 1, 2]), "from 0 to 1"),
        (lambda: rl.Reports([0, 1], [0]), "shapes"),
        (lambda: PROTOCOL.estimate([0, 1]), "Reports"),
        (lambda: PROTOCOL.estimate(rl.Reports([0], [[0, 1]])), "one integer"),
        (lambda: rl.baselines.OUE(20, 1.0).estimate(rl.Reports([0], [1])), "row of 3"),
        (lambda: PROTOCOL.estimate(rl.Reports([], [])), "no reports"),
        (lambda: PROTOCOL.estimate(rl.Reports([0], [7])), "no valid report"),
        (lambda: PROTOCOL.estimate(REPORTS, 100), "only 100 users"),
        *[
            (lambda m=corrupt: PROTOCOL.estimate(REPORTS, m), "corrupt must be")
            for corrupt in (-1, 1.0, math.nan, "1%", True)
        ],
        (lambda: PROTOCOL.estimate(REPORTS, confidence=95), "confidence"),
        (lambda: PROTOCOL.estimate(REPORTS, adversary="evil"), "oblivious, adaptive"),
        (lambda: PROTOCOL.estimate(REPORTS).error_bound("l3"), "l1, l2, linf"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(rl.InputError, match=cause):
        call()


def test_an_error_never_shows_a_private_value():
    with pytest.raises(rl.InputError, match="position 1") as error:
        COLOURS.randomize(["red", "my secret"])
    assert "secret" not in str(error.value)


@pytest.mark.parametrize(
    "other",
    [
        rl.Histogram(4, 1.0, public_seed=2),
        rl.Histogram(4, 1.1, public_seed=1),
        rl.Histogram(4, 1.0, 4, public_seed=1),
        rl.Histogram(list("abcd"), 1.0, public_seed=1),
        rl.baselines.GRR(4, 1.0),
    ],
)
def test_another_protocols_reports_are_refused(other):
    with pytest.raises(rl.InputError, match="another protocol"):
        other.estimate(REPORTS)


def test_reports_beyond_the_slots_are_rejected():
    estimate = rl.Histogram(4, 1, public_seed=1, slots=90).estimate(REPORTS)
    assert (estimate.users, estimate.rejected) == (90, {"invalid_user": 10})


@every_protocol
@pytest.mark.parametrize("junk", [math.nan, math.inf, -1, 0.5, 2**60, 10**400, None, "1", [1, [2]]])
def test_junk_and_repeats_never_change_an_estimate(case, junk):
    protocol, rng = case.make(11, 1.0), np.random.default_rng(0)
    clean = protocol.randomize(case.values(60, 11, rng), rng=rng)
    second = protocol.randomize(case.values(60, 11, rng), rng=rng)
    sent = clean.messages.tolist()
    spoilt = [junk, *sent[0][1:]] if isinstance(sent[0], list) else junk
    reports = rl.Reports(
        [3, 60, *range(60), *range(59, -1, -1), -1, 0.5],
        [spoilt, spoilt, *sent, *second.messages.tolist(), sent[0], sent[0]],
    )
    # Without its fingerprint too, as grr then allows for missing values.
    clean = rl.Reports(clean.users, clean.messages)
    estimate, expected = protocol.estimate(reports, 2), protocol.estimate(clean, 2)
    assert estimate.rejected == {"invalid_user": 2, "invalid_message": 2, "repeat": 60}
    assert expected.rejected == {}
    assert figures(estimate) == figures(expected)


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (rl.baselines.OUE(11, 1.0), [0, 8]),  # a bit beyond the domain
        (rl.baselines.OUE(11, 1.0), [0]),
        (rl.baselines.Subset(11, 1.0), [255, 0]),  # more than k items
        (rl.baselines.Subset(11, 1.0), [0, 0]),
        (rl.baselines.OLH(11, 1.0), [5, 4]),
        (rl.baselines.Hadamard(11, 1.0), 16),
        (rl.baselines.GRR(11, 1.0), 11),
    ],
)
def test_a_message_just_out_of_range_is_invalid(protocol, message):
    reports = rl.Reports([0, 1], [*protocol.randomize([0]).messages.tolist(), message])
    assert protocol.estimate(reports).rejected == {"invalid_message": 1}


@given(st.lists(st.tuples(st.sampled_from([0, 1, 2, 5, 200, 2**39]), st.integers(-1, 2))))
def test_the_first_valid_report_of_each_user_counts(pairs):
    pairs, first = [(7, 1), *pairs], {}
    for user, message in pairs:
        if message in (0, 1):
            first.setdefault(user, message)
    estimate = PROTOCOL.estimate(rl.Reports(*zip(*pairs, strict=True)))
    expected = PROTOCOL.estimate(rl.Reports(list(first), list(first.values())))
    assert estimate.value.tolist() == expected.value.tolist()
    assert sum(estimate.rejected.values()) == len(pairs) - len(first)


def test_a_device_loads_no_heavy_library():
    script = (
        "import sys, robust_ldp as rl; rl.Histogram(4, 1.0).randomize([1]);"
        "print({'polars', 'scipy', 'matplotlib', 'rich', 'fastapi', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_exported_name_exists():
    assert all(hasattr(rl, name) for name in rl.__all__)
    assert not hasattr(rl, "Histogramm")
