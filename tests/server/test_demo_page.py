"""What the demo page tells a respondent, on a phone."""

import queue
import re

import devices
import mock_collector
import pytest
from devices import JavaScript
from mock_collector import CAMPAIGN, RESET, Reply, ticket
from playwright.sync_api import expect

import robust_ldp as rl

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks

COUNTRIES = CAMPAIGN | {"labels": ["Norway", "Peru"]}
NO_WAITS = "const later = setTimeout; window.setTimeout = (resume) => later(resume)"


def survey(count):
    questions = [{"name": f"Question {i}", "task": "binary"} for i in range(count)]
    return rl.Campaign.create("survey", 1.0, questions=questions).to_dict()


@pytest.fixture
def server(mocks, page):
    page.set_viewport_size({"width": 360, "height": 640})
    page.add_init_script(NO_WAITS)
    server = mocks()
    server.campaign = COUNTRIES
    server.serve_demo()
    return server


def visit(page, server, user=1):
    page.goto(f"{server.url}/#ticket={ticket(user)}")


def answer(page, text):
    page.get_by_label("Your answer").fill(text)
    page.get_by_role("button").click()


def says(page, text):
    status = page.get_by_role("status")
    expect(status).to_contain_text(text)
    expect(status).to_be_in_viewport(ratio=1)
    assert not re.search(r"\b[45]\d\d\b|\bcap\b|/\w|undefined", status.inner_text())


def asks_nothing(page):
    expect(page.get_by_label("Your answer")).to_be_hidden()
    expect(page.get_by_role("button", name="Send")).to_be_hidden()


@pytest.mark.parametrize("link", ["", f"#ticket={ticket(3)}"], ids=["no ticket", "ticket"])
def test_a_spent_budget_is_explained_before_the_form(server, page, link):
    server.campaign = COUNTRIES | {"epsilon": 2}
    device = JavaScript(server, page)
    assert [device.report(ticket(user), "Peru") for user in (1, 2)] == [2, 4]
    page.goto(f"{server.url}/{link}")
    says(page, "more privacy than this browser has left")
    asks_nothing(page)


@pytest.mark.parametrize(
    ("route", "reply", "text"),
    [
        ("/campaign", Reply(410, {"detail": "This campaign has no open round."}), "is closed"),
        ("/campaign", Reply(404, {"detail": "There is no such campaign."}), "no collection"),
        ("/campaign", Reply(200, CAMPAIGN | {"format": 99}), "Something went wrong"),
        ("/campaign", RESET, "cannot be reached"),
        ("/check", Reply(410, {"outcome": "closed"}), "is closed"),
        ("/check", Reply(410, {"outcome": "deleted"}), "Your data was deleted"),
        ("/check", Reply(401, {"outcome": "forged_ticket"}), "Ask for a new link"),
        ("/check", Reply(200, {"outcome": "reported"}), "already been used"),
    ],
)
def test_a_refusal_is_explained_before_the_form(server, page, route, reply, text):
    server.always[route] = reply
    visit(page, server)
    says(page, text)
    asks_nothing(page)


def test_a_round_that_closes_during_the_form_is_explained(server, page):
    visit(page, server)
    expect(page.get_by_label("Your answer")).to_be_visible()
    server.always["/campaign"] = Reply(410, {"detail": "This campaign has no open round."})
    answer(page, "Peru")
    says(page, "is closed")
    asks_nothing(page)


def test_a_round_that_was_not_drawn_has_no_form(server, page):
    sample = {"series": "0" * 32, "round": 2, "rounds": 2, "each_device": 1}
    server.campaign = COUNTRIES | {"format": 3, "sample": sample}
    page.add_init_script("crypto.getRandomValues = (words) => words")  # zeros draw round 1
    visit(page, server)
    says(page, "did not draw this round")
    asks_nothing(page)


def test_a_typed_ticket_is_checked_and_enter_in_it_spends_nothing(server, page):
    page.goto(server.url)
    page.get_by_label("Ticket").fill("12.ab")
    page.get_by_label("Ticket").press("Enter")
    says(page, "That is not a ticket. Check")
    page.get_by_label("Ticket").fill(f" {ticket(1)} ")
    page.get_by_label("Ticket").press("Enter")
    expect(page.get_by_label("Your answer")).to_be_visible()
    assert server.posts == [("/check", {"ticket": ticket(1)})]


