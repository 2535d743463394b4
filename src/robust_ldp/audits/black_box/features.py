"""What can be read off a message of any kind: its values, and its type, length and order too."""

import json
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise, starmap
from numbers import Integral
from typing import Any

import numpy as np

from ...core.arrays import Array
from .messages import NUMBERS, SCALARS, hashable, parts_of, unwrapped

_MAX_DEPTH = 5
_MAX_PARTS = 24  # of one container, the parts that differ most between the two inputs
_MAX_POSITIONS = 128
_MAX_BITS = 4096
_MAX_MODULUS = 256
_FEW_VALUES = 256  # so few can be compared one by one, and their remainders add nothing
_MAX_SUMMED = 10**6  # a sum with a larger entry may hold the time, and would soon be out of date


def _type_name(value: Any, _: None) -> str:
    if isinstance(value, np.ndarray):
        return _array_name(value.dtype, value.shape)
    return type(value).__name__


@lru_cache(maxsize=64)
def _array_name(kind: np.dtype[Any], shape: tuple[int, ...]) -> str:
    return f"{kind} array of shape {shape}"


def _bit(value: Any, place: int) -> int:
    if isinstance(value, NUMBERS):
        return int(value) >> place & 1
    return int(parts_of(value)[place // 8]) >> place % 8 & 1


# Each step of a feature: how it is taken, and how it is described.
_STEPS: dict[str, tuple[Callable[[Any, Any], Any], str]] = {
    "at": (lambda value, place: parts_of(value)[place], "entry {0!r} of {1}"),
    "last": (lambda value, _: parts_of(value)[-1], "the last entry of {1}"),
    "bit": (_bit, "bit {0} (0 is the lowest) of {1}"),
    "remainder": (lambda value, modulus: int(value) % modulus, "the remainder of {1} modulo {0}"),
    "json": (lambda value, _: json.loads(value), "the JSON in {1}"),
    "character": (lambda value, place: value[place], "character {0} of {1}"),
    "keys": (lambda value, _: list(parts_of(value)), "the keys of {1}"),
    "type": (_type_name, "the type of {1}"),
    "length": (lambda value, _: len(parts_of(value)), "the length of {1}"),
    "sum": (lambda value, _: float(np.sum(list(parts_of(value)))), "the sum of {1}"),
    "count": (
        lambda value, part: list(parts_of(value)).count(part),
        "the number of times that {0!r} is in {1}",
    ),
    "falls": (
        lambda value, _: sum(starmap(operator.gt, pairwise(parts_of(value)))),
        "the number of entries of {1} that are below the one before",
    ),
}


@dataclass(frozen=True)
class Feature:
    """Steps from a message to one of its properties. It is None where a message has no such."""

    steps: tuple[tuple[str, Any], ...] = ()

    def then(self, step: str, argument: Any = None) -> "Feature":
        return Feature((*self.steps, (step, argument)))

    def of(self, messages: Sequence[Any]) -> Sequence[Any]:
        for step, argument in self.steps:
            messages = _stepped(messages, step, argument)
        return messages

    def describe(self, subject: str) -> str:
        for step, argument in self.steps:
            subject = _STEPS[step][1].format(argument, subject)
        return subject


def _stepped(values: Sequence[Any], step: str, argument: Any = None) -> list[Any]:
    take = _STEPS[step][0]

    def or_none(value: Any) -> Any:
        try:
            return take(value, argument)
        except (TypeError, ValueError, LookupError, OverflowError):
            return None

    return list(map(or_none, values))


def as_numbers(values: Sequence[Any] | Array) -> Array:
    """NaN for each value that is no number."""
    if isinstance(values, np.ndarray):
        return values.astype(np.float64)
    kinds = set(map(type, values))
    if not any(issubclass(kind, NUMBERS) for kind in kinds):
        return np.full(len(values), np.nan)
    if str not in kinds and kinds <= SCALARS:
        with suppress(OverflowError):
            return np.array(values, np.float64)

    def number(value: Any) -> float:
        is_number = isinstance(value, NUMBERS) and abs(value) < 1e300
        return float(value) if is_number else math.nan

    return np.fromiter(map(number, values), np.float64, len(values))


Column = tuple[Feature, Sequence[Any] | Array]


def features(values: Sequence[Any], feature: Feature) -> Iterator[Column]:
    """Those that may tell the even values from the odd ones, each with what it reads."""
    yield feature, values
    kinds = set(map(type, values))
    if len(kinds) > 1 or kinds == {np.ndarray}:
        yield feature.then("type"), _stepped(values, "type")
    if len(feature.steps) >= _MAX_DEPTH:
        return
    yield from _remainders(values, feature)
    if all(issubclass(kind, Integral) for kind in kinds):
        yield from _bits_of_numbers(values, feature)
        return
    if kinds <= SCALARS - {str} or (kinds == {str} and max(map(len, values)) < 2):
        return
    if kinds <= {str, bytes} and unwrapped(values[0]):
        yield feature.then("length"), _stepped(values, "length")
        yield from features(_stepped(values, "json"), feature.then("json"))
        return
    parts = list(map(parts_of, values))
    if any(issubclass(kind, Mapping) for kind in set(map(type, parts))):
        keys = [list(own) if isinstance(own, Mapping) else [] for own in parts]
        yield from features(keys, feature.then("keys"))
        common = [key for key, _ in Counter(chain(*keys)).most_common(_MAX_POSITIONS)]
        for key in dict.fromkeys([*_unevenly_held(keys), *common]):
            yield from features(_stepped(values, "at", key), feature.then("at", key))
    elif any(own is not None and len(own) > isinstance(own, str) for own in parts):
        yield from _of_sequences([() if own is None else own for own in parts], feature)


def _of_sequences(sequences: list[Any], feature: Feature) -> Iterator[Column]:
    lengths = np.fromiter(map(len, sequences), np.int64, len(sequences))
    yield feature.then("length"), lengths
    if (table := _table(sequences, lengths)) is not None:
        for column in _most_informative(table):
            yield (entry := feature.then("at", column)), table[:, column]
            if table[:, column].max() >= _FEW_VALUES:  # the table may have rounded a large number
                yield from _remainders([own[column] for own in sequences], entry)
        if table.max() < _MAX_SUMMED:
            yield feature.then("sum"), table.sum(axis=1)
        if table.dtype.kind in "fb" or (table.min() >= -1 and table.max() <= 1):
            return
        if table.min() >= 0 and table.max() < 256:  # it may be packed bits
            yield from _bits(table.astype(np.uint8), feature)
        sequences = table.tolist()
    else:
        places = min(int(lengths.max()), _MAX_POSITIONS if np.ptp(lengths) == 0 else 4)
        at = "character" if isinstance(sequences[0], str) else "at"
        for step, place in [*((at, place) for place in range(places)), ("last", None)]:
            yield from features(_stepped(sequences, step, place), feature.then(step, place))
    yield feature.then("falls"), _stepped(sequences, "falls")
    for part in _unevenly_held(sequences):
        yield feature.then("count", part), _stepped(sequences, "count", part)


def _table(sequences: list[Any], lengths: Array) -> Array | None:
    """A row for each, if they are all numbers and all of one length."""
    if np.ptp(lengths) == 0:
        with suppress(ValueError, TypeError, OverflowError):
            table = np.array([list(own) if isinstance(own, bytes) else own for own in sequences])
            if table.ndim == 2 and table.dtype.kind in "biuf":
                return table
    return None


def _bits_of_numbers(numbers: Sequence[Any], feature: Feature) -> Iterator[Column]:
    """A large number may be a row of bits."""
    whole = list(map(int, numbers))
    if min(whole) >= 0 and 5 < (width := max(whole).bit_length()) <= _MAX_BITS:
        packed = b"".join(number.to_bytes(-(-width // 8), "little") for number in whole)
        yield from _bits(np.frombuffer(packed, np.uint8).reshape(len(whole), -1), feature)


def _bits(packed: Array, feature: Feature) -> Iterator[Column]:
    bits = np.unpackbits(packed, axis=1, bitorder="little")
    return ((feature.then("bit", place), bits[:, place]) for place in _most_informative(bits))


def _remainders(values: Sequence[Any], feature: Feature) -> Iterator[Column]:
    """A number may pack two fields, as random·17 + item does. This gives the most telling modulus.

    It is the one whose remainders differ most between even and odd values, by the χ² statistic.
    """
    sample = values[:2000]
    if not all(
        isinstance(x, Integral) or (isinstance(x, float) and x.is_integer()) for x in sample
    ):
        return
    if len(set(whole := list(map(int, sample)))) <= _FEW_VALUES:
        return
    numbers = np.array(whole, np.int64 if max(map(abs, whole)) < 2**63 else object)

    def score(modulus: int) -> float:
        left = (numbers % modulus).astype(np.int64)
        even, odd = (np.bincount(left[side::2], minlength=modulus) for side in (0, 1))
        statistic = np.sum((even - odd) ** 2 / np.maximum(even + odd, 1))
        cells = (even + odd > 0).sum()
        return float((statistic - cells) / math.sqrt(cells))

    modulus = max(range(2, _MAX_MODULUS + 1), key=score)
    yield feature.then("remainder", modulus), _stepped(values, "remainder", modulus)


def _most_informative(table: Array) -> list[int]:
    """The columns whose means differ most between even and odd rows, for their spread."""
    if table.shape[1] <= _MAX_PARTS:
        return list(range(table.shape[1]))
    with np.errstate(all="ignore"):
        gap = np.abs(table[::2].mean(axis=0) - table[1::2].mean(axis=0))
        score = np.nan_to_num(gap / table[:2000].std(axis=0))
    return list(np.argsort(-score)[:_MAX_PARTS].tolist())


def _unevenly_held(sequences: Sequence[Any]) -> list[Any]:
    """The parts whose numbers differ most between the even and the odd sequences."""
    try:
        even, odd = (Counter(chain.from_iterable(sequences[side::2])) for side in (0, 1))
    except TypeError:  # the parts are containers themselves
        return []
    total = even + odd
    ranked = sorted(total, key=lambda part: -abs(even[part] - odd[part]) / math.sqrt(total[part]))
    return [hashable(part) for part in ranked[:6] if total[part] > 10]
