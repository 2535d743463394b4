"""What a device and the server must agree on. Both of their roles build on it."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar, cast

from ...core.checks import privacy_loss
from .reports import MessageFormat


class Parameters(ABC):
    """A subclass is a dataclass, whose fields are its parameters."""

    public_coins: ClassVar[bool] = False  # whether the server fixes some of each user's coins
    epsilon: float
    delta: float = 0.0

    def __post_init__(self) -> None:
        self._set("epsilon", privacy_loss(self.epsilon))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @property
    def name(self) -> str:
        """What audits and plans call it."""
        return type(self).__name__

    @property
    def slots_issued(self) -> int | None:
        """The number of slots issued, if it is known."""
        return None

    @cached_property
    def fingerprint(self) -> str:
        settings = [
            (f.name, getattr(self, f.name)) for f in fields(cast(Any, self)) if f.name != "slots"
        ]
        return hashlib.sha256(ascii((self.name, settings)).encode()).hexdigest()[:32]

    @property
    @abstractmethod
    def message_format(self) -> MessageFormat: ...
