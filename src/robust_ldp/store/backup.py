"""A copy of the collector's database that is safe to make while the collector runs."""

import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

from ..core.checks import InputError
from ..core.files import atomic, check_free, check_writable
from ..core.signals import putting_off_signals, unwinding_on_signals
from . import keys, sqlite_file, sqlite_layout

# A restore takes whatever lies beside the backup under these names for a part of it.
_SUFFIXES = ("", ".secret", ".key", "-wal", "-journal")


def back_up(path: Path, output: Path) -> list[Path]:
    """Write a checked snapshot and its secrets, all or none. Gives the files written."""
    check_writable(output)
    check_free(keys.beside(output, suffix) for suffix in _SUFFIXES)
    sqlite_file.check_log(path)
    with unwinding_on_signals(), ExitStack() as last_steps, ExitStack() as undo:
        with atomic(output, overwrite=False) as scratch:
            with sqlite_file.reading(path) as source:
                source.execute("BEGIN")
                sqlite_layout.check_ours(source, path)
                secrets = _secrets(source, path, output)
                scratch.touch(path.stat().st_mode & 0o666 | 0o600, exist_ok=False)
                _copy(source, path, scratch, output)
            last_steps.enter_context(putting_off_signals())
            # The database gets its name last, so a backup that is there has its secrets.
            for file, secret in secrets.items():
                keys.write_secret(file, secret)
                undo.callback(file.unlink)
        undo.pop_all()
    return [output, *secrets]


def _secrets(source: sqlite3.Connection, path: Path, output: Path) -> dict[Path, str]:
    meta = dict(source.execute("SELECT key, value FROM meta"))
    secrets = {keys.beside(output, ".secret"): keys.secret_of(path, meta)}
    if (key_file := keys.beside(path, ".key")).exists():
        secrets[keys.beside(output, ".key")] = keys.read_secret(key_file)
    return secrets


def _copy(source: sqlite3.Connection, path: Path, scratch: Path, output: Path) -> None:
    """Python acts on a signal only when it runs, so SQLite calls it now and then."""
    try:
        with closing(sqlite3.connect(scratch)) as copy:
            copy.execute("PRAGMA journal_mode = OFF")
            source.backup(copy, pages=4096, progress=lambda *_: None)
            source.rollback()  # the collector cannot empty its log while the snapshot is held
            # Without a log it is one file, which can be read in a folder that cannot be written.
            copy.execute("PRAGMA journal_mode = DELETE")
            copy.set_progress_handler(lambda: None, 100_000)
            sqlite_file.check_integrity(copy, path)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_INTERRUPT:  # the handler's exception is lost
            raise KeyboardInterrupt from None
        raise InputError(
            f"cannot copy {path} into the folder {output.parent.absolute()}: {error}."
        ) from None
