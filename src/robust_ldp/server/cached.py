"""A body that stays the same for a whole round, for caches to keep and to compress."""

import gzip
import hashlib
import re

from fastapi import Request, Response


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
