"""A lock under which the processes that share a database write to it one at a time.

SQLite lets one connection checkpoint while another commits. Before version 3.51.3, that can lose
a commit or damage the file: the WAL-reset bug. So every commit and checkpoint takes a turn.
"""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.signals import putting_off_suspension
from .keys import beside

_WAIT_SECONDS = 10


class Turns:
    """The lock is that of an empty SQLite file, so it is portable, and dies with its process."""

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
