"""A closed round's tally, from which every later estimate of that round is made."""

import io
import json
import zipfile
import zlib
from collections import Counter

import numpy as np

from ..core.checks import InputError
from ..device.campaign import Campaign, check_format
from ..store.catalogue import TOTALS_COLUMNS, Round, saw_conflict
from ..store.sql import Row, Sql
from .gather import Gathered, gather

FORMAT = 1


def as_row(one: Round, found: Gathered) -> Row:
    sums = io.BytesIO()
    np.savez_compressed(sums, *found.tally.flattened())
    rejected = json.dumps(found.rejected)
    return one.key, FORMAT, found.tally.users, found.slots, rejected, sums.getvalue()


def load(sql: Sql, one: Round, campaign: Campaign) -> Gathered:
    ((_, version, _, slots, rejected, sums),) = sql.rows(
        f"SELECT {TOTALS_COLUMNS} FROM totals WHERE key = ?", one.key
    )
    check_format(f"round {one.number}", version, FORMAT)
    try:
        with np.load(io.BytesIO(sums), allow_pickle=False) as arrays:
            tally = gather(campaign, []).tally.refilled(arrays[name] for name in arrays.files)
    except (ValueError, OSError, EOFError, StopIteration, zipfile.BadZipFile, zlib.error):
        raise InputError(f"round {one.number}'s totals are damaged. Restore a backup.") from None
    return Gathered(
        tally, Counter(json.loads(rejected)), slots, shared_slots=saw_conflict(sql, one)
    )
