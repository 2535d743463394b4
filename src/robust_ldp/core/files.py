"""Opening files with clear errors, and writing them whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .checks import InputError
from .threads import unwinding_on_signals

if sys.platform != "win32":
    import fcntl

# `ls` shows a name that starts with an underscore, and readers of a folder of data pass it over.
_UNFINISHED = "_robust-ldp-unfinished-"

# How FAT, exFAT and network shares say that they have no hard links. Windows gives EINVAL.
_NO_LINKS = {errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


def check_writable(path: Path) -> None:
    """Refuse an output path before any work is spent on what goes there."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Name a file inside it.")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is a device or a pipe. Name a plain file.")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist.")
    # A database is written where a link leads, and any other file takes the link's place.
    if not (may_write_in(path.parent) or may_write_in(Path(os.path.realpath(path)).parent)):
        raise InputError(
            f"cannot write {path}: the folder {path.parent.absolute()} is read-only for this user."
        )


def may_write_in(folder: Path) -> bool:
    return os.access(folder, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


def check_free(paths: Iterable[Path]) -> None:
    for path in paths:
        if os.path.lexists(path):
            raise _taken(path)


def _taken(path: Path) -> InputError:
    return InputError(f"{path} already exists, and is never overwritten. Name another.")


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror or error}. Check the path."
        ) from None


@contextmanager
def atomic(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which becomes `path` once the block has ended well.

    It lies in a private folder, which is removed with all else that the block puts there. If the
    process is killed outright, the next write beside `path` removes it.
    """
    check_writable(path)
    _remove_abandoned(path.parent)
    try:
        with unwinding_on_signals(), _scratch_folder(path.parent) as folder:
            yield (scratch := folder / "part")
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if overwrite:
                scratch.replace(path)
            else:
                _take_free_name(scratch, path)
        _sync_folder(path.parent)
    except FileExistsError:
        raise _taken(path) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from None


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    folder = parent / f"{_UNFINISHED}{secrets.token_hex(8)}"
    with ExitStack() as afterwards:
        for _ in range(2):  # a signal may cut the first removal short
            afterwards.callback(shutil.rmtree, folder, ignore_errors=True)
        # On Windows, the finished file would keep a private folder's permissions.
        folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
        lock = afterwards.enter_context((folder / "lock").open("ab"))
        if sys.platform != "win32":
            with suppress(OSError):  # on a disk without locks, nobody else gets it either
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield folder


def _remove_abandoned(parent: Path) -> None:
    """Remove this user's scratch folders whose lock has died with its process."""
    for folder in parent.glob(f"{_UNFINISHED}{'[0-9a-f]' * 16}"):
        with suppress(OSError):
            found = folder.lstat()
            # One that holds no data may be so new that it is not locked yet.
            if not stat.S_ISDIR(found.st_mode) or set(os.listdir(folder)) <= {"lock"}:
                continue
            if sys.platform == "win32":
                (folder / "lock").unlink(missing_ok=True)  # this fails while it is open
                shutil.rmtree(folder)
            elif found.st_uid == os.geteuid():
                with (folder / "lock").open("ab") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)


def _take_free_name(scratch: Path, path: Path) -> None:
    """Give the scratch file this name, or raise FileExistsError if it is taken."""
    try:
        os.link(scratch, path)
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        if sys.platform == "win32":
            os.rename(scratch, path)  # there, a rename never overwrites
        else:
            _reserve_and_replace(scratch, path)


def _reserve_and_replace(scratch: Path, path: Path) -> None:
    """For a moment the name is that of an empty file, so that no other writer can take it."""
    path.touch(0o600, exist_ok=False)
    try:
        scratch.replace(path)
    except OSError:
        path.unlink()
        raise


def _sync_folder(folder: Path) -> None:
    """Make the new name survive a power cut, where the system lets a folder be synced."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
