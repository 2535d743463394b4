"""From bytes to text, block by block, in the encoding that is named, marked or evident."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator

from ..core.checks import InputError
from . import western

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE = 1 << 16
# These write Japanese and Korean in ASCII bytes, and so pass for UTF-8.
_SHIFTS = {"\x1b$B": "iso2022_jp", "\x1b$@": "iso2022_jp", "\x1b$)C": "iso2022_kr"}


def codec_named(name: str) -> str:
    """Python's own name for a text encoding."""
    try:
        "a".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f"--encoding must name a text encoding, such as cp1251 or shift_jis; got {name!r}."
        ) from None


def evident(start: bytes, named: str | None = None) -> str | None:
    """By the byte-order mark, else as named, else UTF-16 by where the zero bytes lie."""
    for mark, codec in _MARKS.items():
        if start.startswith(mark):
            return codec
    if named not in (None, "utf-16"):
        return {"utf-32": "utf-32-le", "utf-8-sig": "utf-8"}.get(str(named), named)
    even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
    if named or max(even, odd) > max(len(start[:4096]) // 16, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decoded(
    chunks: Iterable[bytes], name: str, named: str | None, notices: list[str]
) -> Iterator[str]:
    """Blocks of text, none of them empty. Nothing is replaced: what does not fit is refused."""
    chunks = iter(chunks)
    first = next(chunks, b"")
    codec = evident(first, named)
    if named and first.startswith(tuple(_MARKS)) and named[:6] not in str(codec) + "-":
        notices.append(f"{name} is marked as {codec}, so it was read as that, and not as {named}.")
    decoder = _Decoder(name, codec, notices)
    started = False
    for chunk, following in itertools.pairwise(itertools.chain([first], chunks, [b""])):
        text = decoder.decode(chunk, final=not following)
        if not started:
            text = text.lstrip("\ufeff")
        if not following:
            text = text.removesuffix("\x1a")
        if text:
            started = True
            yield text


class _Decoder:
    """With no codec it reads UTF-8, and turns to Windows-1252 if all before was ASCII."""

    def __init__(self, name: str, codec: str | None, notices: list[str]) -> None:
        self._name, self._codec, self._notices = name, codec, notices
        self._decoder = codecs.getincrementaldecoder(codec or "utf-8")()
        self._line = 1
        self._all_ascii = True
        self._words: western.WordCounts | None = None  # set on turning to Windows-1252
        self._first_foreign_line = 0

    def decode(self, chunk: bytes, final: bool) -> str:
        if self._words is not None:
            text = self._as_western(chunk, final, self._words)
        else:
            try:
                text = self._decoder.decode(chunk, final)
            except UnicodeDecodeError as error:
                text = self._after_invalid_value(error, final)
            except UnicodeError:  # some codecs do not say where
                raise self._why_invalid(self._line) from None
        self._check_is_text(text)
        self._all_ascii = self._all_ascii and text.isascii()
        self._line += text.count("\n")
        return text

    def _after_invalid_value(self, error: UnicodeDecodeError, final: bool) -> str:
        data = bytes(error.object)
        before = data[: error.start].decode(self._codec or "utf-8", "replace")
        line = self._line + before.count("\n")
        if self._codec:
            raise self._why_invalid(line)
        self._first_foreign_line = line
        if not self._all_ascii:
            raise self._unknown(b"")
        self._words = western.WordCounts()
        text = self._as_western(data, final, self._words)
        self._notices.append(
            f"{self._name} is not UTF-8 (line {line:,}), and no --encoding was given, so "
            f"{_such_as(self._words.examples)} was read as Windows-1252."
        )
        return text

    def _as_western(self, data: bytes, final: bool, words: western.WordCounts) -> str:
        text = data.decode("cp1252", "replace")
        self._check_is_text(text)
        words.add(text, final)
        # Windows-1252 seldom looks like UTF-8, so a file that partly does is a mixture.
        mixed = not data.decode("utf-8", "ignore").isascii()
        if mixed or "\ufffd" in text or not words.look_western():
            raise self._unknown(data)
        return text

    def _check_is_text(self, text: str) -> None:
        if "\0" in text:
            raise InputError(
                f"{self._name} is not a text table. Save it as CSV, xlsx or Parquet. If it is "
                "text, name its encoding, as in --encoding utf-16."
            )
        if not self._codec and "\x1b" in text:
            for shift, codec in _SHIFTS.items():
                if shift in text:
                    raise InputError(f"{self._name} is not UTF-8. Try --encoding {codec}.")

    def _why_invalid(self, line: int) -> InputError:
        return InputError(
            f"line {line:,} of {self._name} has bytes that are not {self._codec}. Name the right "
            "encoding with --encoding, or save the file as UTF-8."
        )

    def _unknown(self, data: bytes) -> InputError:
        said = (
            f"{self._name} is not text in one known encoding (line {self._first_foreign_line:,}). "
            "Save it as UTF-8, or name its encoding with --encoding."
        )
        if foreign := re.search(rb"[\x80-\xff]", data):
            start = max(data.rfind(b"\n", 0, foreign.start()) + 1, foreign.start() - 100)
            if readings := western.other_readings(data[start : start + _SAMPLE]):
                shown = ", ".join(f"{codec} ({word!r})" for codec, word in readings)
                said += f" It may be {shown}."
        return InputError(said)


def _such_as(examples: list[str]) -> str:
    return f"its text ({', '.join(map(repr, examples))})" if examples else "it"
