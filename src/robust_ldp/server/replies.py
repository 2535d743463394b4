"""What the collector's replies need beyond their content: headers for caches and for clients."""

import asyncio
import gzip
import hashlib
import re

from fastapi import Request, Response
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class SafeReplies:
    """No cache may keep a refusal, which would outlast the opening of a round. A 401 names a
    scheme, as HTTP requires. A request that is cut short as the collector stops gets 503.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_started = False

        async def with_headers(message: Message) -> None:
            nonlocal has_started
            if message["type"] == "http.response.start":
                has_started = True
                defaults = {b"cache-control": b"no-store"}
                if message["status"] == 401:
                    defaults[b"www-authenticate"] = b'Ticket realm="robust-ldp"'
                given = dict(message["headers"])
                lacking = [pair for pair in defaults.items() if pair[0] not in given]
                message["headers"] = [*message["headers"], *lacking]
            await send(message)

        try:
            await self._app(scope, receive, with_headers)
        except asyncio.CancelledError:
            if scope["type"] != "http":
                raise
            if not has_started:
                detail = {"detail": "The collector is stopping. Send this again."}
                await JSONResponse(detail, 503, {"Retry-After": "5"})(scope, receive, with_headers)


class Cached:
    """A cache must ask each time whether its copy still holds.

    A device that was given an old campaign would send a message that means nothing in the new one.
    """

    def __init__(self, content: bytes, media_type: str) -> None:
        self._content, self._media_type = content, media_type
        self._compressed = gzip.compress(content, 6, mtime=0)
        self._tag = f'"{hashlib.sha256(content).hexdigest()[:32]}"'

    def reply(self, request: Request) -> Response:
        # The tag is weak, as the plain and the compressed body share it.
        headers = {"ETag": f"W/{self._tag}", "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if self._tag in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        content = self._content
        if len(self._compressed) < len(content) and _takes_gzip(request):
            content, headers["Content-Encoding"] = self._compressed, "gzip"
        return Response(content, media_type=self._media_type, headers=headers)


def _takes_gzip(request: Request) -> bool:
    offers = request.headers.get("accept-encoding", "").lower().replace(" ", "").split(",")
    return any(re.fullmatch(r"gzip(;q=(1|0\.0*[1-9])[0-9.]*)?", offer) for offer in offers)
