"""`robust-ldp rounds`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from ..core.checks import whole
from ..core.text import printable
from ..device.campaign import Campaign
from ..render.document import Document, Table
from ..store.addresses import is_postgres
from ..store.databases import database_at
from ..store.sql import Database
from . import common

rounds = typer.Typer(
    help="Open, list, close and purge a campaign's rounds, while its collectors run.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@rounds.command("open", cls=common.RepeatAwareCommand)
def open_round(
    campaign: common.Campaign,
    db: common.Db,
    name: Annotated[
        str | None, common.option("NAME", "A further campaign's name: /campaigns/NAME/.", "--name")
    ] = None,
    tag: Annotated[
        str | None, common.option("TEXT", "A name for the round, such as its date.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Take the name of a campaign that is closed.")
    ] = False,
) -> None:
    """Open the next round, with fresh coins, and close the one before it.

    If a round already has this --tag, none is opened. So a scheduled job may safely run twice.
    """
    from ..estimation import rounds as operations

    loaded, database = Campaign.load(campaign), database_at(db, campaign)
    was_empty = database.is_empty()
    one, is_new = operations.open_round(database, loaded, name, tag, replace)
    if was_empty:
        place = database if is_postgres(db) else Path(db).absolute()
        common.notice(f"Made a new database at {place}")
    if is_new:
        common.notice(f"Opened round {one.number}, at /campaigns/{one.name}/")
    else:
        common.notice(f"Round {one.number} already has this tag, so none was opened.")
    _finish_closing(database, loaded)


@rounds.command("list", cls=common.RepeatAwareCommand)
def list_rounds(db: common.Db, json: common.Json = False) -> None:
    """List the rounds of every campaign."""
    from ..estimation.rounds import listing
    from ..render import terminal

    found = listing(database_at(db))
    if json:
        common.print_json({"format": 1, "rounds": found})
        return
    rows = [
        [
            one["campaign"],
            str(one["round"]),
            printable(one["tag"] or ""),
            one["state"],
            (one["opened"] or "")[:10],
            f"{one['enrolled']:,}",
            f"{one['reports']:,}",
        ]
        for one in found
    ]
    header = ["campaign", "round", "tag", "state", "opened", "enrolled", "reports"]
    terminal.show(Document("Rounds", [Table(header, rows)]))


@rounds.command("close", cls=common.RepeatAwareCommand)
def close_round(campaign: common.Campaign, db: common.Db) -> None:
    """Close the open round. It takes no more reports, and its estimate is final."""
    from ..estimation.rounds import stop_round

    loaded, database = Campaign.load(campaign), database_at(db, campaign)
    stop_round(database, loaded)
    if not _finish_closing(database, loaded):
        common.notice("No round was open.")


@rounds.command("purge", cls=common.RepeatAwareCommand)
def purge_rounds(
    campaign: common.Campaign,
    db: common.Db,
    keep: Annotated[int, common.count("K", "How many of the latest closed rounds to leave.")],
) -> None:
    """Delete closed rounds' accounts and reports for good. Their estimates stay.

    The rounds of a campaign that this one replaced count as its earliest.
    """
    from ..estimation.rounds import purge

    purged = purge(
        database_at(db, campaign), Campaign.load(campaign), whole("--keep", keep, 0, 10**9)
    )
    for one in purged:
        whose = f" of {one.name}" if re.search("-old[0-9]+$", one.name) else ""
        common.notice(f"Purged round {one.number}{whose}")
    if not purged:
        common.notice("There was nothing to purge.")


def _finish_closing(database: Database, campaign: Campaign) -> bool:
    from ..estimation.rounds import finish_closing

    closed = finish_closing(database, campaign)
    for one, reports in closed:
        common.notice(f"Closed round {one.number}, with {reports:,} reports")
    return bool(closed)
