"""Which names stand for a database file."""

import pytest

from robust_ldp import InputError
from robust_ldp.store.databases import database_at
from robust_ldp.store.sqlite import SqliteFile


def test_a_folder_may_be_named_like_a_connection_setting(tmp_path):
    folder = tmp_path / "host=a"
    folder.mkdir()
    assert isinstance(database_at(folder / "reports.db"), SqliteFile)


@pytest.mark.parametrize("name", ["host=db dbname=x password=se/cret", "mysql://me:secret@db/x"])
def test_a_connection_string_is_refused_without_being_repeated(name):
    with pytest.raises(InputError, match="a database is a file's path") as refusal:
        database_at(name)
    assert "cret" not in str(refusal.value)
