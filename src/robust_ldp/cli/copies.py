"""`robust-ldp backup` and `robust-ldp move`."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.checks import InputError
from ..core.threads import unwinding_on_signals
from ..device.campaign import Campaign
from ..store import copies
from ..store.addresses import is_postgres
from ..store.databases import database_at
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
    if is_postgres(db):
        raise InputError(
            "backup copies an SQLite file. Back PostgreSQL up with pg_dump, or copy it to a "
            "file with `robust-ldp move`."
        )
    for file in copies.back_up(Path(db), output):
        common.notice(f"Wrote {file}")


def move(
    campaign: common.Campaign,
    source: Annotated[
        str, typer.Argument(metavar="FROM", help="An SQLite file, or postgresql://…")
    ],
    target: Annotated[str, typer.Argument(metavar="TO", help="One of the other kind.")],
) -> None:
    """Copy a whole database between SQLite and PostgreSQL.

    Stop its collectors first. Tickets keep working. Nothing is overwritten, and FROM is left as
    it is. CAMPAIGN is one of its campaigns. PostgreSQL's secrets are kept beside that file.
    """
    if is_postgres(source) == is_postgres(target):
        raise InputError(
            "one of FROM and TO must be an SQLite file, and the other a postgresql:// address."
        )
    new = database_at(target, campaign)
    with unwinding_on_signals():
        moved = copies.move(Campaign.load(campaign), database_at(source, campaign), new)
    rows = [(one.enrolled, count) for one, count in moved if one.state != "purged"]
    accounts, reports = sum(row[0] for row in rows), sum(row[1] for row in rows)
    rounds = f", and the results of {len(moved):,} rounds," if len(moved) > 1 else ""
    common.notice(
        f"Copied {accounts:,} accounts and {reports:,} reports{rounds} to {new}. Run collectors on "
        "that alone from now on."
    )
