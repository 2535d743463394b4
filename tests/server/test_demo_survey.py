"""The collector's demo page asks for a number, and for a whole survey."""

import json

import devices
import mock_collector
import numpy as np
import plain_distribution
import plain_survey
import pytest
from chance import FALSE_ALARM
from playwright.sync_api import expect
from servers import KEY
from stores import Store

import robust_ldp as rl

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks

MARKUP = "<img src=x onerror=alert(1)>"
QUESTIONS = [
    {"name": "pet", "task": "histogram", "labels": ["cat", "dog", MARKUP], "buckets": 16},
    {"name": f"{MARKUP} Do you cycle?", "task": "binary"},
    {"name": "__proto__", "task": "distribution", "range": [0, 80], "bins": 8, "weight": 2},
]
NAMES = [question["name"] for question in QUESTIONS]


@pytest.fixture
def loud_page(mocks, page):
    """Opens the page at ε = 30, where a message is the answer. Its cap is raised to allow that."""

    def open_page(task, **settings):
        server = mocks()
        server.campaign = rl.Campaign.create(task, 30.0, **settings).to_dict()
        server.campaign["public_seed"] = "00" * 16
        server.serve_demo()
        module = server.always["/client.js"]
        module.body = module.body.replace("cap = 4", "cap = 999")
        page.goto(f"{server.url}/#ticket={mock_collector.ticket(999)}")
        return server

    return open_page


def send(page, ticket, typed, spent):
    url = page.url.partition("#")[0]
    page.goto("about:blank")
    page.goto(f"{url}#ticket={ticket}")
    for label, text in typed.items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_role("button").click()
    expect(page.get_by_role("status")).to_have_text(f"Sent. You have spent ε = {spent} here.")


def test_the_page_asks_for_a_number(loud_page, page):
    server = loud_page("distribution", range=(-10, 10), bins=20, branches=20, buckets=256)
    expect(page.locator("#hint")).to_contain_text("A number from -10 to 10.")
    typed = {"-2.5": -2.5, " 0 ": 0, "7e0": 7, "1e999": 10, "-99": -10}
    for user, text in enumerate(typed):
        send(page, mock_collector.ticket(user), {"Your answer": text}, 30 * (user + 1))
    steps = [plain_distribution.steps(server.campaign, *case) for case in enumerate(typed.values())]
    assert [body["message"] for body in server.sent()] == [answer for *_, answer in steps]


def test_the_page_gives_each_question_its_own_field(loud_page, page):
    server = loud_page("survey", questions=QUESTIONS)
    typed = dict(zip(NAMES, [MARKUP, "Yes", "35"], strict=True))
    values = dict(zip(NAMES, [MARKUP, True, 35], strict=True))
    drawn = [plain_survey.question_of(server.campaign, user) for user in range(99)]
    users = [user for i in range(3) for user in np.flatnonzero(np.equal(drawn, i))[:2].tolist()]
    for count, user in enumerate(users, 1):
        send(page, mock_collector.ticket(user), typed, 30 * count)
    expected = [plain_survey.draws(server.campaign, user, values)[0][1] for user in users]
    assert [body["message"] for body in server.sent()] == expected
    assert page.locator("img").count() == 0


REPORT = """async ([users, alone]) => {
    const { Client, randomize } = await import("./client.js");
    const campaign = await new Client(location.origin).campaign(), list = [];
    for (const [place, [user, ticket, values]] of JSON.parse(users).entries()) {
        if (place < alone) {
            const storage = { getItem: () => null, setItem() {} };
            await new Client(location.origin, { storage }).report(ticket, values, { campaign });
        } else {
            list.push({ ticket, message: await randomize(campaign, user, values) });
        }
    }
    for (let start = 0; start < list.length; start += 2000) {
        const body = JSON.stringify(list.slice(start, start + 2000));
        await fetch("/reports", { method: "POST", body });
    } }"""


def test_a_page_answers_a_survey_through_the_collector_and_the_intervals_cover(collector, page):
    """One user fills in the form, and 100 more each take a client's whole path. The page makes the
    others' messages too, but posts them in lists, which is far quicker. Its coins cannot be seeded,
    so the certificates' own chance of failure is the false-alarm rate."""
    server, n = collector(rl.Campaign.create("survey", 4.0, questions=QUESTIONS)), 8000
    rng = np.random.default_rng(0)
    pets = rng.choice(QUESTIONS[0]["labels"], n, p=[0.7, 0.3, 0])
    cycles, ages = rng.random(n) < 0.2, rng.normal(35, 9, n).round(1)
    rows = zip(pets.tolist(), cycles.tolist(), ages.tolist(), strict=True)
    with Store(server.db, server.campaign) as store:  # quicker than a request for each
        dealt = store.enroll_all(range(n))
    users = [[*d, dict(zip(NAMES, row, strict=True))] for d, row in zip(dealt, rows, strict=True)]

    page.goto(server.url)
    typed = [pets[0], "yes" if cycles[0] else "no", str(ages[0])]
    send(page, dealt[0].ticket, dict(zip(NAMES, typed, strict=True)), spent=4)
    page.evaluate(REPORT, [json.dumps(users[1:]), 100])

    result = server.call("GET", f"/estimate?confidence={1 - FALSE_ALARM}", key=KEY)[1]
    assert (result["users"], result["rejected"], result["warning"]) == (n, {}, None)
    pet, cycling, age = (result["questions"][name] for name in NAMES)
    claims = [(item, np.mean(pets == item["label"])) for item in pet["items"]]
    claims += [(item, np.mean(cycles)) for item in cycling["items"]]
    claims += [(item, np.mean(ages.clip(0, 80) <= item["label"])) for item in age["items"]]
    assert len(claims) == 3 + 1 + 8
    for item, truth in claims:
        assert item["lower"] <= truth <= item["upper"], item
        assert item["upper"] - item["lower"] < 0.35, item
    median = age["quantiles"][0]
    assert 20 <= median["lower"] <= np.median(ages) <= median["upper"] <= 50
