"""From bytes to text, block by block, in the encoding that is named, marked or detected."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator

import polars as pl

from ..core.checks import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE = 1 << 16
# These write Japanese and Korean in ASCII bytes, and so pass for UTF-8.
_SHIFTS = {"\x1b$B": "iso2022_jp", "\x1b$@": "iso2022_jp", "\x1b$)C": "iso2022_kr"}
# A word may have the accented letters of one language.
_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ",  # French
    "äöüßé",  # German
    "áéíóúüñ",  # Spanish
    "áàâãçéêíóôõúü",  # Portuguese
    "àèéìíòóùúïüç",  # Italian and Catalan
    "áéíóúèëïöüêôû",  # Dutch and Afrikaans
    "æøåéóòô",  # Danish and Norwegian
    "åäöéüõšž",  # Swedish, Finnish and Estonian
    "áðéíóúýþæö",  # Icelandic
)
# Where Western spelling does not put a letter, but the other meaning of its byte does come.
_MISPLACED = re.compile(
    "|".join(
        (
            "è[aeou]|èi(?!x)|^è[^rvcbdpt]|[aeo]è[^rdmstix]|[aeo]è$|è[kn][aiouyáíý]",  # č
            "ì.|[eonvmbp]ì",  # ě
            "[aeo]ò$|ò[aeou]",  # ň
            "ù.|[^oirtsgzl]ù",  # ů
            "øí|øi(?!e)|iø$|øe(?!(r|rne|n|ns|t)$)",  # ř
            "ñ(?![aeiouáéíóúy])",  # ń
            "[aeiouy]æ([aeiu]|$)|æ[au]|æi$",  # ć
            "ê[dkbpgc](?![hi])|iê$",  # ę
            "^œ(?![uidnst])|[^cnvfmobhs]œ|œ[clmw]|ÿ$",  # ś and ź
            "ã(?![oe]|s?$)|[^mhçlndrfvts]ã$|.{5}[^mhçdtn]ã$",  # ă
            "(?<![aeiouáéíóúýæö])þ$|þi(?![nðl])|[aeiou]þ(?![jráéíóúýæö])",  # ţ and ş
            "õ$|[yzc].*õ(?!e)|õ.*[yzc]",  # ő
            "û(?![tlrcnm]|$)|.{3}û$",  # ű
            "ý$(?<!ný)|ý.*ý|^ý[^mt]|^ð",  # ı and ğ
            "ç[bcdfgjklmnprstvz]|[âî]s?$|î[jbk]|â[jk]",  # ē, ā and ī
            "[^a-zþð]{3}|[^a-z]{5}",  # other scripts
        )
    )
)
_ONLY_ACCENTS = {*"àáåéèíóôöøúü", "çà", "þá", "þó", "þú", "öö"}
_WITH_SIGNS = re.compile(
    r"[£¥€¢](m|k|bn|mn|us|s)?|[a-z]{,3}[€£¥]|([kcdm]?m|ft|in|yd)³|[a-z]{1,4}²|µ[a-z]{1,3}"
    r"|(n|m|d|[sd]ra?|profa?|av)?[ºª][scf]?|[a-z]{,3}°[a-z]?|[a-z]{2,}[®™©†]|[^\w]|[¹²³¼½¾µ]°?"
    r"|(?P<sign>[^\w])(?P=sign)+"
)
# Punctuation parts words, unless other scripts' bytes show in it by coming in runs.
_PUNCTUATION = "‘’‚“”„«»‹›´–—…•·×÷\u00ad"
_RUN = r"[A-Za-z]*[^\x00-\x7f\u00a0](?:[A-Za-z]|[^\x00-\x7f\u00a0])*"
_SAME_IN_CENTRAL_EUROPE = re.compile("[a-záâäçéëíîóôöúüýßšž]*")
_MAX_WORDS = 20_000

_COMMONEST = ("cp1251", "cp1250", "cp932", "gb18030", "cp949", "cp1253", "cp1252")
_LIKELY = (
    *("cp1250", "iso8859_2", "cp1251", "koi8_r", "cp866", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp1257", "cp874", "cp932", "euc_jp", "gb18030", "big5", "cp949", "mac_roman", "cp850"),
)


def codec_named(name: str) -> str:
    """Python's own name for a text encoding."""
    try:
        "a".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f"--encoding must name a text encoding, such as cp1251 or shift_jis; got {name!r}."
        ) from None


