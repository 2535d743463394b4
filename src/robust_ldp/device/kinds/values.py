"""One device's value, read without an error, so that no value takes a shorter way than another."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

from ...protocols.shared.domain import canonical
from ...protocols.shared.reports import as_array


def read_number(value: Any) -> float:
    """NaN for anything but one number or boolean. One too large for a float is infinite."""
    if type(value) is float:
        return value
    if hasattr(value, "__array__"):  # NumPy's scalars too
        array = as_array(value)
        value = array.item() if array.ndim == 0 and array.dtype.kind in "biufO" else None
    if not isinstance(value, Real | Decimal):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf
    except ValueError:  # a signalling NaN
        return math.nan


def read_item(value: Any, size: int) -> tuple[int, bool]:
    """A whole number below `size`, and whether the value was that."""
    number = read_number(value)
    fits = number.is_integer() & (number >= 0) & (number < size)
    return int(number if fits else 0.0), fits


def by_name(value: Any) -> Mapping[Any, Any]:
    """Empty for a value with no names. A row of a pandas frame has them too."""
    if isinstance(value, Mapping):
        return value
    try:
        return dict(value) if hasattr(value, "keys") else {}
    except (TypeError, ValueError):
        return {}


def read_entries(value: Any, labels: Sequence[str]) -> list[Any]:
    """A vector's entries: those under `labels`, if it has names, and else all in their order."""
    named = {canonical(key): entry for key, entry in by_name(value).items()}
    names = list(map(canonical, labels))
    by_label = [named.get(name, math.nan) for name in names]
    if (names and named.keys() >= set(names)) or isinstance(value, Mapping):
        return by_label
    if hasattr(value, "__array__"):
        array = as_array(value)
        is_row = array.ndim <= 1 and array.dtype.kind in "biufO"
        return list(array.reshape(-1).tolist()) if is_row else []
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    return list(value) if is_list else [value]
