"""A result's entries as JSON, made only as they are read: 2^24 of them would take gigabytes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Floats

_BLOCK = 2**14


@dataclass(frozen=True, eq=False)
class Entries(Sequence[Any]):
    labels: Sequence[Any]
    columns: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, place: int | slice) -> Any:
        if not isinstance(place, slice):
            figures = {key: json_number(own[place]) for key, own in self.columns.items()}
            return {"label": json_label(self.labels[place]), **figures}
        columns = (map(json_number, own[place].tolist()) for own in self.columns.values())
        rows = zip(map(json_label, self.labels[place]), *columns, strict=True)
        keys = ("label", *self.columns)
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def __iter__(self) -> Iterator[Any]:
        for start in range(0, len(self), _BLOCK):
            yield from self[start : start + _BLOCK]

    def without(self, *keys: str) -> "Entries":
        """With null for these figures."""
        nothing = np.broadcast_to(math.nan, len(self))
        return replace(self, columns={**self.columns, **dict.fromkeys(keys, nothing)})


def json_number(number: float) -> float | None:
    """JSON has no infinity, so a bound that does not exist is None."""
    return float(number) if math.isfinite(number) else None


def json_label(label: Any) -> Any:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return str(label) if isinstance(label, float) and not math.isfinite(label) else label


def entries(
    labels: Iterable[Any], vectors: Iterable[Floats], error_bounds: Mapping[str, float]
) -> dict[str, Any]:
    """`vectors` are the values, and their intervals' lower and upper ends."""
    columns = dict(zip(("value", "lower", "upper"), vectors, strict=True))
    return {
        "error_bounds": {norm: json_number(bound) for norm, bound in error_bounds.items()},
        "items": Entries(labels if isinstance(labels, Sequence) else list(labels), columns),
    }


def column(items: Sequence[Mapping[str, Any]], key: str) -> Floats:
    """One figure of every entry, with NaN where there is none."""
    if not isinstance(items, Entries):
        return np.array([item.get(key) for item in items], np.float64)
    own = items.columns.get(key, np.broadcast_to(math.nan, len(items)))
    return np.where(np.isfinite(own), own, math.nan)


def listed(described: Any) -> Any:
    """The same as plain JSON, with a list for all `Entries` in it."""
    if isinstance(described, dict):
        return {key: listed(value) for key, value in described.items()}
    if isinstance(described, Entries):
        return list(described)
    return list(map(listed, described)) if isinstance(described, list) else described
