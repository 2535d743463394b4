"""Copying a database between SQLite and PostgreSQL, whole or not at all."""

from contextlib import ExitStack
from pathlib import Path

from ..core.checks import InputError
from ..core.signals import putting_off_signals
from ..device.campaign import Campaign
from . import catalogue, keys
from .catalogue import Round
from .sql import Database, Sql

_SHARED_TABLES = {
    "meta": "key, value",
    "campaigns": "name, id, file",
    "rounds": catalogue.ROUND_COLUMNS,
    "totals": catalogue.TOTALS_COLUMNS,
}


def move(campaign: Campaign, source: Database, target: Database) -> list[tuple[Round, int]]:
    """Gives each round with the number of its reports. `campaign` must be one of the source's."""
    if source.is_in_use():
        raise InputError(
            f"a collector is still using {source}, and its later reports would be left behind. "
            "Stop all of them, and try again."
        )
    with ExitStack() as last_steps, ExitStack() as undo:
        with source.copying() as old, target.filling() as new:
            name = catalogue.need_name(old, campaign, source)
            secret, contents = source.secret(old.meta()), _contents(old)
            tables = dict(_SHARED_TABLES)
            for one, _ in contents:
                if one.state != "purged":
                    new.create_tables(one.accounts, one.reports)
                    tables[one.accounts] = '"user", hash, ticket_format, deleted'
                    tables[one.reports] = '"user", message'
            for table, columns in tables.items():
                new.insert_all(table, columns, old.stream(f"SELECT {columns} FROM {table}"))
            if name in catalogue.without_template(new):
                catalogue.keep_template(new, name, campaign)
            source.shut_out_collectors()
            with source.reading() as now:
                if _contents(now) != contents:
                    raise InputError(
                        "a collector is still writing, so nothing was copied. Stop all of them, "
                        "and try again."
                    )
            last_steps.enter_context(putting_off_signals())  # the copy must keep its secrets
            if source.home and target.home:
                _copy_secrets(secret, source.home, target.home, undo)
        undo.pop_all()
    return contents


def _contents(sql: Sql) -> list[tuple[Round, int]]:
    return [(one, catalogue.count_reports(sql, one)) for one in catalogue.rounds(sql)]


def _copy_secrets(secret: str, old_home: Path, new_home: Path, undo: ExitStack) -> None:
    """An operator's key that is already there is kept. Another ticket secret is refused."""
    secret_file, old_key = keys.beside(new_home, ".secret"), keys.beside(old_home, ".key")
    if secret_file.exists() and keys.read_secret(secret_file) != secret:
        raise InputError(f"{secret_file} holds another secret, and is kept. Move it away first.")
    wanted = {secret_file: secret}
    if old_key.exists():
        wanted[keys.beside(new_home, ".key")] = keys.read_secret(old_key)
    for file, text in wanted.items():
        if not file.exists():
            keys.write_secret(file, text)
            undo.callback(file.unlink)
