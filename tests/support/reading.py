"""Reading small files whole, for the tests of the reader."""

from dataclasses import dataclass

import polars as pl

from robust_ldp.tables import delimited, users
from robust_ldp.tables import read as reader
from robust_ldp.tables.read import read_rows
from robust_ldp.tables.table import Query


@dataclass
class Read:
    values: list
    users: list
    places: list
    said: str


def write(folder, content, name="data.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(paths, *columns, kind="labels", count=None, **options):
    """One number in a row comes as itself, and several as a tuple."""
    paths, notices = paths if isinstance(paths, list) else [paths], []
    found = Read([], [], [], "")
    for rows in read_rows(paths, Query(kind, columns, count, **options), notices):
        values = rows.values
        if isinstance(values, pl.DataFrame):
            values = values.rows() if values.width > 1 else values.to_series()
        found.values += list(values)
        found.users += list(rows.users)
        found.places += list(rows.places)
    found.said = "\n".join(notices).replace(f"{paths[0].parent}/", "")
    return found


def cut_text(monkeypatch, characters):
    """Make text arrive in tiny pieces, from its start on."""
    monkeypatch.setattr(delimited, "_PIECE_CHARACTERS", characters)


def cut_rows(monkeypatch, cells):
    """Make a few rows fill a block, as if the file were long."""
    monkeypatch.setattr(users, "BLOCK_CELLS", cells)
    monkeypatch.setattr(reader, "BLOCK_CELLS", cells)
