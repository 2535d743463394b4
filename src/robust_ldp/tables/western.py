"""Whether text that was read as Windows-1252 is Western, and what else it could be.

Nearly any bytes are valid Windows-1252, so only the spelling can tell. charset-normalizer's first
choice misreads nearly half of small Western files, so it only suggests other encodings.
"""

import re

import polars as pl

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
_MOST_WORDS = 20_000

_COMMONEST = ("cp1251", "cp1250", "cp932", "gb18030", "cp949", "cp1253", "cp1252")
_LIKELY = (
    *("cp1250", "iso8859_2", "cp1251", "koi8_r", "cp866", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp1257", "cp874", "cp932", "euc_jp", "gb18030", "big5", "cp949", "mac_roman", "cp850"),
)


class WordCounts:
    """The different words with a letter or sign outside ASCII, in text that comes in blocks."""

    def __init__(self) -> None:
        self.examples: list[str] = []
        self._seen: set[str] = set()
        self._unfinished = ""
        self._words = self._odd = 0
        self._telling = 0  # words that would read otherwise in Windows-1250
        self._estonian = self._acute = 0

    def add(self, text: str, final: bool) -> None:
        text, self._unfinished = self._unfinished + text, ""
        if not final:
            last = re.search(r"[A-Za-z\x80-\uffff]*\Z", text[-100:])
            self._unfinished = last[0] if last else ""
        runs = pl.Series([text.removesuffix(self._unfinished)]).str.extract_all(_RUN)[0]
        if len(self._seen) > _MOST_WORDS:
            self._seen.clear()
        for run in runs.str.head(100).unique(maintain_order=True).head(_MOST_WORDS):
            if run not in self._seen:
                self._seen.add(run)
                self._count(run)

    def _count(self, run: str) -> None:
        words = re.split(f"[{_PUNCTUATION}]", run.lower())
        words = [word.lstrip("¿¡±§") for word in words]
        words = [word for word in words if not word.isascii()]
        crowded = re.search(rf"[^\x00-\x7f][{_PUNCTUATION}][^\x00-\x7f][{_PUNCTUATION}].", run)
        self._words += 1
        self._telling += not all(map(_SAME_IN_CENTRAL_EUROPE.fullmatch, words))
        self._odd += bool(crowded) or not all(map(_is_western, words))
        self._estonian += bool(re.search("õ(?!e)", run.lower()))
        self._acute += bool(re.search("[áéíóú]", run.lower()))
        if words and len(self.examples) < 3:
            self.examples.append(run[:20])

    def look_western(self) -> bool:
        """A few odd words among many are allowed, as foreign names and slips of the hand."""
        if self._odd > self._words / 10:
            return False
        if (
            self._acute > self._estonian > self._telling / 4
        ):  # among acute accents, õ is Hungarian ő
            return False
        return self._odd < 3 or self._odd <= self._telling / 4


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


def other_readings(data: bytes) -> list[tuple[str, str]]:
    """The likeliest encodings of some lines, each with a piece of the text as it reads it."""
    from charset_normalizer import from_bytes

    data = data[: data.rfind(b"\n") + 1] or data
    data = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    guessed = [match.encoding for match in from_bytes(data, cp_isolation=list(_LIKELY))][:3]
    # On a few words, its guesses are worth less than how common an encoding is.
    codecs = [*_COMMONEST, *guessed] if len(data) < 100 else [*guessed, *_COMMONEST]
    readings: dict[str, str] = {}
    for codec in codecs:
        try:
            text = data.decode(codec)
        except UnicodeError:
            continue
        readings.setdefault(text, codec)
    return [(codec, _piece(text)) for text, codec in readings.items()]


def _piece(text: str) -> str:
    """The word with the most letters outside ASCII, among the first few."""
    words = re.findall(r"[A-Za-z\x80-\U0010ffff]{1,12}", text[:200])
    return max(words, key=lambda word: sum(not c.isascii() for c in word), default="")
