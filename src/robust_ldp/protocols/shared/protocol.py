"""A whole protocol: the device, the aggregator, and what an attack needs to know of them."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.checks import whole
from ...core.coins.private import PrivateCoins
from ...core.coins.public import MAX_SLOTS, public_seed
from .aggregator import Aggregator, Result
from .device import Device
from .value_space import ValueSpace


@dataclass(frozen=True)
class Protocol(Device, Aggregator[Result]):
    """Members that docs/api.md does not list are the package's own seam, and are not public."""

    # Whether its certificate and its `odds` rest on what a user has declared about it.
    takes_on_trust: ClassVar[bool] = False

    @property
    def value_space(self) -> ValueSpace:
        """Where a user's part of `truth` lies. A survey's question needs it."""
        raise NotImplementedError

    @property
    def spelt_out(self) -> str:
        """What its name stands for, in a few words."""
        return "your own protocol"

    @property
    def shown_parameters(self) -> dict[str, Any]:
        """Those that an audit or a plan must state, as its own settings do not imply them."""
        return {}

    def with_new_coins(self, rng: np.random.Generator) -> Self:
        """The same protocol with new public coins."""
        return self

    def simulate(self, data: Array, users: Ints, coins: PrivateCoins) -> Array:
        """Honest messages for a game: a device's own, or a quicker draw of the same law."""
        return self.make_messages(data, users, coins)

    def message_law(self, data: Array) -> Floats | None:
        """Each message's chance for a uniform row of `data`, if all users share one short list."""
        return None

    def odds(self, plus: Array, minus: Array, users: Ints, messages: Array) -> Floats:
        """How much likelier each message is for a uniform row of `plus` than of `minus`.

        A protocol gives this or `message_law`.
        """
        raise NotImplementedError

    def widest_odds(self, plus: Array, minus: Array, users: Ints) -> float | None:
        """A bound on `odds` and its inverse for these users; None to have it sampled."""
        return math.exp(self.epsilon)

    def random_messages(self, count: int, rng: np.random.Generator) -> Array:
        """Messages drawn uniformly from the valid ones."""
        return self.message_format.uniform(count, rng)

    @abstractmethod
    def truth(self, data: Array) -> Any:
        """What the result aims at, for users with this data."""


@dataclass(frozen=True, kw_only=True)
class PublicCoinProtocol(Protocol[Result]):
    """A protocol in which the server's seed fixes each user's public coins."""

    public_coins = True

    public_seed: int | bytes | None = None
    slots: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("public_seed", public_seed(self.public_seed))
        if self.slots is not None:
            self._set("slots", whole("slots", self.slots, 1, MAX_SLOTS))

    @property
    def _seed(self) -> int:
        return public_seed(self.public_seed)

    @property
    def slots_issued(self) -> int | None:
        return self.slots

    def with_new_coins(self, rng: np.random.Generator) -> Self:
        return replace(self, public_seed=rng.bytes(16))
