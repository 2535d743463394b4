"""`robust-ldp backup`."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.checks import InputError
from ..store.addresses import is_postgres
from . import common


def backup(
    output: Annotated[
        Path, typer.Argument(metavar="OUTPUT", help="The file to write. It is never overwritten.")
    ],
    db: Annotated[str, common.option("PATH", "The collector's SQLite file.")],
) -> None:
    """Copy a collector's database, even while the collector runs.

    The copy is checked. The secret goes to OUTPUT.secret, and the operator's key, if it is kept
    beside the database, to OUTPUT.key.
    """
    from ..store.backup import back_up

    if is_postgres(db):
        raise InputError(
            "backup copies an SQLite file. Back PostgreSQL up with pg_dump, or copy it to a "
            "file with `robust-ldp move`."
        )
    for file in back_up(Path(db), output):
        common.notice(f"Wrote {file}")
