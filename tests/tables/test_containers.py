"""Archives, folders of parts and binary tables, and the limits on them."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from pathlib import Path

import openpyxl
import polars as pl
import pytest

import robust_ldp as rl
from robust_ldp.tables import containers, source
from robust_ldp.tables.containers import expand, zstd
from robust_ldp.tables.source import Source

TEXT = b"city\r\nOslo\nLima\n"
FRAME = pl.DataFrame({"city": ["Oslo", "Lima"]})


def zipped(data, name="a.csv", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, data)
    return out.getvalue()


def written(write):
    write(out := io.BytesIO())
    return out.getvalue()


STREAMS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zst": zstd.compress}
PACKERS = {**STREAMS, "zip": zipped, "zip.gz": lambda data: gzip.compress(zipped(data))}
BINARY = [
    ("parquet", FRAME.write_parquet),
    ("feather", FRAME.write_ipc),
    ("feather", lambda out: FRAME.write_ipc(out, compression="lz4")),
    ("feather", FRAME.write_ipc_stream),
]


@pytest.fixture(params=["file", "pipe"])
def given(request, tmp_path, monkeypatch):
    def make(data, name="a[1]"):
        if request.param == "pipe":
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
            return Source(Path("-"))
        (tmp_path / name).write_bytes(data)
        return Source(tmp_path / name)

    return make


def text_of(found):
    assert found.kind == "text"
    return "".join(found.text_blocks([])).encode()


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_packed_text(given, pack):
    assert text_of(given(pack(TEXT))) == TEXT
    with pytest.raises(rl.InputError, match="cut off"):
        text_of(given(pack(TEXT * 999)[:-5]))


@pytest.mark.parametrize("pack", STREAMS.values(), ids=STREAMS)
def test_joined_streams_are_read_to_the_end(given, pack):
    assert text_of(given(pack(b"") + pack(TEXT) + pack(b"Rome\n"))) == TEXT + b"Rome\n"


@pytest.mark.parametrize("pack", STREAMS.values(), ids=STREAMS)
def test_a_damaged_later_stream_is_not_taken_for_the_end(given, pack):
    later = bytearray(pack(b"Rome\n"))
    later[1] ^= 1
    with pytest.raises(rl.InputError, match="cut off or damaged"):
        text_of(given(pack(TEXT) + later))


@pytest.mark.parametrize("zeros", [4, 2**17])
@pytest.mark.parametrize("kind", ["gz", "bz2", "xz"])
def test_streams_may_be_padded_with_zeros(given, kind, zeros):
    padded = STREAMS[kind](TEXT * 9999) + bytes(zeros)
    assert text_of(given(padded * 2)) == TEXT * 9999 * 2


def test_a_skippable_zstd_frame_may_come_first(given):
    assert text_of(given(b"\x50\x2a\x4d\x18\4\0\0\0abcd" + zstd.compress(TEXT))) == TEXT


@pytest.mark.parametrize("pack", [bytes, *PACKERS.values()], ids=["plain", *PACKERS])
def test_binary_tables_are_known_by_their_content(given, pack):
    for kind, write in BINARY:
        found = given(pack(written(write)))
        assert found.kind == kind
        assert found.scan().collect()["city"].to_list() == ["Oslo", "Lima"]
    book = written(openpyxl.Workbook().save)
    found = given(pack(book))
    assert (found.kind, found.read()) == ("workbook", book)


@pytest.mark.parametrize(("kind", "write"), BINARY)
def test_a_cut_binary_table_is_refused(given, kind, write):
    with pytest.raises(rl.InputError, match="cut off"):
        given(written(write)[:-30]).scan()


def test_the_suffix_is_that_of_what_is_inside(tmp_path):
    (tmp_path / "A.TSV.zst").write_bytes(zstd.compress(TEXT))
    (tmp_path / "b.zip").write_bytes(zipped(TEXT, "in/b.jsonl"))
    assert [Source(path).suffix for path in sorted(tmp_path.iterdir())] == [".tsv", ".jsonl"]


def test_what_is_not_unpacked_is_named(given):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    with pytest.raises(rl.InputError, match="packed with tar"):
        text_of(given(out.getvalue()))
    with pytest.raises(rl.InputError, match="within archives"):
        text_of(given(zipped(zipped(zipped(zipped(TEXT))))))


def test_text_has_a_limit_on_its_lines_and_none_on_its_size(given, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK", 64)
    monkeypatch.setattr(source, "MAX_LINE", 100)
    monkeypatch.setattr(containers, "MAX_BYTES", 100)
    for fine in (b"x" * 100 + b"\n", b"x" * 100 + b"\r", b'[{"a": 1}]'):
        assert text_of(given(gzip.compress(fine * 50))) == fine * 50
    with pytest.raises(rl.InputError, match="line that is over the limit of 100"):
        text_of(given(gzip.compress(b"a\n" + b"x" * 101 + b"\nb\n")))


def test_what_cannot_be_streamed_may_swell_only_so_far(given, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(rl.InputError, match="over the limit"):
        given(gzip.compress(b"PAR1" + bytes(100_000))).scan()
    with pytest.raises(rl.InputError, match="over the limit"):
        text_of(given(zipped(b"x" * 100_000, method=zipfile.ZIP_BZIP2)))
    monkeypatch.setattr(containers, "MAX_BYTES", 5000)
    with pytest.raises(rl.InputError, match="over the limit"):
        given(zipped(bytes(6000), "xl/workbook.xml")).read()


def folder_of(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(TEXT)
    return root


def test_a_folder_gives_its_parts_in_natural_order(tmp_path):
    parts = ["day=2/part-2.csv", "day=2/part-10.csv.gz", "day=10/hour=1/part-0.csv"]
    others = ["_SUCCESS", "day=2/.part-2.csv.crc", "_metadata", "_temporary/0/a.csv", "a.db-shm"]
    folder_of(tmp_path, *parts, *others)
    (tmp_path / "part-99.csv").touch()
    notices = []
    found = expand([Path("-"), tmp_path, Path("z.csv")], notices)
    assert found == [Path("-"), *(tmp_path / part for part in parts), Path("z.csv")]
    [notice] = notices
    for said in ("Read 3 files", "_SUCCESS", "and 3 more", "day=2, is not read as a column"):
        assert said in notice


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["_SUCCESS"], "holds no table"),
        (["a.csv", "b.json"], "different kinds, such as a.csv and b.json"),
        (["a.csv", "old/a.csv"], "holds the folder old"),
        (["a.parquet", "_delta_log/0.json"], "table with versions"),
    ],
)
def test_a_folder_that_is_not_one_table_is_refused(tmp_path, names, cause):
    with pytest.raises(rl.InputError, match=cause):
        expand([folder_of(tmp_path, *names)], [])
