"""What an operator needs of a running collector: lists of accounts, health, metrics and caching."""

import gzip
import http.client
import json
import re
import socket
import sqlite3
import time
from contextlib import ExitStack, closing

from servers import KEY

import robust_ldp as rl


def accounts(*names):
    return [{"account": str(name)} for name in names]


def test_a_list_of_accounts_is_enrolled_as_one_by_one(any_collector):
    server = any_collector(rl.Campaign.create("binary", 1.0, slots=4))
    ann = server.enroll("ann")
    status, dealt = server.call("POST", "/enroll", accounts("bo", "ann", "bo", 1, 2, 3, "ann"), KEY)
    assert (status, dealt[1], dealt[2], dealt[6]) == (200, ann, dealt[0], ann)
    assert sorted(dealt[place]["user"] for place in (0, 1, 3, 4)) == [0, 1, 2, 3]
    assert dealt[5]["status"] == 409
    assert server.enroll("bo") == dealt[0]
    assert server.report(dealt[4]["ticket"], 1) == 201
    assert server.call("POST", "/enroll", [], KEY) == (200, [])


def test_a_bad_list_enrols_nobody(any_collector):
    server = any_collector(rl.Campaign.create("binary", 1.0, slots=1))
    status, said = server.call("POST", "/enroll", [*accounts("ann"), "bo"], KEY)
    assert (status, "index 1" in said["detail"]) == (422, True)
    assert server.call("POST", "/enroll", accounts(*range(10_001)), KEY)[0] == 413
    assert server.call("POST", "/enroll", accounts("ann"))[0] == 401
    assert server.enroll("cy")["user"] == 0


def metrics(server):
    text = server.call("GET", "/metrics", key=KEY)[1]
    return {name: float(n) for name, n in re.findall(r"(?m)^robust_ldp_(\S+) (\S+)$", text)}


def test_enrolments_and_unused_slots_have_metrics(any_collector):
    server = any_collector(rl.Campaign.create("binary", 1.0, slots=3))
    dealt = server.call("POST", "/enroll", accounts(1, 2, 1, 3, 4, 5), KEY)[1]
    server.report(dealt[0]["ticket"], 0)
    found = metrics(server)
    outcomes = [f'enrolments_total{{outcome="{name}"}}' for name in ("new", "known", "no_slot")]
    assert [found[name] for name in outcomes] == [3, 1, 2]
    server.kill()
    found = metrics(server.start())
    slots = [found[f'slots_{kind}{{campaign="default"}}'] for kind in ("dealt", "unused")]
    assert (slots, found[outcomes[0]]) == ([3, 2], 0)


def ask(server, method, route, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)) as connection:
        connection.request(
            method, route, headers={k.replace("_", "-"): v for k, v in headers.items()}
        )
        response = connection.getresponse()
        return response.status, response.headers, response.read()


def test_health_fails_while_nothing_can_be_written_and_answers_head(collector):
    server = collector()
    assert ask(server, "HEAD", "/health")[::2] == (200, b"")
    with closing(sqlite3.connect(server.db)) as other_program:
        other_program.execute("BEGIN IMMEDIATE")
        time.sleep(1.1)  # the last probe is kept for a second
        assert ask(server, "HEAD", "/health")[0] == 503
    deadline = time.monotonic() + 30
    while ask(server, "GET", "/health")[0] != 200:
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_the_campaign_can_be_cached_and_compressed(collector):
    labels = [f"label {number}" for number in range(2000)]
    server, other = (collector(rl.Campaign.create("histogram", 1.0, labels=labels)) for _ in "ab")
    _, headers, plain = ask(server, "GET", "/campaign", accept_encoding="gzip;q=0, identity")
    assert (json.loads(plain)["labels"], headers["Cache-Control"]) == (labels, "no-cache")
    _, zipped, body = ask(server, "GET", "/campaign", accept_encoding="br, gzip;q=0.8")
    assert (zipped["Content-Encoding"], gzip.decompress(body)) == ("gzip", plain)
    assert len(body) < len(plain) / 4
    assert ask(server, "GET", "/campaign", if_none_match=headers["ETag"])[::2] == (304, b"")
    assert ask(other, "GET", "/campaign", if_none_match=headers["ETag"])[0] == 200


def test_an_offer_to_upgrade_does_not_lose_the_body(collector):
    """These are the headers that Java's HttpClient sends by default."""
    server = collector()
    upgrade = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEA"}
    body = json.dumps({"ticket": server.enroll("ann")["ticket"], "message": 1})
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)) as connection:
        for outcome in ("accepted", "repeat"):
            connection.request("POST", "/reports", body, upgrade)
            assert json.load(connection.getresponse())["outcome"] == outcome
    assert "upgrade" not in server.log.read_text().lower()


def test_idle_and_half_sent_connections_are_closed_and_a_slow_body_is_not(collector):
    # A shorter time would also close a connection of this test whenever the machine stalls.
    server = collector(prelude="from robust_ldp.server import connections as c; c.IDLE_SECONDS = 2")
    whole, half = b"GET /health HTTP/1.1\r\nHost: x\r\n\r\n", b"GET /health HTTP/1.1\r\nHo"
    body = json.dumps({"ticket": server.enroll("ann")["ticket"], "message": 1}).encode()
    with ExitStack() as sockets:

        def send(data):
            opened = sockets.enter_context(socket.create_connection(("127.0.0.1", server.port), 30))
            opened.sendall(data)
            return opened

        slow = send(b"POST /reports HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(body))
        silent, half_sent, answered = send(b""), send(half), send(whole)
        assert answered.recv(12) == b"HTTP/1.1 200"
        answered.sendall(half)  # which also stops uvicorn's own timer
        for idle in (silent, half_sent, answered):
            with idle.makefile("rb") as rest:
                assert b"HTTP/1.1" not in rest.read()
        slow.sendall(body)
        assert slow.recv(12) == b"HTTP/1.1 201"


def test_the_last_slots_are_all_dealt(any_collector):
    server = any_collector(rl.Campaign.create("binary", 1.0, slots=3000))
    dealt = server.enroll_all(range(2990)) + [server.enroll_all([-i])[0] for i in range(1, 11)]
    assert sorted(user for user, _ in dealt) == list(range(3000))
    assert server.call("POST", "/enroll", {"account": "late"}, KEY)[0] == 409
