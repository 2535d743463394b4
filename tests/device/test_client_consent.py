"""A device spends only on the campaign that its user agreed to, and on a ticket that can report."""

import devices
import mock_collector
import pytest
from mock_collector import CAMPAIGN, Reply, ticket
from playwright.sync_api import expect

import robust_ldp as rl

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


def test_a_pinned_campaign_is_the_only_one_paid_for(device):
    server, shown = device.server, device.campaign()
    assert shown == CAMPAIGN
    changes = [{"epsilon": 3.9}, {"epsilon": 0.5}, {"public_seed": "08" * 16}, {"buckets": 2}]
    for change in [*changes, {"labels": ["dog", "cat"]}]:
        server.campaign = CAMPAIGN | change
        with device.refuses("another campaign"):
            device.report(ticket(1), "cat", campaign=shown)
    assert (server.posts, device.spent()) == ([], 0)
    server.campaign = dict(reversed(CAMPAIGN.items())) | {"slots": 50}
    assert device.report(ticket(1), "cat", campaign=shown) == 1


def test_a_pin_that_is_no_campaign_is_refused(mocks, page, tmp_path):
    server = mocks()
    with pytest.raises(rl.InputError, match="campaign must be a Campaign"):
        rl.Client(server.url, tmp_path / "ledger.db").report(ticket(1), "cat", campaign=CAMPAIGN)
    device = devices.JavaScript(server, page)
    for pin in ("null", "client.campaign()"):
        with device.refuses("must be what campaign"):
            device.run(
                f"const client = new ldp.Client(a); await client.report(b, 0, {{campaign: {pin}}})",
                server.url,
                ticket(1),
            )
    assert server.posts == []


def open_demo(server, page):
    server.serve_demo()
    page.goto(f"{server.url}/#ticket={ticket(1)}")


def test_the_demo_page_spends_only_what_it_showed(mocks, page):
    server = mocks()
    server.first["/campaign"] = [Reply(200, CAMPAIGN | {"epsilon": 0.1})] * 2  # shown, and checked
    server.campaign = CAMPAIGN | {"epsilon": 3.9}
    open_demo(server, page)
    expect(page.locator("#about")).to_contain_text("ε = 0.1.")
    page.get_by_label("Your answer").fill("cat")
    page.get_by_role("button").click()
    expect(page.get_by_role("status")).to_contain_text("has changed")
    assert server.sent() == []


def test_the_demo_page_shows_delta(mocks, page):
    server = mocks()
    server.campaign = rl.Campaign.create("binary", 1.0, delta=0.01).to_dict()
    open_demo(server, page)
    expect(page.locator("#about")).to_contain_text("δ = 0.01")


@pytest.mark.parametrize("kind", ["python", "javascript"])
def test_a_ticket_that_cannot_report_costs_nothing(kind, collector, page, tmp_path):
    server = collector()
    device = devices.Python(server, tmp_path / "ledger.db")
    if kind == "javascript":
        device = devices.JavaScript(server, page)
    used = server.enroll("ann")["ticket"]
    assert server.report(used, 0) == 201
    with device.refuses("does not know this ticket"):
        device.report(ticket(1), "cat")
    with device.refuses("already has a report"):
        device.report(used, "cat")
    assert device.spent() == 0
    assert device.report(server.enroll("bob")["ticket"], "cat") == 1


@pytest.mark.parametrize("no_route", [Reply(404, {"detail": "Not Found"}), Reply(405, "No")])
def test_a_collector_without_the_route_is_asked_with_an_invalid_message(device, no_route):
    def first_release(body):
        if body["ticket"] != ticket(1):
            return Reply(401, {"outcome": "forged_ticket"})
        if body["message"] < 0:
            return Reply(422, {"outcome": "invalid_message"})
        return Reply(201, {"outcome": "accepted"})

    server = device.server
    server.always |= {"/check": no_route, "/reports": first_release}
    server.first["/reports"] = [Reply(200, "<h1>Log in</h1>")]
    with device.refuses("does not know this ticket"):
        device.report(ticket(2), "cat")
    assert (server.sent(), device.spent()) == ([{"ticket": ticket(2), "message": -1}] * 2, 0)
    assert device.report(ticket(1), "cat") == 1


@pytest.mark.parametrize("route", ["/check", "/reports"])
def test_an_unknown_ticket_is_explained_and_not_called_forged(device, route):
    device.server.always[route] = Reply(401, {"outcome": "forged_ticket"})
    with device.refuses("does not know.*earlier round.*restore.*Enroll again") as refusal:
        device.report(ticket(1), "cat")
    assert "forged" not in str(refusal.value)
    device.server.always[route] = Reply(401, {"detail": "The proxy needs a key."})
    with device.refuses("401.*The proxy needs a key"):
        device.report(ticket(1), "cat")
    assert device.waits == []


def test_a_kept_message_is_resent_without_asking(device):
    device.report(ticket(1), "cat")
    device.server.always["/check"] = Reply(200, {"outcome": "reported"})
    assert device.report(ticket(1), "dog") == 1
    check, report, again = device.server.posts
    assert (check, again) == (("/check", {"ticket": ticket(1)}), report)


def test_the_requests_do_not_depend_on_the_value(device):
    for user, value in enumerate(["cat", "emu", None]):
        device.report(ticket(user), value)
    shapes = [(route, list(body)) for route, body in device.server.posts]
    assert shapes == [("/check", ["ticket"]), ("/reports", ["ticket", "message"])] * 3


def test_a_report_that_another_process_made_during_the_check_is_resent(mocks, tmp_path):
    server = mocks()
    client, other = (rl.Client(server.url, tmp_path / "ledger.db") for _ in range(2))

    def overtake(body):
        other.report(ticket(1), "cat")
        return Reply(200, {"outcome": "reported"})

    server.first["/check"] = [overtake]
    client.report(ticket(1), "dog")
    assert (server.sent(), client.spent) == (server.sent()[:1] * 2, 1)
