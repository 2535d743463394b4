"""Users' labels, cut to fit a plot."""

import re
from collections import Counter
from collections.abc import Iterable
from os.path import commonprefix

from rich.cells import cell_len, set_cell_size

from ..core.text import printable


def short_labels(labels: Iterable[str], width: int) -> dict[str, str]:
    """Each label in at most `width` cells. Labels that differ still do."""
    texts = {label: printable(label) for label in labels}
    starts = Counter(_cut(text, width) for text in texts.values())
    short: dict[str, str] = {}
    for label, text in texts.items():
        short[label] = _cut(text, width)
        if starts[short[label]] > 1 and cell_len(text) > width:
            others = (texts[other] for other in texts if other != label)
            shared = max(len(commonprefix([text, other])) for other in others)  # noqa: RUF071
            short[label] = _cut_around(text, shared, width)
    # Labels that differ in several places far apart can still look alike, and are numbered.
    if len(set(short.values())) < len(short):
        for number, label in enumerate(short, 1):
            short[label] = _cut(f"{number}. {short[label]}", width)
    return short


def _cut(text: str, width: int) -> str:
    return text if cell_len(text) <= width else set_cell_size(text, width - 1) + "…"


def _cut_around(text: str, place: int, width: int) -> str:
    """It shows the character at `place`, with the start of its word and of the text if they fit."""
    word = re.split(r"[\W_]", text[max(place - width, 0) : place])[-1]
    start = min(place - len(word), len(text) - width // 4)
    while cell_len(text[start : place + 1]) > width - 2:
        start += 1
    rest = _cut(text[start:], width - 1)
    return set_cell_size(text, width - 1 - cell_len(rest)).rstrip() + "…" + rest
