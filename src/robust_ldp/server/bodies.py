"""A request's JSON, within the collector's limits."""

import asyncio
import json
import re
from typing import Any

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from . import schemas

_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?\Z)', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


async def read_json(request: Request) -> Any:
    """The body, within the limits. It is refused as soon as it is known to pass one."""
    too_large = HTTPException(413, f"A body holds at most {schemas.MAX_BODY_BYTES:,} bytes.")
    if int(request.headers.get("content-length", 0)) > schemas.MAX_BODY_BYTES:
        raise too_large
    body = b""
    try:
        async with asyncio.timeout(schemas.BODY_SECONDS):
            async for chunk in request.stream():
                if len(body := body + chunk) > schemas.MAX_BODY_BYTES:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "The body did not arrive in time.") from None
    if not body and "upgrade" in request.headers:
        raise HTTPException(
            422, "No body came with the Upgrade header. Leave that out, or use a new connection."
        )
    brackets = _STRINGS.sub(b"", body).translate(bytes.maketrans(b"{}", b"[]"), _NOT_BRACKETS)
    for _ in range(schemas.MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")
    try:
        if not brackets:
            return json.loads(body.decode())
    except ValueError:
        pass
    raise HTTPException(422, f"The body must be JSON, nested at most {schemas.MAX_NESTING} deep.")


def read_accounts(body: Any) -> list[str]:
    """One bad entry refuses the whole list, as it comes from the operator's own code."""
    listed, longest, accounts = isinstance(body, list), schemas.MAX_ACCOUNT_CHARACTERS, []
    if listed and len(body) > schemas.MAX_LIST:
        raise HTTPException(413, f"A list holds at most {schemas.MAX_LIST:,} accounts.")
    for place, entry in enumerate(body if listed else [body]):
        account = entry.get("account") if isinstance(entry, dict) and len(entry) == 1 else None
        if not isinstance(account, str) or not 0 < len(account) <= longest:
            where = f"The entry at index {place} is wrong, so nothing was done. " if listed else ""
            raise HTTPException(
                422, f'{where}Send {{"account": "…"}}, with 1 to {longest:,} characters.'
            )
        accounts.append(account)
    return accounts


def read_report(entry: Any) -> tuple[str, int | None] | str:
    """A ticket with its message if that is a whole number, or the reason to reject it at sight."""
    if not isinstance(entry, dict) or entry.keys() != {"ticket", "message"}:
        return "invalid_message"
    ticket, message = entry["ticket"], entry["message"]
    if not isinstance(ticket, str):
        return "forged_ticket"
    is_number = type(message) in (int, float) and 0 <= message <= schemas.MAX_MESSAGE
    return ticket, int(message) if is_number and message % 1 == 0 else None
