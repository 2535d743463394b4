"""A collector on loopback that says what a test tells it to, and notes what it is sent."""

import datetime
import http.client
import ipaddress
import json
import socket
import ssl
import struct
import threading
from collections import defaultdict
from contextlib import closing, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from places import STORED

from robust_ldp.server.client_js import joined_client

STATIC = files("robust_ldp.server") / "static"
FIRST_CLIENT = STORED / "client-0.1.0.js"
# Two messages that are drawn independently are all but sure to differ.
CAMPAIGN = {
    "format": 1,
    "task": "histogram",
    "epsilon": 1.0,
    "public_seed": "07" * 16,
    "slots": None,
    "buckets": 2**16,
    "labels": ["cat", "dog"],
}


def ticket(user):
    return f"{user}.{'0' * 32}"


@dataclass
class Reply:
    """A dictionary goes as JSON and a text as HTML. `missing` bytes are promised but not sent.

    With `reset`, the connection then ends with a TCP reset. Without a status, nothing is sent.
    """

    status: int | None
    body: object = ""
    headers: dict = field(default_factory=dict)
    missing: int = 0
    reset: bool = False


RESET = Reply(None, reset=True)


def script(text):
    return Reply(200, text, {"Content-Type": "text/javascript"})


class MockCollector:
    """A route gives the replies in `first[route]`, and then `always[route]`.

    A reply may be a function of the request's body.
    """

    def __init__(self, certificate=None):
        self.campaign, self.posts, self.first = CAMPAIGN, [], defaultdict(list)
        self.upstream = None
        self.always = {
            "/campaign": lambda _: Reply(200, self.campaign),
            "/check": Reply(200, {"outcome": "open"}),
            "/reports": Reply(201, {"outcome": "accepted"}),
            "/health": Reply(200, "Up"),
            "/login": Reply(200, "<h1>Log in</h1>"),
            "/client.js": script(joined_client()),
            "/first-client.js": script(FIRST_CLIENT.read_text("utf-8")),
        }
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self.server.mock = self
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.server.socket = context.wrap_socket(
                self.server.socket, server_side=True, do_handshake_on_connect=False
            )
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def serve_demo(self):
        self.always["/"] = Reply(200, (STATIC / "demo.html").read_text("utf-8"))
        self.always["/demo.js"] = script((STATIC / "demo.js").read_text("utf-8"))

    def stand_before(self, collector):
        """Be a proxy of this real collector, for every route that is given no reply from now on."""
        self.upstream, self.always = collector, {}
        return self

    def forward(self, route, body):
        with closing(http.client.HTTPConnection("127.0.0.1", self.upstream.port)) as line:
            line.request("POST" if body else "GET", route, body and json.dumps(body))
            response = line.getresponse()
            headers = {name.title(): value for name, value in response.getheaders()}
            return Reply(response.status, response.read().decode(), headers)

    def lose_reply(self, body):
        """A reply to /reports: the real collector stores the report, and the device is reset."""
        self.forward("/reports", body)
        return RESET

    def sent(self, route="/reports"):
        return [body for path, body in self.posts if path == route]

    def reply(self, route, body):
        if body is not None:
            self.posts.append((route, body))
        if self.first[route]:
            reply = self.first[route].pop(0)
        elif self.upstream and route not in self.always:
            reply = self.forward(route, body)
        else:
            reply = self.always.get(route, Reply(404, {"detail": "Not Found"}))
        return reply(body) if callable(reply) else reply


class _Handler(BaseHTTPRequestHandler):
    def handle(self):
        with suppress(OSError):  # the device hung up, or was killed
            super().handle()

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send(self.server.mock.reply(self.path, json.loads(body) if body else None))

    do_POST = do_GET

    def do_OPTIONS(self):
        self.send(Reply(200, "", {"Access-Control-Allow-Headers": "*"}))

    def send(self, reply):
        if reply.status:
            self.write(reply)
        if reply.reset:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.rfile.close()  # it would hold the socket open, to be ended in good order
            self.connection.close()

    def write(self, reply):
        is_json = isinstance(reply.body, dict)
        data = (json.dumps(reply.body) if is_json else reply.body).encode()
        headers = {
            "Content-Type": "application/json" if is_json else "text/html",
            "Content-Length": len(data),
            "Access-Control-Allow-Origin": "*",
            "Connection": "close",
            "Cache-Control": "no-store",
        }
        self.send_response_only(reply.status)
        for name, value in (headers | reply.headers).items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data[: len(data) - reply.missing])


@pytest.fixture
def mocks():
    """Starts mock collectors, and ends them afterwards."""
    started = []

    def start(certificate=None):
        started.append(MockCollector(certificate))
        return started[-1]

    yield start
    for mock in started:
        mock.server.shutdown()
        mock.server.server_close()


def self_signed(path):
    """Write a key and a certificate for 127.0.0.1 to this file."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=mock"), datetime.timedelta(1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(address, False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + certificate.public_bytes(pem))
    return path
