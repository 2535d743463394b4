"""The vectors for δ > 0 and for the limits of a campaign, on both clients."""

import json

import devices
import mock_collector
import pytest
from places import ROOT

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks
DELTA = json.loads((ROOT / "docs/vectors-delta-1.json").read_text())
LIMITS = json.loads((ROOT / "docs/vectors-limits-1.json").read_text())


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


def test_a_device_leaks_and_lies_exactly_below_the_thresholds(device):
    for vector in DELTA["campaigns"]:
        assert device.threshold(vector["campaign"]) == int(vector["threshold"])
        for value, leak, lie, message in vector["cases"]:
            assert device.drawn_message(vector["campaign"], value, leak, lie) == message
    assert not any(device.accepts(DELTA["refused"]))


def test_the_limits(device):
    assert all(device.accepts(LIMITS["accepted"]))
    assert not any(device.accepts(LIMITS["refused"]))
