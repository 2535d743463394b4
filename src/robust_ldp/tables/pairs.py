"""Streaming two named columns out of a table that may be huge, and whose rows are not trusted.

The layout is taken from the header alone, and each line stands alone, so that no row can change
how another is read.
"""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from ..core.checks import InputError
from ..core.text import same_name
from . import encodings, json_text, records
from .blocks import HEAD_ROWS, Blocks
from .cells import plain_number
from .delimited import SEPARATORS
from .source import Source, open_line, plain_lines
from .workbooks.read import sheets

MAX_LINE = 2**28

_LONGEST_LINE = 1 << 24
_HEAD_CHARACTERS = 1 << 20
_JSON_ROWS = 1 << 16
_DECLARED = r'(?i)^"?sep=(.)"?[\t;,|]*$'
_GROUPED = r"^[1-9][0-9]{0,2}(\.[0-9]{3})+$"


def read_pairs(source: Source, ends: Mapping[str, int], notices: list[str]) -> Blocks:
    """Frames of two columns as text, with nulls where a line does not fit.

    `ends` has each column's name, and the number that its valid values lie below.
    """
    wanted = list(ends)
    if source.kind == "workbook":
        frame = _from_workbook(source, wanted, notices)
        yield from _without_headers([frame], source.name, notices)
        return
    blocks = _text(source, wanted)
    start = ""
    while len(start) < _HEAD_CHARACTERS and (block := next(blocks, None)) is not None:
        start += block
    start = start.lstrip("\ufeff")
    blocks = itertools.chain([start], blocks)
    head = _nonblank_lines(plain_lines(start[:_HEAD_CHARACTERS])).head(HEAD_ROWS).to_list()
    layout = _find_header(head, wanted)
    if start.lstrip().startswith(("[", "{")) or layout is None:
        if _is_json_lines(head, source.suffix, wanted):
            for lines in _lines(blocks, source.name):
                yield _from_records(map(_record, lines), wanted)
            return
        if records.is_json(start, source.suffix) or start.strip() == "[]":
            yield from _from_json(blocks, source.name, wanted, notices)
            return
    if layout is None:
        raise _not_reports(source.name, wanted)
    row, separator, names = layout
    frames = _from_delimited(_lines(blocks, source.name), row, separator, names, wanted)
    for rows in _without_headers(frames, source.name, notices):
        if source.decimal:
            yield rows.select(plain_number(pl.all(), source.decimal))
        else:
            yield rows if separator == "," else _without_thousands_marks(rows, separator, ends)


def _not_reports(name: str, wanted: Sequence[str]) -> InputError:
    return InputError(f"{name} is not a report file: it needs the columns {','.join(wanted)}.")


def _text(source: Source, wanted: Sequence[str]) -> Iterator[str]:
    """Bytes that do not fit the encoding spoil their own line, and no other."""
    chunks = source.chunks()
    first = next(chunks, b"")
    codec = encodings.detect_encoding(first[: len(",".join(wanted))], source.encoding) or "utf-8"
    decoder = codecs.getincrementaldecoder(codec)("replace")
    shifts = codec.startswith(("iso2022", "hz", "utf-7"))  # a line could leave these shifted
    try:
        for chunk in itertools.chain([first], chunks):
            if shifts:
                yield "".join(_unshifted(line, decoder) for line in chunk.splitlines(True))
            else:
                yield decoder.decode(chunk)
        yield decoder.decode(b"", final=True)
    except UnicodeError:
        raise InputError(f"{source.name} is not {codec}. Name another --encoding.") from None


def _unshifted(line: bytes, decoder: codecs.IncrementalDecoder) -> str:
    if not line.endswith((b"\n", b"\r")):
        return decoder.decode(line)
    text = decoder.decode(line.rstrip(b"\r\n"), final=True)
    decoder.reset()
    return text + "\n"


def _lines(blocks: Iterable[str], name: str) -> Iterator[pl.Series]:
    """Blocks of the lines that are not blank. One that is too long becomes a question mark."""
    rest, length = "", 0
    for block in itertools.chain(blocks, ["\n"]):
        length = open_line(length, block, name, MAX_LINE)
        if length >= len(rest) + len(block):  # no line ends in this block
            if len(rest) <= _LONGEST_LINE:
                rest += block
            continue
        whole, _, rest = plain_lines(rest + block).rpartition("\n")
        yield _nonblank_lines(whole)


def _nonblank_lines(text: str) -> pl.Series:
    if not text.isascii():
        text = text.encode(errors="replace").decode()  # some codecs give lone surrogates
    lines = pl.Series([text]).str.split("\n").explode(empty_as_null=False)
    if (long := lines.str.len_chars() > _LONGEST_LINE).any():
        lines = lines.set(long, "?")
    lines = lines.str.strip_chars_start("\ufeff")
    return lines.filter(lines.str.strip_chars(f" {SEPARATORS}") != "")


def _column_indices(names: Sequence[str | None], wanted: Sequence[str]) -> list[int] | None:
    places = [[i for i, name in enumerate(names) if same_name(name, w)] for w in wanted]
    return [found[0] for found in places] if all(places) else None


