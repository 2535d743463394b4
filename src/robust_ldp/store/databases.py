"""From what a user names to a database of the right kind."""

import os
import re
from os import PathLike
from pathlib import Path

from ..core.checks import InputError
from .addresses import is_postgres
from .sql import Database
from .sqlite import SqliteFile
from .sqlite_file import is_database


def database_at(place: str | PathLike[str], campaign_file: Path | None = None) -> Database:
    if is_postgres(place):
        from .postgres import PostgresServer

        return PostgresServer(str(place), campaign_file)
    on_disk = os.path.exists(place) or os.path.isdir(os.path.dirname(place))
    if not on_disk and re.search(r"^[\w+]{2,}://|\b(host|dbname|password)=", str(place)):
        raise InputError("a database is a file's path, or postgresql://USER@HOST/NAME.")
    return SqliteFile(Path(place))


def names_a_database(source: object) -> bool:
    """Nothing may open an SQLite file before this. A pipe is none, and would lose bytes."""
    if is_postgres(source):
        return True
    if not isinstance(source, str | PathLike) or str(source) == "-":
        return False
    return Path(source).is_file() and is_database(Path(source))
