"""A file is called damaged only if it is. Any other refusal names its own cause."""

import io
import struct
import zipfile
from pathlib import Path

import polars as pl
import pytest
from reading import read, write
from spreadsheets import Page, xlsx, zipped

import robust_ldp as rl
from robust_ldp.tables.containers import zstd

CAMPAIGN = Path(__file__).parents[1] / "stored" / "histogram.json"
PLAIN, RLE, BYTE_STREAM_SPLIT = 0, 3, 9


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def thrift(value):
    """The type and bytes of a value in Thrift's compact protocol. A tuple holds a long."""
    match value:
        case int():
            return 5, varint(2 * value)
        case tuple():
            return 6, varint(2 * value[0])
        case str():
            return 8, varint(len(value)) + value.encode()
        case list():
            kinds, items = zip(*map(thrift, value), strict=True)
            return 9, bytes([len(value) << 4 | kinds[0]]) + b"".join(items)
    fields, last = b"", 0
    for number, field in value.items():
        kind, data = thrift(field)
        fields, last = fields + bytes([(number - last) << 4 | kind]) + data, number
    return 12, fields + b"\0"


def parquet(names, values, rows, encoding=PLAIN, groups=1):
    """Decimals of four bytes and two places, as Polars cannot write them. No values, all null."""
    levels = varint(2 * rows) + bytes([bool(values)])
    body = struct.pack("<I", len(levels)) + levels + values
    _, page = thrift({1: 0, 2: len(body), 3: len(body), 5: {1: rows, 2: encoding, 3: RLE, 4: RLE}})
    page, data, row_groups = page + body, b"PAR1", []
    for _ in range(groups):
        size, chunks = (len(page),), []
        for name in names:
            about = {1: 7, 2: [RLE, encoding], 3: [name], 4: 0, 5: (rows,), 6: size, 7: size}
            chunks.append({2: (0,), 3: {**about, 9: (len(data),)}})
            data += page
        row_groups.append({1: chunks, 2: (len(page) * len(names),), 3: (rows,)})
    columns = [{1: 7, 2: 4, 3: 1, 4: name, 6: 5, 7: 2, 8: 7} for name in names]
    schema = [{4: "schema", 5: len(names)}, *columns]
    _, footer = thrift({1: 2, 2: schema, 3: (rows * groups,), 4: row_groups})
    return data + footer + struct.pack("<I", len(footer)) + b"PAR1"


def refusal(folder, data, reader):
    """The message, without the folder, whose name may hold any word."""
    with pytest.raises(rl.InputError) as raised:
        reader(write(folder, data, "table"))
    return str(raised.value).replace(str(folder), "")


def as_users(path):
    return read(path, "user")


def as_reports(path):
    return rl.estimate(CAMPAIGN, path)


def zip_with(data, flags=0, method=zipfile.ZIP_DEFLATED):
    """The same zip, whose directory says this of each file."""
    first, *entries = data.split(b"PK\x01\x02")
    changed = [entry[:4] + struct.pack("<HH", flags, method) + entry[8:] for entry in entries]
    return b"PK\x01\x02".join([first, *changed])


def long_window(data):
    """As `zstd --long=31` packs a stream."""
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 28})
    frame = packer.compress(data) + packer.flush()
    return frame[:5] + bytes([(31 - 10) << 3]) + frame[6:]


NAMES, TEXT = ["user", "message"], "user,message\n1,1\n"
SPLIT = parquet(NAMES, bytes([0, 0, 0, 0, 0, 1, 100, 44]), 2, BYTE_STREAM_SPLIT)
SOUND = {
    "split decimals": (lambda: SPLIT, "the encoding BYTE_STREAM_SPLIT"),
    "many rows": (lambda: parquet(NAMES, b"", 2**30, groups=5), "2^32 rows or more. Split it"),
    "one name twice": (lambda: parquet([*NAMES, "user"], b"", 1), "two columns of one name"),
    "encrypted footer": (lambda: b"PARE\x20\0\0\0" + bytes(range(32)) + b"PARE", "is encrypted"),
    "password": (lambda: zip_with(zipped({"a.csv": TEXT}), flags=1), "without a password"),
    "Deflate64": (lambda: zip_with(zipped({"a.csv": TEXT}), method=9), "packed with Deflate64"),
    "Deflate64 xlsx": (lambda: zip_with(xlsx(Page([NAMES])), method=9), "packed with Deflate64"),
    "long window": (lambda: long_window(TEXT.encode()), "zstd's --long"),
}


def test_the_parquet_that_is_written_here_is_sound(tmp_path):
    path = write(tmp_path, parquet(NAMES, struct.pack(">2i", 150, 225), 2, groups=2))
    assert read(path, "user", kind="numbers").values == [1.5, 2.25, 1.5, 2.25]


@pytest.mark.parametrize("reader", [as_users, as_reports])
@pytest.mark.parametrize(("make", "cause"), SOUND.values(), ids=SOUND)
def test_what_is_sound_but_not_read_is_named(tmp_path, make, cause, reader):
    said = refusal(tmp_path, make(), reader)
    assert cause in said
    assert "damaged" not in said
    assert "cut off" not in said


@pytest.mark.parametrize("reader", [as_users, as_reports])
def test_a_whole_file_that_polars_cannot_read_is_refused_with_its_reason(tmp_path, reader):
    fifty_digits = SPLIT.replace(b"\x15\x04\x15\x0e", b"\x15\x04\x15\x64")
    said = refusal(tmp_path, fifty_digits.replace(b"\x15\x12", b"\x15\x00"), reader)
    assert "Polars cannot read /table (" in said.replace("\\", "/")
    assert "If another program reads it" in said


@pytest.mark.parametrize("reader", [as_users, as_reports])
def test_a_file_without_its_end_is_cut_off(tmp_path, reader):
    assert "table is cut off" in refusal(tmp_path, SPLIT[:-1], reader)


def test_an_arrow_stream_need_not_be_cut_off_to_lack_its_end(tmp_path):
    pl.DataFrame({"user": [1]}).write_ipc_stream(out := io.BytesIO())
    assert "lacks the mark that ends" in refusal(tmp_path, out.getvalue()[:-8], as_users)


@pytest.mark.parametrize("first", ["PAR1", "PARENT"])
def test_text_may_start_as_parquet_does(tmp_path, first):
    assert read(write(tmp_path, f"{first},n\nyes,1\n"), first).values == ["yes"]
