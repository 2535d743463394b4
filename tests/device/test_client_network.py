"""Both clients on a bad network: busy collectors, redirects, cut-off replies, captive portals."""

import shutil
import socket
import ssl
import subprocess
import urllib.request

import devices
import mock_collector
import pytest
from mock_collector import CAMPAIGN, RESET, Reply, self_signed, ticket

from robust_ldp.server.client_js import joined_client

browser, page, mocks = devices.browser, devices.page, mock_collector.mocks

GOOD = {"/campaign": CAMPAIGN, "/check": {"outcome": "open"}, "/reports": {"outcome": "accepted"}}
WAITS = [0.5, 2, 8]


@pytest.fixture(params=["python", "javascript"])
def device(request, mocks):
    return devices.device_for(request, mocks())


def faults(route):
    return [
        Reply(200, "<h1>Log in</h1>"),
        Reply(200, '<script>const example = {"outcome": "accepted"}</script>'),
        Reply(200, {"captive": True}),
        Reply(200, "null"),
        Reply(302, "", {"Location": "/login"}),
        Reply(307, "", {"Location": "/login"}),
        Reply(307, "", {"Location": "http://["}),
        Reply(307),
        Reply(511, "<h1>Log in</h1>"),
        Reply(403, "<h1>Accept our terms</h1>"),
        Reply(401, {"error": "log in"}),
        Reply(200, GOOD[route], missing=1),
        Reply(200, GOOD[route], {"Content-Length": None}, missing=1),
        Reply(200, '40\r\n{"outc', {"Content-Length": None, "Transfer-Encoding": "chunked"}),
        Reply(401, {"outcome": "forged_ticket"}, missing=9),
        Reply(200, GOOD[route], missing=1, reset=True),
    ]


@pytest.mark.parametrize("route", GOOD)
def test_a_portal_or_a_cut_off_reply_is_retried(device, route):
    server = device.server
    for user, fault in enumerate(faults(route)):
        server.first[route] = [fault]
        assert device.report(ticket(user), "cat", cap=99) == user + 1, fault
        assert len(device.waits) == user + 1, fault
    assert len({(body["ticket"], body["message"]) for body in server.sent()}) == len(faults(route))


@pytest.mark.parametrize("route", GOOD)
def test_one_that_lasts_is_a_connection_error(device, route):
    for fault in faults(route):
        device.server.always[route] = fault
        with device.cannot_connect():
            device.report(ticket(1), "cat")
    assert device.spent() == (1 if route == "/reports" else 0)


def test_the_mock_does_reset_a_connection(mocks):
    server = mocks()
    server.always["/campaign"] = RESET
    with socket.create_connection(server.server.server_address) as line:
        line.sendall(b"GET /campaign HTTP/1.1\r\n\r\n")
        with pytest.raises(ConnectionResetError):
            line.recv(1)


@pytest.mark.parametrize("route", GOOD)
def test_a_reset_connection_is_retried(device, route):
    server = device.server
    server.always[route], good = RESET, server.always[route]
    with device.cannot_connect():
        device.report(ticket(1), "cat")
    assert (len(device.waits), device.spent()) == (3, 1 if route == "/reports" else 0)
    server.always[route], server.first[route] = good, [RESET, RESET]
    assert device.report(ticket(1), "dog") == 1
    assert len({body["message"] for body in server.sent()}) == 1


def test_the_collectors_own_refusal_is_final(device):
    device.server.first["/campaign"] = [Reply(404, {"detail": "Not Found"})]
    device.server.first["/reports"] = [Reply(409, {"outcome": "conflict"})]
    for said in ("404", "409"):
        with device.refuses(said):
            device.report(ticket(1), "cat")
    assert device.waits == []


def test_the_ordinary_waits_grow_and_have_jitter(device):
    device.server.always["/campaign"] = Reply(503)
    for _ in range(2):
        with device.cannot_connect("503"):
            device.report(ticket(1), "cat")
    for wait, least in zip(device.waits, WAITS * 2, strict=True):
        assert least <= wait <= 1.5 * least
    assert device.waits[:3] != device.waits[3:]


def test_retry_after_is_honoured(device):
    noon = "Sun, 06 Nov 1994 12:00:{:02} GMT".format
    cases = [
        (429, {"Retry-After": "20"}, 20),
        (503, {"Retry-After": "20"}, 20),
        (503, {"Retry-After": "60"}, 60),
        (503, {"Retry-After": noon(40), "Date": noon(10)}, 30),
        *[(503, {"Retry-After": text}, WAITS[0]) for text in (noon(0), "0", "-5", "soon", "")],
    ]
    for status, headers, least in cases:
        device.server.first["/reports"] = [Reply(status, {"detail": "Busy"}, headers)]
        device.report(ticket(1), "cat")
        assert least <= device.waits[-1] <= 1.5 * least, headers
    assert len(set(device.waits)) == len(cases)


