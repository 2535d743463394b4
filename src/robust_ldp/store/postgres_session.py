"""A connection to PostgreSQL on which every wait has a limit, and which keeps no settings."""

import math
import socket
import threading
import time
from contextlib import suppress
from typing import Any, Self

from ..core.checks import InputError, needs
from .addresses import shown

with needs("postgres", "a PostgreSQL database"):
    import psycopg
    from psycopg.conninfo import conninfo_to_dict

# An address may override these. Without keepalives, nothing notices a host that has vanished.
_DEFAULTS = {
    "connect_timeout": 4,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 11_000,
}
# Every setting ends with its transaction, as a pooler may hand the connection to another client.
# Where synchronous_commit is off, a commit is confirmed before it is on the disk.
_SETTINGS = (
    "SET LOCAL search_path = robust_ldp; SELECT set_config('synchronous_commit', 'on', true) "
    "WHERE current_setting('synchronous_commit') = 'off'"
)
_WATCH_SECONDS = 0.2


class Session(psycopg.Connection[Any]):
    """A stalled server still acknowledges packets, so only a clock of our own can end that wait."""

    _limit = _deadline = math.inf
    _gave_up = False
    _ended: threading.Event | None = None
    is_pooled = False

    @classmethod
    def open(cls, address: str, limit: float, writes: bool) -> Self:
        """`limit` is the longest wait for any one answer, in seconds."""
        session = cls._reach(address, writes)
        try:
            session.watch(limit)
            # A pooler makes up the process number that it announces.
            process = session.last_row("SELECT pg_backend_pid()")
            session.is_pooled = process != (session.info.backend_pid,)
        except BaseException as error:
            session.close()
            if isinstance(error, OSError | RuntimeError):  # out of file descriptors or threads
                raise psycopg.OperationalError(str(error)) from None
            raise
        if session.is_pooled:
            session.prepare_threshold = None
        return session

    @classmethod
    def _reach(cls, address: str, writes: bool) -> Self:
        shown(address)
        try:
            given = conninfo_to_dict(address)
        except (psycopg.Error, UnicodeError):  # their text would repeat the address
            raise InputError(
                "the PostgreSQL address cannot be read. It looks like "
                "postgresql://user@host/database. Write special characters as %XX."
            ) from None
        settings: dict[str, Any] = _DEFAULTS | given | {"client_encoding": "utf8"}
        primary: dict[str, Any] = settings | {"target_session_attrs": "read-write"}
        if writes:
            return cls.connect(autocommit=True, **primary)
        # A standby may lag, so a reader takes one only if it must, or if the address says so.
        several = any("," in str(given.get(key)) for key in ("host", "hostaddr"))
        if several and "target_session_attrs" not in given:
            with suppress(psycopg.OperationalError):
                return cls.connect(autocommit=True, **primary)
        return cls.connect(autocommit=True, **settings)

    def watch(self, limit: float) -> None:
        self._limit = limit
        ended = self._ended = threading.Event()
        line = socket.socket(fileno=socket.dup(self.fileno()))

        def cut_when_late() -> None:
            with line, suppress(OSError):
                while not ended.wait(_WATCH_SECONDS):
                    if time.monotonic() > self._deadline:
                        self._gave_up = True
                        line.shutdown(socket.SHUT_RDWR)

        threading.Thread(target=cut_when_late, name="database clock", daemon=True).start()

    def wait(self, *arguments: Any, **options: Any) -> Any:
        """psycopg calls this for all that it sends and receives."""
        self._deadline = time.monotonic() + self._limit
        try:
            return super().wait(*arguments, **options)
        except psycopg.OperationalError:
            if self._gave_up:
                raise psycopg.OperationalError(f"no answer in {self._limit:g} s") from None
            raise
        finally:
            self._deadline = math.inf

    def close(self) -> None:
        """The server rolls back what was not committed."""
        super().close()
        if self._ended:
            self._ended.set()

    def begin(self, *statements: str, snapshot: bool = False) -> Any:
        """Start a transaction with these statements, in one round trip. Gives the last row."""
        mode = "REPEATABLE READ READ ONLY" if snapshot else "READ COMMITTED"
        return self.last_row("; ".join([f"BEGIN ISOLATION LEVEL {mode}", _SETTINGS, *statements]))

    def last_row(self, statements: str) -> Any:
        cursor = self.execute(statements, prepare=False)
        while cursor.nextset():
            pass
        return cursor.fetchone() if cursor.description else None

    def was_hung_up(self) -> bool:
        """It sends nothing. A server says goodbye before it hangs up, so that takes two reads."""
        try:
            self.pgconn.consume_input()
            self.pgconn.consume_input()
        except psycopg.Error:
            return True
        return False


def cause(error: psycopg.Error) -> str:
    """The first line. Later ones can hold the values of a row."""
    return str(error).partition("\n")[0].rstrip(".")