def _find_header(head: list[str], wanted: Sequence[str]) -> tuple[int, str, list[str]] | None:
    """The header's place among the lines, its separator and its names."""
    declared = re.match(_DECLARED, head[0]) if head else None
    for row, line in enumerate(head):
        for separator in declared[1] if declared else SEPARATORS:
            names = [cell.strip(' "') for cell in line.split(separator)]
            if _column_indices(names, wanted):
                return row, separator, names
    return None


def _from_delimited(
    blocks: Iterable[pl.Series], header: int, separator: str, names: list[str], wanted: list[str]
) -> Blocks:
    columns = dict(zip(wanted, _column_indices(names, wanted) or [], strict=True))
    above = header + 1
    for lines in blocks:
        lines, above = lines[above:], max(above - len(lines), 0)
        yield _split(lines.filter(~lines.str.contains(_DECLARED)), separator, len(names), columns)


def _split(lines: pl.Series, separator: str, width: int, columns: dict[str, int]) -> pl.DataFrame:
    mark, inside = re.escape(separator), '(?:[^"]|"")*'
    # A quoted cell that holds the separator is no number, so its text does not matter.
    lines = lines.str.replace_all(f'(^|{mark}) *"{inside}{mark}{inside}"', "${1}?")
    cells = lines.str.splitn(separator, width + 1).struct.unnest()
    fits = pl.nth(width).str.strip_chars(f" {separator}").fill_null("") == ""
    key, value = (pl.nth(place).str.strip_chars(' "').alias(n) for n, place in columns.items())
    return cells.select(key, pl.when(fits).then(value))


def _without_headers(frames: Iterable[pl.DataFrame], name: str, notices: list[str]) -> Blocks:
    count = 0
    for frame in frames:
        named = [pl.col(column).str.contains(f"(?i)^{column}$") for column in frame.columns]
        kept = frame.filter(~pl.all_horizontal(named).fill_null(False))
        count += len(frame) - len(kept)
        yield kept
    if count:
        rows = "1 row that repeats" if count == 1 else f"{count:,} rows that repeat"
        notices.append(f"Passed over {rows} the header of {name}.")


def _without_thousands_marks(
    frame: pl.DataFrame, separator: str, ends: Mapping[str, int]
) -> pl.DataFrame:
    """Between semicolons 1.000 is a thousand. Between tabs or pipes it is unclear, as 1.001 is."""
    decimals = pl.all_horizontal(pl.all().str.contains(r"^[0-9]+\.000$")).fill_null(False)
    cells = []
    for name, end in ends.items():
        cell = pl.col(name)
        if end > 1000:
            grouped = cell.str.contains(_GROUPED) & ~decimals
            meant = cell.str.replace_all(".", "", literal=True) if separator == ";" else None
            cell = pl.when(grouped).then(meant).otherwise(cell)
        cells.append(cell.alias(name))
    return frame.select(cells)


def _from_workbook(source: Source, wanted: Sequence[str], notices: list[str]) -> pl.DataFrame:
    filled = [s for s in sheets(source.read(), source.name) if not s[1].is_empty()]
    for title, grid, _ in filled:
        cells = grid.select(pl.all().str.strip_chars()).filter(pl.any_horizontal(pl.all() != ""))
        for row, names in enumerate(cells.head(HEAD_ROWS).rows()):
            if places := _column_indices(names, wanted):
                if len(filled) > 1:
                    notices.append(
                        f"Read the sheet {title!r} of {source.name}, and none of its others."
                    )
                body = cells[row + 1 :]
                return body.select(pl.nth(p).alias(w) for p, w in zip(places, wanted, strict=True))
    raise _not_reports(source.name, wanted)


def _is_json_lines(head: list[str], suffix: str, wanted: Sequence[str]) -> bool:
    """As against one value that spans the file. No one line that is spoilt may decide it."""
    found = [_record(line) for line in head]
    whole = [isinstance(record, dict) for record in found]
    if any(first and second for first, second in itertools.pairwise(whole)):
        return True  # an array would have a comma between them
    if whole[:1] == [True]:
        return len(whole) > 1 or _column_indices(list(found[0]), wanted) is not None
    if whole[-1:] == [True] and len(whole) < HEAD_ROWS:
        return True  # an array would have a bracket after it
    return suffix in (".jsonl", ".ndjson") and not (head and head[0].lstrip().startswith("["))


def _record(line: str) -> Any:
    try:
        return json_text.DECODER.decode(line)
    except (ValueError, RecursionError):
        return None


def _from_json(
    blocks: Iterable[str], name: str, wanted: Sequence[str], notices: list[str]
) -> Blocks:
    found = json_text.records(blocks, name, notices, wanted)
    any_rows = any_fields = False
    while len(frame := _from_records(itertools.islice(found, _JSON_ROWS), wanted)):
        any_rows, any_fields = True, any_fields or all(column.count() for column in frame)
        yield frame
    if any_rows and not any_fields:
        raise _not_reports(name, wanted)


def _from_records(found: Iterable[Any], wanted: Sequence[str]) -> pl.DataFrame:
    """The wanted numbers of each record, as text. Whatever is no such record gives nulls."""
    rows = []
    for record in found:
        fields = record.items() if isinstance(record, dict) else ()
        values = map({key.strip().lower(): value for key, value in fields}.get, wanted)
        rows.append(
            [v if isinstance(v, str) and v.isascii() and len(v) < 400 else None for v in values]
        )
    return pl.DataFrame(rows, dict.fromkeys(wanted, pl.String), orient="row")
