"""From the paths that a user names to files. Only names and sizes are looked at."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..core.checks import InputError
from .archives import inner_suffix

# Markers, checksums and metadata. SQLite's side files are never opened, as that drops its locks.
_NO_PART = re.compile(
    r"[._].*|~\$.*|.*(\.(crc|md5|sha1|sha256)|-wal|-shm|-journal|_\$folder\$)"
    r"|readme(\..*)?|(.*[._-])?(manifest|metadata)(\.json)?|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)
# These keep the parts of old versions beside the current ones.
_VERSION_LOGS = ("_delta_log", ".hoodie")


def expand(paths: Iterable[Path], notices: list[str]) -> list[Path]:
    """The paths in the order given, with each folder replaced by its parts."""
    files: list[Path] = []
    for path in paths:
        if str(path) != "-" and path.is_dir():
            files += _parts(path, notices)
        else:
            files.append(path)
    return files


def refuse_repeats(files: Iterable[Path]) -> None:
    """The users of a file that is read twice would count twice, and spend ε twice."""
    seen: set[str] = set()
    for path in files:
        real = os.path.realpath(path)
        if real in seen:
            raise InputError(f"{path} would be read twice. Name each file, or its folder, once.")
        seen.add(real)


def _parts(folder: Path, notices: list[str]) -> list[Path]:
    passed: list[Path] = []
    try:
        parts = list(_walk(folder, passed))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror or error}.") from None
    if not parts:
        raise InputError(f"the folder {folder} holds no table. Name a file, or a folder of parts.")
    names = [str(part.relative_to(folder)) for part in parts]
    for part, name in zip(parts, names, strict=True):
        if _form(part) != _form(parts[0]):
            raise InputError(
                f"the folder {folder} holds files of different kinds, such as {names[0]} and "
                f"{name}. Name the files to read."
            )
    said = f"Read 1 file in {folder}: {names[0]}."
    if len(parts) > 1:
        said = f"Read {len(parts):,} files in {folder}, from {names[0]} to {names[-1]}."
    if passed:
        said += " Passed over " + ", ".join(str(path.relative_to(folder)) for path in passed[:3])
        said += f" and {len(passed) - 3:,} more." if len(passed) > 3 else "."
    if keyed := next((part.parent for part in parts if part.parent != folder), None):
        said += f" A folder's name, such as {keyed.name}, is not read as a column."
    notices.append(said)
    return parts


def _walk(folder: Path, passed: list[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir(), key=_natural):
        if path.name in _VERSION_LOGS:
            raise InputError(
                f"{folder} is a table with versions ({path.name}), so some parts may be out of "
                "date. Export it as plain Parquet."
            )
        if path.is_dir() and "=" in path.name and not path.name.startswith("."):
            yield from _walk(path, passed)
        elif _NO_PART.fullmatch(path.name):
            passed.append(path)
        elif path.is_dir():
            raise InputError(
                f"{folder} holds the folder {path.name}, which is not named key=value as a "
                "folder of parts is. Name the files or folders to read."
            )
        elif path.stat().st_size:
            yield path
        else:
            passed.append(path)


def _natural(path: Path) -> tuple[list[str | int], str]:
    """Part 2 comes before part 10."""
    pieces = re.split("([0-9]+)", path.name)
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], path.name


def _form(path: Path) -> str:
    return re.sub("[0-9]+", "0", inner_suffix(path.name))
