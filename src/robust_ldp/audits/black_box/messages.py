"""A message of any kind: its parts, a key for its content, and its entries as a row.

From a row, a new message of the same form can be put together.
"""

import copy
import json
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

_MAX_DEPTH = 8
_MAX_HASHED_DEPTH = 10
NUMBERS: tuple[Any, ...] = (int, float, np.integer, np.floating, np.bool_, Real)
SCALARS = {int, float, bool, str, type(None)}
_MAX_MEMBERS = 1 << 15


def parts_of(value: Any) -> Any:
    """A sequence or a mapping of what it holds; None for a value that has no parts."""
    if type(value) in (list, tuple, str, bytes, dict):
        return value
    if isinstance(value, np.ndarray):
        return value.ravel() if value.ndim else None
    if isinstance(value, list | tuple | bytes | bytearray | str | Mapping):
        return value
    if isinstance(value, set | frozenset):
        return list(value)
    if isinstance(value, Enum | type):
        return None
    slots = getattr(type(value), "__slots__", ())
    named = {name: getattr(value, name, None) for name in slots if not name.startswith("_")}
    return getattr(value, "__dict__", None) or named or None


def hashable(value: Any, depth: int = 0) -> Hashable:
    """Equal for two messages with the same content."""
    if type(value) in SCALARS:
        return cast(Hashable, value)
    if isinstance(value, (str, bytes, *NUMBERS)):
        plain: Hashable = value.item() if isinstance(value, np.generic) else value
        return plain
    if isinstance(value, np.ndarray):
        return hashable(value.tolist())
    if depth > _MAX_HASHED_DEPTH or (parts := parts_of(value)) is None:
        text = repr(value)
        return type(value).__name__ if " at 0x" in text else text  # an address is not content
    if isinstance(parts, Mapping):
        return tuple((key, hashable(part, depth + 1)) for key, part in parts.items())
    is_flat = SCALARS.issuperset(map(type, parts))
    return tuple(parts) if is_flat else tuple(hashable(part, depth + 1) for part in parts)


def unwrapped(message: Any) -> tuple[Any, Callable[[Any], Any]] | None:
    """For JSON text or a plain object: its content, and how to wrap other content up alike."""
    if isinstance(message, str | bytes) and message[:1] in ("{", "[", b"{", b"["):
        with suppress(ValueError):
            if isinstance(message, str):
                return json.loads(message), json.dumps
            return json.loads(message), lambda content: json.dumps(content).encode()
    if getattr(message, "__dict__", None) and not isinstance(message, Enum | type):

        def wrap(content: dict[str, Any]) -> Any:
            twin = copy.copy(message)
            vars(twin).update(content)
            return twin

        return dict(vars(message)), wrap
    return None


def entries_of(message: Any, depth: int = 0) -> list[Any]:
    """Its numbers and texts, in order, through arrays, lists, tuples, bytes, dicts and wrappers."""
    if depth > _MAX_DEPTH:
        return [message]
    if isinstance(message, np.ndarray) and message.dtype != object:
        return list(message.ravel().tolist())
    if isinstance(message, list | tuple | dict):
        parts = list(message.values() if isinstance(message, dict) else message)
        if {int, float, bool}.issuperset(map(type, parts)):
            return parts
        return [entry for part in parts for entry in entries_of(part, depth + 1)]
    if inner := unwrapped(message):
        return entries_of(inner[0], depth + 1)
    return list(message) if isinstance(message, bytes | bytearray) else [message]


def _filled(form: Any, entries: Iterator[Any], depth: int = 0) -> Any:
    if type(form) in (int, float, bool) or depth > _MAX_DEPTH:
        return next(entries)
    if isinstance(form, np.ndarray) and form.dtype != object:
        return np.fromiter(entries, form.dtype, form.size).reshape(form.shape)
    if isinstance(form, dict):
        return {key: _filled(part, entries, depth + 1) for key, part in form.items()}
    if isinstance(form, list | tuple):
        parts = [_filled(part, entries, depth + 1) for part in form]
        return getattr(form, "_make", type(form))(parts)
    if inner := unwrapped(form):
        return inner[1](_filled(inner[0], entries, depth + 1))
    if isinstance(form, bytes | bytearray):
        return type(form)([next(entries) for _ in form])
    return next(entries)


@dataclass(frozen=True)
class MessageLayout:
    """A way to see messages like `form` as rows: by the places of their entries."""

    form: Any

    def row(self, message: Any) -> list[Any]:
        return entries_of(message)

    def message(self, row: Sequence[Any]) -> Any:
        """`form` itself if the entries do not fit it, as where messages differ in their layout."""
        try:
            return _filled(self.form, iter(row))
        except (TypeError, ValueError, OverflowError, StopIteration):
            return self.form


@dataclass(frozen=True)
class _ByMembership(MessageLayout):
    """For a list of items, a row says which of `members` are in it."""

    members: list[Any]

    def row(self, message: Any) -> list[Any]:
        held = set(message)
        return [member in held for member in self.members]

    def message(self, row: Sequence[Any]) -> Any:
        chosen = [member for member, is_in in zip(self.members, row, strict=True) if is_in]
        if isinstance(self.form, np.ndarray):
            return np.array(chosen, self.form.dtype)
        return type(self.form)(chosen)


def layouts(messages: Sequence[Any]) -> Iterator[MessageLayout]:
    """Those that suit these messages, and give rows of at least two entries."""
    longest = max(messages, key=lambda message: len(entries_of(message)))
    if len(entries_of(longest)) > 1:
        yield MessageLayout(longest)
    if all(map(_is_list_of_items, messages)):
        members = sorted({member for message in messages for member in message})
        if 2 < len(members) <= min(_MAX_MEMBERS, len(messages)):
            yield _ByMembership(longest, members)


def _is_list_of_items(message: Any) -> bool:
    if isinstance(message, np.ndarray):
        message = message.tolist()
    return (
        type(message) in (list, tuple, set, frozenset)
        and all(issubclass(kind, Integral) for kind in set(map(type, message)))
        and len(set(message)) == len(message)
    )
