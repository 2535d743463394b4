"""`robust-ldp move`."""

from typing import Annotated

import typer

from ..core.checks import InputError
from ..core.signals import unwinding_on_signals
from ..store.addresses import is_postgres
from . import common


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
    from ..device.campaign import Campaign
    from ..store import moving
    from ..store.databases import database_at

    new = database_at(target, campaign)
    with unwinding_on_signals():
        moved = moving.move(Campaign.load(campaign), database_at(source, campaign), new)
    rows = [(one.enrolled, count) for one, count in moved if one.state != "purged"]
    accounts, reports = sum(row[0] for row in rows), sum(row[1] for row in rows)
    rounds = f", and the results of {len(moved):,} rounds," if len(moved) > 1 else ""
    common.notice(
        f"Copied {accounts:,} accounts and {reports:,} reports{rounds} to {new}. Run collectors on "
        "that alone from now on."
    )