@pytest.mark.parametrize(
    ("typed", "warning"),
    [("norway", "Did you mean “Norway”?"), ("Narnia", "not a possible answer"), (" ", "empty")],
)
def test_an_answer_that_does_not_fit_is_warned_of_on_the_device(server, page, typed, warning):
    visit(page, server)
    field, requests = page.get_by_label("Your answer"), []
    field.fill(typed)
    page.on("request", requests.append)
    field.press("Enter")
    field.press("Enter")
    page.get_by_role("button").dblclick()
    says(page, "would be sent as noise")
    expect(field).to_have_accessible_description(re.compile(re.escape(warning)))
    assert (requests, page.evaluate("localStorage.length")) == ([], 0)
    answer(page, "Norway")
    says(page, "Sent.")


def test_noise_is_sent_only_for_the_answer_that_was_confirmed(server, page):
    visit(page, server)
    for typed in ("Narnia", "Mordor"):
        answer(page, typed)
        says(page, "would be sent as noise")
        page.get_by_label("Send it as noise").check()
    assert server.sent() == []
    page.get_by_role("button").click()
    says(page, "Sent.")
    assert len(server.sent()) == 1


def test_enter_in_a_surveys_first_field_marks_the_others(server, page):
    server.campaign = survey(12)
    visit(page, server)
    page.get_by_label("Question 0").fill("yes")
    page.get_by_label("Question 0").press("Enter")
    says(page, "would be sent as noise")
    assert (page.get_by_text("This is empty.").count(), server.sent()) == (11, [])


def test_send_is_disabled_meanwhile_and_its_result_is_on_the_screen(server, page):
    server.campaign, replies = survey(8), queue.Queue()
    server.always["/reports"] = lambda _: replies.get(timeout=30)
    visit(page, server)
    for i in reversed(range(8)):
        page.get_by_label(f"Question {i}").fill("no")
    page.keyboard.press("Enter")
    says(page, "Sending")
    expect(page.get_by_role("button")).to_be_disabled()
    page.keyboard.press("Enter")
    replies.put(Reply(201, {"outcome": "accepted"}))
    says(page, "Sent.")
    assert (page.get_by_role("button").count(), len(server.sent())) == (0, 1)


def test_a_stored_report_whose_reply_is_lost_is_not_called_unsent(server, page, collector):
    real = collector()
    server.stand_before(real).always["/reports"] = server.lose_reply
    page.goto(f"{server.url}/#ticket={real.enroll('ann')['ticket']}")
    answer(page, "cat")
    says(page, "may have arrived")
    assert len(real.stored()) == 1
    page.reload()
    says(page, "You have already answered.")


def test_not_sent_is_said_only_if_nothing_left(server, page):
    visit(page, server)
    expect(page.get_by_label("Your answer")).to_be_visible()
    good, server.always["/campaign"] = server.always["/campaign"], RESET
    answer(page, "Peru")
    says(page, "Not sent")
    expect(page.get_by_label("Your answer")).to_have_value("Peru")
    assert server.sent() == []

    server.always |= {"/campaign": good, "/reports": RESET}
    page.get_by_role("button").click()
    says(page, "may have arrived")
    server.always["/campaign"] = RESET
    page.get_by_role("button").click()
    says(page, "may have arrived")
    server.always["/campaign"] = good
    page.reload()
    says(page, "may have arrived")
    expect(page.get_by_label("Your answer")).to_be_hidden()  # a new one would not be used
    server.always["/reports"] = Reply(410, {"outcome": "closed"})
    page.get_by_role("button").click()
    says(page, "takes no answers. What you sent before may have arrived.")


def test_the_next_rounds_link_starts_afresh(server, page):
    visit(page, server)
    answer(page, "Peru")
    says(page, "Sent.")
    server.campaign = COUNTRIES | {"public_seed": "08" * 16, "epsilon": 0.5}
    visit(page, server, user=2)
    expect(page.get_by_role("status", include_hidden=True)).to_be_empty()
    expect(page.get_by_label("Your answer")).to_have_value("")
    answer(page, "Norway")
    says(page, "Sent. You have spent ε = 1.5 here.")
    assert [body["ticket"] for body in server.sent()] == [ticket(1), ticket(2)]
