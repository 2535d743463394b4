"""The first release's clients, unchanged, report to today's collector, also in rounds."""

import subprocess
import sys

import devices
import pytest
from mock_collector import FIRST_CLIENT
from places import ROOT

import robust_ldp as rl
from robust_ldp.estimation import rounds
from robust_ldp.store.databases import database_at

browser, page = devices.browser, devices.page
FIRST = "adadf96"


def python_client(server, request):
    """It needs its own release around it, which comes from the repository's history."""
    folder = request.getfixturevalue("tmp_path")
    archive = subprocess.run(
        ["git", "archive", FIRST, "src"], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip("needs the repository's history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    code = (
        "import sys, robust_ldp as rl; assert not hasattr(rl, 'Distribution');"
        "rl.Client(sys.argv[1], '../ledger.db').report(*sys.argv[2:])"
    )

    def report(ticket, value):
        command = [sys.executable, "-c", code, server.url, ticket, value]
        run = subprocess.run(
            command, cwd=folder / "src", capture_output=True, text=True, check=False
        )
        if run.returncode:
            raise rl.InputError(run.stderr.splitlines()[-1])

    return report, rl.InputError, lambda: rl.Client(server.url, folder / "ledger.db").spent


def javascript_client(server, request):
    page = request.getfixturevalue("page")
    page.route(
        "**/first.js", lambda r: r.fulfill(path=FIRST_CLIENT, content_type="text/javascript")
    )
    device = devices.JavaScript(server, page, "/first.js")
    return device.report, device.refusal, lambda: devices.JavaScript(server, page).spent()


@pytest.mark.parametrize("first_client", [python_client, javascript_client])
def test_they_report_in_every_round_until_their_cap(first_client, any_collector, request):
    server = any_collector(rl.Campaign.create("histogram", 2.0, labels=["cat", "dog"]))
    report, refusal, spent_by_todays_client = first_client(server, request)
    for _ in range(2):
        report(server.enroll("ann")["ticket"], "cat")
        rounds.open_round(database_at(server.db), server.campaign)
    with pytest.raises(refusal, match="cap"):
        report(server.enroll("ann")["ticket"], "cat")
    found = rl.estimate(server.campaign, server.db).rounds
    assert {number: one.users for number, one in found.items()} == {1: 1, 2: 1}
    assert spent_by_todays_client() == 4
