"""Budgets over many rounds, on both clients, against a collector that offers what it likes."""

import json
import random
import shutil
from collections import Counter
from contextlib import suppress
from datetime import timedelta
from unittest import mock

import devices
import mock_collector
import pytest
from chance import assert_binomial, thorough
from mock_collector import CAMPAIGN, Reply, ticket
from places import ROOT, STORED

import robust_ldp as rl

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
VECTORS = json.loads((ROOT / "docs/vectors-samples-1.json").read_text())
DAY = 86_400
MIDNIGHT = 20_000 * DAY  # at the start of 4 October 2024


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


def in_round(number, epsilon=1.0):
    return CAMPAIGN | {"public_seed": f"{number:032x}", "epsilon": epsilon}


def sampled(number, rounds=30, each_device=4, series=0, epsilon=1.0):
    sample = {"round": number, "rounds": rounds, "each_device": each_device}
    return in_round(number, epsilon) | {
        "format": 3,
        "sample": sample | {"series": f"{series:032x}"},
    }


def test_the_vectors(device):
    assert all(device.accepts(VECTORS["accepted"]))
    assert device.accepts(VECTORS["refused"]) == [False] * len(VECTORS["refused"])


def test_by_default_the_cap_never_renews(device):
    for day in range(30):
        device.server.campaign = in_round(day, 2.0)
        with suppress(device.refusal):
            device.report_at(MIDNIGHT + day * DAY, ticket(day))
    assert [sent["ticket"] for sent in device.server.sent()] == [ticket(0), ticket(1)]


@pytest.mark.parametrize(
    ("epsilon", "cap", "count", "totals"),
    [
        (0.2, 4, 20, {3: 0.6, 20: 4}),
        (0.1, 0.3, 3, {3: 0.3}),
        (5 / 3, 5, 3, {1: 5 / 3}),  # this quotient was rounded up
        (1.00000000000001, 3, 2, {2: 2.00000000000002}),
    ],
)
def test_costs_add_up_as_their_decimals_do(device, epsilon, cap, count, totals):
    device.server.campaign = in_round(0, epsilon)
    spent = {user: device.report(ticket(user), "cat", cap) for user in range(1, count + 1)}
    assert totals.items() <= spent.items()
    with device.refuses("would pass the cap"):
        device.report(ticket(0), "cat", cap)


def test_periods_drawn_rounds_and_deltas_add_up_in_the_same_way(device):
    assert device.takes_part([sampled(1, 3, 3, epsilon=0.1)], cap=0.3) == [True]
    device.server.campaign = in_round(0, 0.1)
    assert all(device.report_at(MIDNIGHT, ticket(user), 0.3, DAY) for user in range(3))
    common = {key: CAMPAIGN[key] for key in ("format", "epsilon", "public_seed")}
    device.server.campaign = common | {"task": "binary", "delta": 0.1}
    for user in range(3):
        device.report(ticket(user), True, delta_cap=0.3)
    with device.refuses("δ"):
        device.report(ticket(3), True, cap=9, delta_cap=0.3)


def test_a_renewing_budget_pays_for_every_day_and_states_the_total(device):
    for day in range(30):
        device.server.campaign = in_round(day, 2.0)
        hour = 23.99 if day % 2 else 0  # a day's report need not wait for 24 hours
        assert device.report_at(MIDNIGHT + day * DAY + 3600 * hour, ticket(day), 2, DAY)
    assert (len(device.server.sent()), device.spent()) == (30, 60)
    with device.refuses("next period starts at 2024-11-03"):
        device.report_at(MIDNIGHT + 29 * DAY, ticket(99), 2, DAY)


