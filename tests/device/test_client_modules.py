"""The JavaScript client's sources, and the one module that the collector makes of them."""

import json
import re
from pathlib import Path

import devices
import mock_collector
from devices import JavaScript
from mock_collector import script, ticket
from places import STORED

from robust_ldp.server.client_js import SOURCES, joined_client

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
MODULES = {
    path.relative_to(str(SOURCES)).as_posix(): path.read_text("utf-8")
    for path in Path(str(SOURCES)).rglob("*.js")
}


def test_the_collector_serves_every_module_in_one_that_imports_nothing(collector):
    status, served = collector().call("GET", "/client.js")
    assert (status, served) == (200, joined_client())
    assert sorted([*re.findall(r"^// ---- (.*)", served, re.M), "index.js"]) == sorted(MODULES)
    assert not re.search(r'^import\b|\bimport\(|\} from "', served, re.M)


def test_the_modules_also_run_apart(mocks, page):
    """Once they are joined, a missing import goes unnoticed."""
    server = mocks()
    server.always |= {f"/apart/{name}": script(text) for name, text in MODULES.items()}
    device = JavaScript(server, page, "/apart/index.js")
    stored = [json.loads(path.read_text("utf-8")) for path in sorted(STORED.glob("*.json"))]
    campaigns = [campaign for campaign in stored if "task" in campaign]
    for server.campaign in campaigns:
        if "sample" in server.campaign:
            server.campaign["sample"] |= {"rounds": 1, "each_device": 1}
        device.report(ticket(1), None, cap=999, delta_cap=1)
        device.randomize(server.campaign, [(user, None) for user in range(20)])
    assert len(server.sent()) == len(campaigns)
