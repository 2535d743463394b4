"""What every reply of the collector needs, whichever route or error it comes from."""

import asyncio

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