def test_a_client_gives_up_sooner_than_retry_early(device):
    for text in ("61", "9" * 400, "Fri, 31 Dec 9999 23:59:59 GMT"):
        device.server.first["/reports"] = [Reply(503, "", {"Retry-After": text})]
        with device.cannot_connect("asks for a wait"):
            device.report(ticket(1), "cat")
    assert (device.waits, len(device.server.sent())) == ([], 3)


@pytest.mark.parametrize("status", [307, 308])
def test_a_redirect_keeps_the_body_and_the_budget(device, mocks, status):
    server = device.server
    for user in (1, 2):
        moved = mocks()
        for route in GOOD:
            server.always[route] = Reply(status, "", {"Location": f"/moved{route}"})
            server.always[f"/moved{route}"] = Reply(status, "", {"Location": moved.url + route})
        assert device.report(ticket(user), "cat") == user
        assert moved.sent() == server.sent()[-1:]
    assert device.waits == []


def test_a_campaign_may_be_kept_elsewhere(device, mocks):
    device.server.always["/campaign"] = Reply(302, "", {"Location": f"{mocks().url}/campaign"})
    assert device.report(ticket(1), "cat") == 1


def test_a_loop_of_redirects_ends(device):
    device.server.always["/reports"] = Reply(307, "", {"Location": "/reports"})
    with device.cannot_connect():
        device.report(ticket(1), "cat")


@pytest.fixture
def certificate(tmp_path):
    """Python trusts it as a program would arrange that: through urllib's installed opener."""
    path = self_signed(tmp_path / "certificate.pem")
    handler = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=path))
    urllib.request.install_opener(urllib.request.build_opener(handler))
    yield path
    urllib.request.install_opener(None)


def downgrade(secure, plain, route):
    secure.always[route] = Reply(307, "", {"Location": plain.url + route})


@pytest.mark.parametrize("route", GOOD)
def test_python_never_goes_from_https_to_http(mocks, certificate, tmp_path, route):
    secure, plain = mocks(certificate), mocks()
    downgrade(secure, plain, route)
    device = devices.Python(secure, tmp_path / "ledger.db")
    with device.cannot_connect("HTTPS"):
        device.report(ticket(1), "cat")
    assert list(plain.first) == []  # it has a key for each route that was asked for


def test_a_browser_takes_no_campaign_over_http(mocks, certificate, page):
    """Chromium itself blocks such a redirect, except to loopback."""
    secure, plain = mocks(certificate), mocks()
    downgrade(secure, plain, "/campaign")
    device = devices.JavaScript(secure, page)
    with device.cannot_connect("HTTPS"):
        device.report(ticket(1), "cat")
    assert secure.posts == plain.posts == []


@pytest.mark.skipif(not shutil.which("node"), reason="no Node.js on PATH")
def test_node_follows_a_redirect_but_never_to_http(mocks, certificate, tmp_path):
    version = subprocess.check_output(["node", "--version"], text=True)
    if int(version[1:].partition(".")[0]) < 20:
        pytest.skip("the client needs Node.js 20")
    secure, moved, plain = mocks(certificate), mocks(certificate), mocks()
    secure.always["/reports"] = Reply(308, "", {"Location": f"{moved.url}/reports"})
    moved.first["/reports"] = [moved.always["/reports"]]
    downgrade(moved, plain, "/reports")
    (tmp_path / "client.mjs").write_text(joined_client(), "utf-8")
    (tmp_path / "main.mjs").write_text(f"""
        import {{ Client }} from "./client.mjs";
        const [kept, later] = [new Map(), setTimeout];
        globalThis.setTimeout = (resume) => later(resume);
        const storage = {{ getItem: (key) => kept.get(key), setItem: kept.set.bind(kept) }};
        const client = new Client("{secure.url}", {{ storage }});
        console.log((await client.report("{ticket(1)}", "cat")).resent, client.spent);
        await client.report("{ticket(1)}", "cat").catch((error) => console.log(error.message));""")
    run = subprocess.run(
        [shutil.which("node"), tmp_path / "main.mjs"],
        env={"NODE_EXTRA_CA_CERTS": str(certificate)},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert run.stdout.startswith("false 1\ncannot reach"), run.stderr
    assert "HTTPS" in run.stdout
    assert plain.posts == []