@pytest.mark.parametrize("period", [None, DAY, thorough(7 * DAY)])
def test_no_offer_takes_a_device_past_its_budget(device, period):
    """The cost is counted from what arrives at the collector, and not by the ledger."""
    rng, server, cost, seen = random.Random(0), device.server, Counter(), set()
    # The collector also claims that much time has passed.
    server.always["/campaign"] = lambda _: Reply(
        200, server.campaign, {"Date": f"Sat, 01 Jan {2030 + len(server.posts)} 00:00:00 GMT"}
    )
    for step in range(30 * 4):
        now, epsilon = MIDNIGHT + step * DAY // 4, rng.choice([0.25, 0.5, 1.0, 2.0, 8.0])
        server.campaign = rng.choice(
            [
                in_round(step, epsilon),
                in_round(0, epsilon),
                sampled(1, 1, 1, series=step, epsilon=epsilon),
                sampled(1, 1, 1, epsilon=epsilon) | {"public_seed": f"{step:032x}"},
            ]
        )
        before = len(server.sent())
        with suppress(device.refusal):
            device.report_at(now, ticket(rng.randrange(3)), 3, period)
        for sent in server.sent()[before:]:
            if (one := (json.dumps(server.campaign), sent["ticket"], sent["message"])) not in seen:
                seen.add(one)
                cost[now // period if period else 0] += epsilon
    assert max(cost.values()) == 3
    assert len(cost) >= (30 * DAY // period - 1 if period else 1)
    assert device.spent() == cost.total()


def test_a_clock_that_is_set_back_frees_nothing(device):
    assert device.report_at(MIDNIGHT + 5 * DAY, ticket(0), 1, DAY)
    for day in (4, -300, 5):
        with device.refuses("in this period"):
            device.report_at(MIDNIGHT + day * DAY, ticket(1), 1, DAY)
    assert device.report_at(MIDNIGHT + 6 * DAY, ticket(1), 1, DAY)


def test_what_was_spent_without_a_time_counts_in_the_period_that_finds_it(device):
    device.report(ticket(0), "cat")
    with device.refuses("in this period"):
        device.report_at(MIDNIGHT, ticket(1), 1, DAY)
    assert device.report_at(MIDNIGHT + DAY, ticket(1), 1, DAY)


def test_a_device_reports_in_the_rounds_that_it_drew_and_in_no_other(device):
    drawn = device.takes_part([sampled(number) for number in range(1, 31)])
    reported = []
    for number in range(1, 31):
        device.server.campaign = sampled(number)
        reported.append(device.report_at(MIDNIGHT + number * DAY, ticket(number)))
    assert (reported, sum(drawn), device.spent()) == (drawn, 4, 4)
    assert (len(device.server.sent()), len(device.server.sent("/check"))) == (4, 4)


def test_a_drawn_round_pays_for_one_message(device):
    device.server.campaign = sampled(1, 1, 1)
    for _ in ("the report", "a resend"):
        assert device.report_at(MIDNIGHT, ticket(1))
    with device.refuses("already reported in round 1"):
        device.report_at(MIDNIGHT, ticket(2))
    device.server.campaign = sampled(1, 1, 1) | {"public_seed": "ff" * 16}
    with device.refuses("already reported in round 1"):
        device.report_at(MIDNIGHT, ticket(1))
    assert device.spent() == 1


def test_a_round_that_was_not_drawn_is_not_kept_offline(device):
    drawn = device.takes_part([sampled(number, 2, 1) for number in (1, 2)])
    device.server.always["/campaign"] = Reply(503)
    device.keep(ticket(1), "cat", campaign=sampled(drawn.index(False) + 1, 2, 1))
    assert (device.spent(), device.send_waiting()) == (0, {})


def test_every_round_is_as_likely_to_be_drawn(device):
    offers = [sampled(number, 4, 1, series) for series in range(120) for number in (1, 4)]
    drawn = device.takes_part(offers)
    for place in (0, 1):
        assert_binomial(sum(drawn[place::2]), 120, 0.25, "draws of one round")


def test_more_rounds_than_the_cap_can_pay_for_are_refused_at_once(device):
    with device.refuses("5 rounds at ε = 1"):
        device.takes_part([sampled(1, each_device=5)])


def test_a_bad_period_is_refused(device):
    for period in (0, 59, 1.5, "day"):
        with device.refuses("period"):
            device.report_at(MIDNIGHT, ticket(0), 1, period)


def test_a_stored_ledger_still_has_its_times_and_its_draw(tmp_path):
    """It drew the rounds 7, 8, 20 and 30. At MIDNIGHT it spent ε = 2, half of it in round 7."""
    ledger = shutil.copy(STORED / "ledger-rounds.db", tmp_path)
    client = rl.Client("https://collector.example", ledger, cap=1, period=timedelta(days=1))
    load = devices.Python(None, None).load
    drawn = [number for number in range(1, 31) if client.takes_part(load(sampled(number)))]
    assert drawn == [7, 8, 20, 30]
    with mock.patch("time.time", return_value=MIDNIGHT + DAY):
        with pytest.raises(rl.InputError, match="already reported in round 7"):
            client._message(load(sampled(7)), 1, "cat")
        client._message(load(in_round(2)), 0, "cat")
    assert client.spent == 3


def test_a_stored_browser_ledger_still_has_its_times_and_its_draw(mocks, page):
    device = devices.JavaScript(mocks(), page)
    body = """const items = new Map(Object.entries(JSON.parse(b.replaceAll("ORIGIN", a))));
        const storage = {getItem: (key) => items.get(key) ?? null, setItem: items.set.bind(items)};
        const client = new ldp.Client(a, {cap: 1, period: 86400, storage});
        Date.now = () => 1000 * d;
        await client.report(e, "cat");
        return [client.spent, await Promise.all(c.map((one) => client.takesPart(one)))]"""
    stored, offers = (STORED / "browser-rounds.json").read_text(), [sampled(n) for n in (6, 7, 30)]
    found = device.run(body, device.server.url, stored, offers, MIDNIGHT + DAY, ticket(5))
    assert found == [3, [False, True, True]]
    device.server.campaign = sampled(7)
    with device.refuses("already reported in round 7"):
        device.run(body, device.server.url, stored, offers, MIDNIGHT + DAY, ticket(5))
