"""Why Polars did not read a Parquet or Feather file that is not cut off.

Polars raises the same errors for damage as for what it has yet to learn, so only its words tell.
"""

import re

from ..core.checks import InputError
from ..core.text import printable

ENCRYPTED = "is encrypted. Save it without encryption."

_KNOWN = {
    r"bigidx|rt64": "has 2^32 rows or more. Split it into a folder of smaller files.",
    r"(?i)\bencrypted\b": ENCRYPTED,
    r"more than one occurrence": "has two columns of one name. Rename one.",
    r"unable to parse time zone": (
        "has a column in a time zone that Polars does not know. Save its times in UTC, or leave "
        "that column out."
    ),
}


def refusal(name: str, error: BaseException) -> InputError:
    said = str(error)
    if isinstance(error, OSError) and error.errno:
        return InputError(f"cannot read {name}: {error.strerror}.")
    if unknown := re.search(r'"(\w+)"-encoded.*not yet supported', said):
        encoding = re.sub("(?<=[a-z])(?=[A-Z])", "_", unknown[1]).upper()
        return InputError(
            f"{name} has a column in the encoding {encoding}, which Polars does not read for that "
            "column's type. Save it with the default encodings, or as CSV."
        )
    for words, cause in _KNOWN.items():
        if re.search(words, said):
            return InputError(f"{name} {cause}")
    reason = printable(said.partition("\n")[0][:200])
    return InputError(
        f"Polars cannot read {name} ({reason}). If another program reads it, save the columns "
        "needed as CSV. If none does, fetch another copy."
    )
