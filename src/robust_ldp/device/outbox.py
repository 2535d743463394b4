"""What a device needs to report while offline: the last campaign, and the tickets that wait.

These are further tables in the ledger's file. A waiting message is also in the ledger proper,
whose format stays as it is, so an older client that shares the file counts its cost.
"""

import json
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass

from .campaign import Campaign, check_format, read_campaign
from .ledger import Ledger
from .refusals import refusing

FORMAT = 1
_TABLES = (
    "CREATE TABLE IF NOT EXISTS last_campaign (address PRIMARY KEY, format, campaign)",
    "CREATE TABLE IF NOT EXISTS waiting (address, campaign, ticket, format, message, "
    "PRIMARY KEY (address, campaign, ticket))",
)


@dataclass(frozen=True)
class WaitingReport:
    campaign_id: str
    ticket: str
    message: int


@dataclass(frozen=True)
class Outbox:
    """Collectors of one origin share a budget. Each has its own `address`, and its own outbox."""

    ledger: Ledger
    address: str

    def remember(self, campaign: Campaign) -> None:
        row = (self.address, FORMAT, json.dumps(campaign.to_dict()))
        with self.ledger.transaction() as db:
            _create(db)
            query = "SELECT * FROM last_campaign WHERE address = ?"
            if db.execute(query, (self.address,)).fetchone() != row:
                db.execute("INSERT OR REPLACE INTO last_campaign VALUES (?, ?, ?)", row)

    def last_campaign(self) -> Campaign | None:
        query = "SELECT format, campaign FROM last_campaign WHERE address = ?"
        with self.ledger.transaction() as db:
            row = db.execute(query, (self.address,)).fetchone() if _exists(db) else None
        if row is None:
            return None
        source = f"the campaign kept in {self.ledger.path}"
        with refusing("storage_failed"):
            check_format(source, row[0], FORMAT)
            return read_campaign(str(row[1]).encode(), source)

    def add(self, campaign: Campaign, user: int, ticket: str, make: Callable[[], int]) -> int:
        """`Ledger.keep`, and in the same transaction the message starts to wait."""
        with self.ledger.spending() as db:
            message = self.ledger.keep_within(db, campaign, user, make)
            _create(db)
            row = (self.address, campaign.id, ticket, FORMAT, message)
            db.execute("INSERT OR IGNORE INTO waiting VALUES (?, ?, ?, ?, ?)", row)
        return message

    def waiting(self) -> list[WaitingReport]:
        """The oldest comes first."""
        query = (
            "SELECT format, campaign, ticket, message FROM waiting WHERE address = ? ORDER BY rowid"
        )
        with self.ledger.transaction() as db:
            rows = db.execute(query, (self.address,)).fetchall() if _exists(db) else []
            for row in rows:
                check_format(f"a report that waits in {self.ledger.path}", row[0], FORMAT)
        return [WaitingReport(*row[1:]) for row in rows]

    def remove(self, campaign_id: str, ticket: str) -> None:
        """The report waits no more. Its message and its cost stay in the ledger."""
        query = "DELETE FROM waiting WHERE address = ? AND campaign = ? AND ticket = ?"
        with self.ledger.transaction() as db:
            if _exists(db):
                db.execute(query, (self.address, campaign_id, ticket))


def _create(db: sqlite3.Connection) -> None:
    for statement in _TABLES:
        db.execute(statement)


def _exists(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master WHERE name = 'waiting'").fetchone() is not None