def detect_encoding(start: bytes, named: str | None = None) -> str | None:
    """By the byte-order mark, else as named, else UTF-16 by where the zero bytes lie."""
    for mark, codec in _BYTE_ORDER_MARKS.items():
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
    codec = detect_encoding(first, named)
    if named and first.startswith(tuple(_BYTE_ORDER_MARKS)) and named[:6] not in str(codec) + "-":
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
        self._words: _WordCounts | None = None  # set on turning to Windows-1252
        self._first_foreign_line = 0

    def decode(self, chunk: bytes, final: bool) -> str:
        if self._words is not None:
            text = self._as_western(chunk, final, self._words)
        else:
            try:
                text = self._decoder.decode(chunk, final)
            except UnicodeDecodeError as error:
                text = self._fall_back(error, final)
            except UnicodeError:  # some codecs do not say where
                raise self._invalid_bytes(self._line) from None
        self._check_is_text(text)
        self._all_ascii = self._all_ascii and text.isascii()
        self._line += text.count("\n")
        return text

    def _fall_back(self, error: UnicodeDecodeError, final: bool) -> str:
        data = bytes(error.object)
        before = data[: error.start].decode(self._codec or "utf-8", "replace")
        line = self._line + before.count("\n")
        if self._codec:
            raise self._invalid_bytes(line)
        self._first_foreign_line = line
        if not self._all_ascii:
            raise self._unknown_encoding(b"")
        self._words = _WordCounts()
        text = self._as_western(data, final, self._words)
        examples = ", ".join(map(repr, self._words.examples))
        subject = f"its text ({examples})" if examples else "it"
        self._notices.append(
            f"{self._name} is not UTF-8 (line {line:,}), and no --encoding was given, so "
            f"{subject} was read as Windows-1252."
        )
        return text

    def _as_western(self, data: bytes, final: bool, words: "_WordCounts") -> str:
        text = data.decode("cp1252", "replace")
        self._check_is_text(text)
        words.add(text, final)
        # Windows-1252 seldom looks like UTF-8, so a file that partly does is a mixture.
        mixed = not data.decode("utf-8", "ignore").isascii()
        if mixed or "\ufffd" in text or not words.look_western():
            raise self._unknown_encoding(data)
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

    def _invalid_bytes(self, line: int) -> InputError:
        return InputError(
            f"line {line:,} of {self._name} has bytes that are not {self._codec}. Name the right "
            "encoding with --encoding, or save the file as UTF-8."
        )

    def _unknown_encoding(self, data: bytes) -> InputError:
        said = (
            f"{self._name} is not text in one known encoding (line {self._first_foreign_line:,}). "
            "Save it as UTF-8, or name its encoding with --encoding."
        )
        if foreign := re.search(rb"[\x80-\xff]", data):
            start = max(data.rfind(b"\n", 0, foreign.start()) + 1, foreign.start() - 100)
            if decodings := _other_decodings(data[start : start + _SAMPLE]):
                shown = ", ".join(f"{codec} ({word!r})" for codec, word in decodings)
                said += f" It may be {shown}."
        return InputError(said)


class _WordCounts:
    """The different words with a letter or sign outside ASCII, in text that comes in blocks.

    Nearly any bytes are valid Windows-1252, so only the spelling can tell. charset-normalizer's
    first choice misreads nearly half of small Western files, so it only suggests other encodings.
    """

    def __init__(self) -> None:
        self.examples: list[str] = []
        self._seen: set[str] = set()
        self._unfinished = ""
        self._words = self._odd = 0
        self._distinctive = 0  # words that would read otherwise in Windows-1250
        self._estonian = self._acute = 0

    def add(self, text: str, final: bool) -> None:
        text, self._unfinished = self._unfinished + text, ""
        if not final:
            last = re.search(r"[A-Za-z\x80-\uffff]*\Z", text[-100:])
            self._unfinished = last[0] if last else ""
        runs = pl.Series([text.removesuffix(self._unfinished)]).str.extract_all(_RUN)[0]
        if len(self._seen) > _MAX_WORDS:
            self._seen.clear()
        for run in runs.str.head(100).unique(maintain_order=True).head(_MAX_WORDS):
            if run not in self._seen:
                self._seen.add(run)
                self._count(run)

    def _count(self, run: str) -> None:
        words = re.split(f"[{_PUNCTUATION}]", run.lower())
        words = [word.lstrip("¿¡±§") for word in words]
        words = [word for word in words if not word.isascii()]
        crowded = re.search(rf"[^\x00-\x7f][{_PUNCTUATION}][^\x00-\x7f][{_PUNCTUATION}].", run)
        self._words += 1
        self._distinctive += not all(map(_SAME_IN_CENTRAL_EUROPE.fullmatch, words))
        self._odd += bool(crowded) or not all(map(_is_western, words))
        self._estonian += bool(re.search("õ(?!e)", run.lower()))
        self._acute += bool(re.search("[áéíóú]", run.lower()))
        if words and len(self.examples) < 3:
            self.examples.append(run[:20])

    def look_western(self) -> bool:
        """A few odd words among many are allowed, as foreign names and slips of the hand."""
        if self._odd > self._words / 10:
            return False
        # Among acute accents, õ is Hungarian ő.
        if self._acute > self._estonian > self._distinctive / 4:
            return False
        return self._odd < 3 or self._odd <= self._distinctive / 4


def _is_western(word: str) -> bool:
    if _WITH_SIGNS.fullmatch(word):
        return True
    word = word.rstrip("®™")
    accents = {letter for letter in word if not letter.isascii()}
    if accents.issuperset(word):
        return word in _ONLY_ACCENTS
    if accents <= set("šžáéíóúýäô"):  # Czech and Slovak words that Windows-1252 can spell
        return "ý" not in word or not re.search("ý.*ý|^ý[^mt]", word)
    return any(accents <= set(letters) for letters in _ALPHABETS) and not _MISPLACED.search(word)


def _other_decodings(data: bytes) -> list[tuple[str, str]]:
    """The likeliest encodings of some lines, each with a piece of the text as it reads it."""
    from charset_normalizer import from_bytes

    data = data[: data.rfind(b"\n") + 1] or data
    data = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    guessed = [match.encoding for match in from_bytes(data, cp_isolation=list(_LIKELY))][:3]
    # On a few words, its guesses are worth less than how common an encoding is.
    candidates = [*_COMMONEST, *guessed] if len(data) < 100 else [*guessed, *_COMMONEST]
    decodings: dict[str, str] = {}
    for codec in candidates:
        try:
            text = data.decode(codec)
        except UnicodeError:
            continue
        decodings.setdefault(text, codec)
    return [(codec, _sample_word(text)) for text, codec in decodings.items()]


def _sample_word(text: str) -> str:
    """The word with the most letters outside ASCII, among the first few."""
    words = re.findall(r"[A-Za-z\x80-\U0010ffff]{1,12}", text[:200])
    return max(words, key=lambda word: sum(not c.isascii() for c in word), default="")
