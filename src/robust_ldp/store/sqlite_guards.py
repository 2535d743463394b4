"""Two files that guard an SQLite database: a lock for its writers, and a reserve of disk space."""

import errno
import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..core.threads import putting_off_suspension
from .keys import beside

_WAIT_SECONDS = 10
_STEP = 1 << 18
# After a purge, the margin is also the room for the log.
_LEAST_MARGIN, _MOST_MARGIN = 1 << 21, 1 << 26


class Turns:
    """The processes that share a database write to it one at a time.

    SQLite lets one connection checkpoint while another commits. Before version 3.51.3, that can
    lose a commit or damage the file: the WAL-reset bug. So every commit and checkpoint takes a
    turn. The lock is that of an empty SQLite file, so it is portable, and dies with its process.
    """

    def __init__(self, database: Path) -> None:
        self._lock = sqlite3.connect(
            beside(database.resolve(), ".lock"),
            timeout=0,
            isolation_level=None,
            check_same_thread=False,
        )
        self._execute("PRAGMA journal_mode = MEMORY")

    def close(self) -> None:
        self._lock.close()

    @contextmanager
    def turn(self) -> Iterator[None]:
        with putting_off_suspension():  # a suspended command would keep its turn
            self._execute("BEGIN EXCLUSIVE")
            try:
                yield
            finally:
                self._lock.rollback()

    def _execute(self, statement: str) -> None:
        # SQLite's own wait backs off to 0.1 s, and would miss the gaps of a busy process.
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            try:
                self._lock.execute(statement)
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() >= deadline:
                    raise
            time.sleep(0.001)


class Reserve:
    """Disk space that is kept back, so that a full disk can still be purged.

    Even deleting needs room: SQLite first writes to its log, and can reuse the log only once the
    file has grown to take all that is in it.
    """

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
