"""Whether the collector can write. Anybody may ask, so one probe serves all for a second."""

import asyncio
import logging
import math
import time

from ..store.sql import WriteError
from ..store.writer import Writer

_log = logging.getLogger("robust_ldp")

_FRESH_SECONDS = 1
_PROBE_SECONDS = 3


class Health:
    def __init__(self, store: Writer) -> None:
        self._store, self._probed_at = store, -math.inf
        self._probe: asyncio.Task[bool] | None = None

    async def can_write(self) -> bool:
        if self._store.failed_lately:
            return False
        is_stale = time.monotonic() - self._probed_at > _FRESH_SECONDS
        if self._probe is None or (is_stale and self._probe.done()):
            self._probe, self._probed_at = asyncio.create_task(self._write()), time.monotonic()
        try:
            return await asyncio.wait_for(asyncio.shield(self._probe), _PROBE_SECONDS)
        except TimeoutError:
            return False

    async def _write(self) -> bool:
        try:
            await asyncio.wrap_future(self._store.probe())
        except WriteError as error:
            _log.error("/health gives 503, as a write to the database failed: %s", error)
            return False
        return True
