"""What differs on Windows, by simulation. None of it has run on Windows itself."""

import errno
import io
import os
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest
from places import STORED
from rich.console import Console

import robust_ldp as rl
from robust_ldp.cli import main
from robust_ldp.core import files as _files
from robust_ldp.core.text import SPELL_OUT
from robust_ldp.render import terminal
from robust_ldp.render.document import Document, Paragraph, Table
from robust_ldp.store.sqlite_file import read_only_uri

# Paths


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"C:\my data\a#1.db", "file:///C:/my%20data/a%231.db"),
        (r"\\server\share\é%.db", "file:////server/share/%C3%A9%25.db"),
    ],
)
def test_a_windows_path_gives_a_uri_with_no_host(path, uri):
    assert read_only_uri(PureWindowsPath(path)) == f"{uri}?mode=ro"


@pytest.mark.skipif(os.name != "posix", reason="it needs //tmp to be /tmp")
def test_sqlite_opens_a_unc_path_and_only_to_read(tmp_path):
    unc = PureWindowsPath(f"/{shutil.copy(STORED / 'histogram.db', tmp_path / 'a ?#%é.db')}")
    assert unc.drive.startswith("\\\\")
    with closing(sqlite3.connect(read_only_uri(unc), uri=True)) as db:
        assert db.execute("SELECT count(*) FROM reports").fetchone() == (3000,)
        with pytest.raises(sqlite3.OperationalError, match="readonly"):
            db.execute("DELETE FROM reports")


# Disks without hard links


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture(params=["win32", "linux"])
def no_links(request, monkeypatch):
    link = os.link

    def rename_as_on_windows(source, target):
        link(source, target)
        os.unlink(source)

    number = errno.EINVAL if request.param == "win32" else errno.EPERM
    monkeypatch.setattr(os, "link", failing(number))
    monkeypatch.setattr(_files, "sys", SimpleNamespace(platform=request.param))
    if request.param == "win32":
        monkeypatch.setattr(os, "rename", rename_as_on_windows)


def test_without_links_a_file_is_written_and_never_overwritten(no_links, tmp_path):
    path, campaign = tmp_path / "campaign.json", rl.Campaign.create("binary", 1.0)
    campaign.save(path)
    with pytest.raises(rl.InputError, match="never overwritten"):
        rl.Campaign.create("binary", 2.0).save(path)
    assert (rl.Campaign.load(path).id, list(tmp_path.iterdir())) == (campaign.id, [path])


def test_without_links_a_failure_leaves_nothing(no_links, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "rename", failing(errno.ENOSPC))
    monkeypatch.setattr(Path, "replace", failing(errno.ENOSPC))
    with pytest.raises(rl.InputError, match=r"cannot write.*No space"):
        rl.Campaign.create("binary", 1.0).save(tmp_path / "campaign.json")
    assert list(tmp_path.iterdir()) == []


# Consoles


def stream(encoding, errors="strict"):
    return io.TextIOWrapper(io.BytesIO(), encoding, errors, write_through=True)


def written(out):
    return out.buffer.getvalue().decode(out.encoding)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (
            ["plan", "--domain-size=20", "--users=100000", "--epsilon=2", "--corrupt=1%"],
            "epsilon = 2",
        ),
        (["estimate", STORED / "histogram.json", STORED / "histogram.parquet"], "café"),
        (["audit", "--help"], "epsilon"),
    ],
)
def test_a_cp1252_console_loses_no_sign(arguments, said, monkeypatch):
    out = stream("cp1252")
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", out)
    monkeypatch.setattr(sys, "argv", ["robust-ldp", *map(str, arguments)])
    with pytest.raises(SystemExit) as stop:
        main()
    assert (stop.value.code, said in written(out)) == (0, True), written(out)
    assert "?" not in written(out)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_tables_stay_aligned_and_paragraphs_within_the_width(encoding):
    out = stream(encoding, SPELL_OUT)
    console = Console(file=out, width=80, color_system=None)
    rows = [["ε = 2", "−1", "±0.5"], ["合計", "∞", "≤ 3"], ["café", "10", "2"]]
    table = Table(["δ", "ℓ∞ error", "ℓ1"], rows, [("ε", 1), ("at δ", 1)])
    terminal.show(Document("", [table]), console)
    assert len(set(map(len, written(out).splitlines()))) == 1, written(out)
    terminal.show(Document("", [Paragraph("ε = 2, " * 40)]), console)
    assert max(map(len, written(out).splitlines())) <= 80
