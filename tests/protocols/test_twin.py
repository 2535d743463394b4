"""A twin is its original, run on a slot that the device draws without looking at its value."""

import numpy as np
import pytest
from cases import MEANS, RAPTOR, STRINGS
from chance import assert_binomial

import robust_ldp as rl
from robust_ldp.core.coins import planes
from robust_ldp.core.coins.private import PrivateCoins


@pytest.mark.parametrize("case", [*MEANS, RAPTOR, *STRINGS], ids=str)
def test_a_twin_runs_its_original_on_a_random_slot(case):
    original, n = case.make(5, 4.0), 4000
    twin, values = rl.baselines.Twin(original), case.values(n, 5, np.random.default_rng(0))
    reports = twin.randomize(values, rng=1)
    slots, messages = reports.messages.T

    coins = PrivateCoins(np.random.default_rng(1))
    assert slots.tolist() == coins.below(2**40, n).tolist()
    assert (
        messages.tolist() == original.make_messages(original.encode(values), slots, coins).tolist()
    )
    assert_binomial(np.bincount(slots >> 37), n, [1 / 8] * 8, "slots")
    ours, same = twin.estimate(reports), original.estimate(rl.Reports(slots, messages))
    measured = "statistic" if case is RAPTOR else "value"
    assert np.array_equal(getattr(ours, measured), getattr(same, measured))


def test_reports_that_share_a_slot_all_count():
    rng = np.random.default_rng(0)
    slots, messages, items = rng.integers(9, size=300) ** 5, rng.integers(4, size=300), np.arange(6)
    one_by_one = [planes.count_matches(7, items, slots[[i]], messages[[i]], 2) for i in range(300)]
    assert planes.count_matches(7, items, slots, messages, 2).tolist() == sum(one_by_one).tolist()


@pytest.mark.parametrize("protocol", [rl.Histogram(4, 1.0), rl.BinaryMean(1.0), "est2"])
def test_only_some_protocols_have_a_twin(protocol):
    with pytest.raises(rl.InputError, match="Twin takes"):
        rl.baselines.Twin(protocol)
