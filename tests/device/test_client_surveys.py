"""Surveys on both clients."""

import json
import math
from collections import UserDict

import devices
import mock_collector
import numpy as np
import plain_survey
import pytest
from chance import assert_binomial
from devices import JavaScript, Python
from mock_collector import ticket
from places import ROOT, STORED

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
VECTORS = json.loads((ROOT / "docs/vectors-surveys-1.json").read_text())
SURVEY = VECTORS["campaigns"][0]["campaign"]
FITTING, MISFITS, *_ = (case["values"] for case in VECTORS["campaigns"][0]["cases"])
NAMES = [question["name"] for question in SURVEY["questions"]]
USER_OF = {NAMES[number]: user for user, _, number in VECTORS["campaigns"][0]["users"]}


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


def test_the_vectors(device):
    for vector in VECTORS["campaigns"]:
        thresholds = [int(question["threshold"]) for question in vector["questions"]]
        assert device.threshold(vector["campaign"]) == thresholds
        for case in vector["cases"]:
            draws = [(user, case["values"], draw) for user, draw, _ in case["draws"]]
            expected = [answer for *_, answer in case["draws"]]
            assert device.drawn_answers(vector["campaign"], draws) == expected


def test_the_steps_of_the_vectors(mocks, page):
    server = mocks()
    server.always["/client.js"].body += "export { ownQuestion };"
    javascript = JavaScript(server, page)
    body = """const own = await Promise.all(b.map((user) => ldp.ownQuestion(a, user)));
        return own.map(({ name, campaign }) => [name, campaign.public_seed])"""
    for vector in VECTORS["campaigns"]:
        survey, questions = vector["campaign"], vector["questions"]
        users, _, numbers = map(list, zip(*vector["users"], strict=True))
        expected = [[survey["questions"][i]["name"], questions[i]["seed"]] for i in numbers]
        assert javascript.run(body, survey, users) == expected
        python = Python(None, None).load(survey).protocol
        assert python.question_of(np.array(users)).tolist() == numbers
        for protocol, question in zip(python.protocols, questions, strict=True):
            assert protocol.noise_options == question["options"]
            assert not protocol.public_coins or protocol.public_seed == int(question["seed"], 16)


def test_a_refused_campaign_costs_nothing(device):
    verdicts = zip(VECTORS["refused"], device.accepts(VECTORS["refused"]), strict=True)
    assert [campaign for campaign, accepted in verdicts if accepted] == []
    device.server.campaign = VECTORS["refused"][-1]
    with device.refuses("pet.*weight"):
        device.report(ticket(0), FITTING)
    assert (device.server.posts, device.spent()) == ([], 0)


@pytest.mark.parametrize("values", [FITTING, MISFITS, None], ids=["fitting", "misfits", "none"])
def test_a_message_has_the_law_of_its_own_question_at_the_whole_epsilon(device, values):
    draws = 500
    for name in ("constructor", "délai", "__proto__"):
        user = USER_OF[name]
        options = plain_survey.options(plain_survey.own_campaign(SURVEY, NAMES.index(name)))
        [[_, answer]] = plain_survey.draws(SURVEY, user, values or {})
        weights = np.where(np.arange(options) == answer, math.exp(SURVEY["epsilon"]), 1)
        counts = np.bincount(device.randomize(SURVEY, [(user, values)] * draws), minlength=options)
        assert len(counts) == options
        assert_binomial(counts, draws, weights / weights.sum(), f"messages for {name}")


def test_javascript_takes_an_object_or_a_map_and_nothing_that_is_inherited(mocks, page):
    body = """const [entries, users] = [Object.entries(JSON.parse(b)), c];
        const answers = (values) => Promise.all(users.map((user) => ldp.answer(a, user, values)));
        const bare = Object.assign(Object.create(null), Object.fromEntries(entries));
        const given = [JSON.parse(b), new Map(entries), bare];
        const absent = [{}, new Map(), Object.create(bare), [1, 2], "ab", 1, null, undefined];
        return [await Promise.all(given.map(answers)), await Promise.all(absent.map(answers))]"""
    users = [USER_OF[name] for name in ("pet", "constructor", "__proto__", "length")]
    given, absent = JavaScript(mocks(), page).run(body, SURVEY, json.dumps(FITTING), users)
    expected = [plain_survey.draws(SURVEY, user, FITTING)[0][1] for user in users[:3]]
    assert [answers[:3] for answers in given] == [expected] * 3
    assert absent == [[None] * 4] * 8


