"""All that the releases adadf96 and 0f900af made public is still there. Additions are fine.

released.json is what support/surface.py listed for those releases' own code. Never write it from
today's code: that would hide a loss.
"""

import json
import os
import shutil

import devices
import pytest
import surface
import surface_results

import robust_ldp as rl

RELEASED = json.loads(surface.RELEASED.read_text("utf-8"))
browser, page = devices.browser, devices.page


@pytest.mark.parametrize("section", surface.SECTIONS)
def test_nothing_is_lost(section):
    assert surface.losses(RELEASED[section], surface.SECTIONS[section]()) == []


def test_the_javascript_client_has_lost_nothing(page):
    assert surface.losses(RELEASED["javascript"], surface.javascript(page)) == []


@pytest.mark.skipif(
    not shutil.which("node") and not os.environ.get("REQUIRE_BROWSER"), reason="needs Node.js"
)
def test_the_javascript_package_has_lost_nothing():
    assert surface.losses(RELEASED["package"], surface.package()) == []


def test_the_listing_has_the_members_of_every_exported_class():
    classes = [name for name in RELEASED["python"] if name.split(".")[-1][0].isupper()]
    owners = {name.rpartition(".")[0] for name in RELEASED["python"]}
    assert set(classes) - owners == {"InputError"}


def test_input_error_is_still_a_value_error():
    assert issubclass(rl.InputError, ValueError)


# The check can fail


@pytest.mark.parametrize(
    ("today", "loss"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=1, c=2, d=3, *, e=4, **more: 0, None),
        (lambda a, b=1: 0, "c is gone"),
        (lambda a, b=1, **more: 0, "c is gone"),
        (lambda a, d=0, b=1, *, c=2: 0, "b moved from 1 to 2"),
        (lambda a, *, b=1, c=2: 0, "b was positional or keyword, and is keyword"),
        (lambda a, /, b=1, *, c=2: 0, "a was positional or keyword, and is positional"),
        (lambda a, b=5, *, c=2: 0, "b had the default 1, and has 5"),
        (lambda a, b, *, c=2: 0, "b had the default 1, and has (required)"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
    ],
)
def test_which_changes_to_a_signature_are_losses(today, loss):
    released = {"f": surface.signature(lambda a, b=1, *, c=2: 0)}
    found = surface.losses(released, {"f": surface.signature(today), "added": None})
    assert found == ([f"f: {loss}"] if loss else [])


def test_a_lost_name_member_and_method_are_noticed(monkeypatch):
    monkeypatch.setattr(rl, "__all__", [name for name in rl.__all__ if name != "plan"])
    monkeypatch.delattr(rl.Client, "spent")
    monkeypatch.setattr(rl.Campaign, "save", None)
    assert surface.losses(RELEASED["python"], surface.python()) == [
        "Campaign.save can no longer be called",
        "Client.spent is gone",
        "plan is gone",
    ]


def test_a_lost_command_is_noticed(monkeypatch):
    kept = [c for c in surface.app.registered_commands if c.callback.__name__ != "serve"]
    monkeypatch.setattr(surface.app, "registered_commands", kept)
    assert surface.losses(RELEASED["commands"], surface.commands()) == ["robust-ldp serve is gone"]


def test_a_lost_route_is_noticed(monkeypatch):
    monkeypatch.setattr("robust_ldp.server.service._STATIC", {})
    assert "GET /client.js is gone" in surface.losses(RELEASED["routes"], surface.routes())


def test_a_lost_key_is_noticed():
    result = rl.estimate(
        surface.STORED / "binary.json", surface.STORED / "binary.parquet"
    ).to_dict()
    del result["items"][0]["lower"]
    today = dict.fromkeys(surface_results.paths(result, "estimate binary"))
    released = {path: None for path in RELEASED["json"] if path.startswith("estimate binary.")}
    assert surface.losses(released, today) == ["estimate binary.items[].lower is gone"]


def test_a_lost_export_is_noticed(page, monkeypatch, tmp_path):
    types = (surface.STATIC / "client.d.ts").read_text("utf-8")
    (tmp_path / "client.d.ts").write_text(types.replace("export function thr", "thr"), "utf-8")
    shutil.copy(surface.STATIC / "node.d.ts", tmp_path)
    source = surface.joined_client().replace(", threshold }", " }")
    monkeypatch.setattr(surface, "joined_client", lambda: source)
    monkeypatch.setattr(surface, "STATIC", tmp_path)
    found = surface.losses(RELEASED["javascript"], surface.javascript(page))
    assert found == ["client.d.ts: threshold is gone", "threshold is gone"]
