"""The collector's HTTP connections: which parser reads each, and when an idle one is closed."""

import asyncio
import logging
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

# A connection with no request under way is closed after between one and two of these.
IDLE_SECONDS = 15.0
_LONGEST_HEAD = 1 << 16


class HttpConnection(asyncio.Protocol):
    """Stands before uvicorn's own protocols, and takes the same arguments.

    httptools is the faster, but drops the body of a request that offers an upgrade. Java's client
    offers one by default, so a connection that starts with such a request gets h11.
    """

    def __init__(self, **settings: Any) -> None:
        self._settings, self._head = settings, b""
        self._http: H11Protocol | HttpToolsProtocol | None = None

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._look_later(None)

    def data_received(self, data: bytes) -> None:
        if self._http is None:
            self._head += data
            head, end, _ = self._head.replace(b"\r", b"").partition(b"\n\n")
            if not end and len(head) < _LONGEST_HEAD:
                return
            parser = H11Protocol if b"\nupgrade:" in head.lower() else HttpToolsProtocol
            self._http = parser(**self._settings)
            self._http.connection_made(self._transport)
            data, self._head = self._head, b""
        self._http.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        if self._http is not None:
            self._http.connection_lost(exc)

    def pause_writing(self) -> None:
        if self._http is not None:
            self._http.pause_writing()

    def resume_writing(self) -> None:
        if self._http is not None:
            self._http.resume_writing()

    def _look_later(self, finished: object) -> None:
        self._timer = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._look, finished)

    def _look(self, finished: object) -> None:
        """`finished` is the request that had been answered at the last look."""
        request = None if self._http is None else self._http.cycle
        if request is finished:
            self._transport.close()
        else:
            self._look_later(request if request and request.response_complete else finished)


def is_about_an_upgrade(record: logging.LogRecord) -> bool:
    """Uvicorn would warn of every upgrade that it passes over."""
    return record.getMessage().startswith(("Unsupported upgrade", "No supported WebSocket"))
