"""Disk space that is kept back beside an SQLite file, so that a full disk can still be purged.

Even deleting needs room: SQLite first writes to its log, and can reuse the log only once the file
has grown to take all that is in it.
"""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path

from .keys import beside

_STEP = 1 << 18
# After a purge, the margin is also the room for the log.
_LEAST_MARGIN, _MOST_MARGIN = 1 << 21, 1 << 26


class Reserve:
    def __init__(self, database: Path) -> None:
        self._database = database.resolve()
        self._file = beside(self._database, ".reserve")

    def free_on_disk(self) -> int:
        return shutil.disk_usage(self._database.parent).free

    def keep(self, database_bytes: int) -> bool:
        """Hold the room to grow to this size, and a margin. False if the disk lacks it."""
        margin = min(_LEAST_MARGIN + database_bytes // 32, _MOST_MARGIN)
        wanted = self._growth(database_bytes) + margin
        if (held := self._held()) > wanted + 16 * _STEP:
            self._cut_to(wanted)
        try:
            if held < wanted:
                with self._file.open("ab") as file:
                    file.writelines(bytes(_STEP) for _ in range(held, wanted, _STEP))
        except OSError as error:
            return error.errno not in (errno.ENOSPC, errno.EDQUOT)
        return True

    def release_growth(self, database_bytes: int) -> None:
        self._cut_to(max(self._held() - self._growth(database_bytes), 0))

    def release(self) -> None:
        self._cut_to(0)

    def _growth(self, database_bytes: int) -> int:
        return max(database_bytes - self._database.stat().st_size, 0)

    def _held(self) -> int:
        return self._file.stat().st_size if self._file.exists() else 0

    def _cut_to(self, size: int) -> None:
        with suppress(OSError):
            os.truncate(self._file, size)