def test_javascript_reads_only_the_value_of_its_own_question(mocks, page):
    body = """const seen = new Set(), note = (trap) => (target, key) =>
            (seen.add(key ?? trap), Reflect[trap](target, key));
        const traps = ["get", "has", "ownKeys", "getOwnPropertyDescriptor"];
        const spy = new Proxy(JSON.parse(c), Object.fromEntries(traps.map((t) => [t, note(t)])));
        await ldp.randomize(a, b, spy);
        return [...seen].map((key) => key.normalize())"""
    device = JavaScript(mocks(), page)
    for name, user in USER_OF.items():
        assert set(device.run(body, SURVEY, user, json.dumps(FITTING))) == {name}


def test_python_reads_only_the_value_of_its_own_question():
    class Spy(UserDict):
        def __getitem__(self, name):
            seen.add(name)
            return super().__getitem__(name)

    for name, user in USER_OF.items():
        seen = set()
        Python(None, None).randomize(SURVEY, [(user, Spy(FITTING))])
        assert seen == {name}


def test_javascript_takes_the_same_steps_for_all_values(mocks, page):
    body = """const calls = [], traces = [];
        for (const [owner, name] of [[crypto, "getRandomValues"], [crypto.subtle, "encrypt"],
                [crypto.subtle, "digest"], [Object, "hasOwn"], [Math, "min"], [Math, "floor"]]) {
            const real = owner[name];
            owner[name] = function (...rest) { calls.push(name); return real.apply(this, rest) };
        }
        for (const user of b) {
            for (const values of JSON.parse(c)) {
                await ldp.randomize(a, user, values);
                traces.push(calls.splice(0).join());
            }
        }
        return traces"""
    values = json.dumps([FITTING, MISFITS, {}, None])
    traces = JavaScript(mocks(), page).run(body, SURVEY, [*USER_OF.values()], values)
    assert traces == [trace for trace in traces[::4] for _ in range(4)]


def backwards(survey):
    questions = [dict(reversed(question.items())) for question in survey["questions"]]
    return dict(reversed((survey | {"questions": questions}).items()))


def test_a_survey_costs_epsilon_once_whatever_the_order_of_its_keys(device):
    server = device.server
    for server.campaign in (SURVEY, backwards(SURVEY) | {"slots": 2**40}):
        assert device.report(ticket(USER_OF["pet"]), {"pet": "cat"}, campaign=SURVEY) == 2
    first, again = server.sent()
    assert first == again


def test_any_change_to_a_question_makes_another_campaign(device):
    pet, *others = SURVEY["questions"]
    changes = [{"name": "beast"}, {"weight": 2.5}, {"buckets": 4}, {"labels": pet["labels"][::-1]}]
    for questions in [[*others, pet], others, *([pet | change, *others] for change in changes)]:
        device.server.campaign = SURVEY | {"questions": questions}
        with device.refuses("another campaign"):
            device.report(ticket(0), {}, campaign=SURVEY)
    assert (device.server.posts, device.spent()) == ([], 0)


def test_a_stored_browser_ledger_still_knows_its_survey(mocks, page):
    device, ledger = JavaScript(mocks(), page), (STORED / "browser-survey.ledger").read_text()
    device.server.campaign = json.loads((STORED / "survey.json").read_text("utf-8"))
    page.evaluate("text => localStorage.setItem('robust-ldp:' + location.origin, text)", ledger)
    assert device.report(ticket(7), {}, cap=99) == 4
    [entry] = json.loads(ledger)["sent"].values()
    assert device.server.sent() == [{"ticket": ticket(7), "message": entry["message"]}]


def test_the_first_client_refuses_a_survey(mocks, page):
    device = JavaScript(mocks(), page, "/first-client.js")
    device.server.campaign = SURVEY
    with device.refuses("format"):
        device.report(ticket(1), {"pet": "cat"})
    assert device.server.posts == []
