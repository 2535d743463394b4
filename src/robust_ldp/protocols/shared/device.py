"""The device's role: from a user's value to a private message."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...core.arrays import Array, Ints
from ...core.checks import InputError, whole
from ...core.coins.private import PrivateCoins
from ...core.coins.public import MAX_SLOTS
from .parameters import Parameters
from .reports import Reports, as_array, first_reports, whole_numbers


def generator(name: str, seed: object) -> np.random.Generator:
    """A generator for simulation, from a generator, a seed, or None for a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole(name, seed, 0, 2**128 - 1))


class Device(Parameters):
    """All that runs where the private value is."""

    def randomize(
        self, values: Any, users: Any = None, *, rng: np.random.Generator | int | None = None
    ) -> Reports:
        """Turn each value into an ε-private message. Run on the device.

        `values` is a list, an array or a pandas or Polars series, and `users` the slots that the
        server gave out: 0..n−1 unless given, and required for a lone value. Each call spends ε
        again, so a device keeps its message and resends that.

        The private coins are secure. `rng` replaces them for simulation: its reports are not
        private.
        """
        slots, data = self._pair(values, users)
        if users is not None and first_reports(slots) is not None:
            raise InputError(
                "users lists a slot more than once. Give each value its own slot: only a user's "
                "first report counts."
            )
        coins = PrivateCoins(None if rng is None else generator("rng", rng))
        return Reports(slots, self.make_messages(data, slots, coins), self.fingerprint)

    def _pair(self, values: Any, users: Any) -> tuple[Ints, Array]:
        """The caller's users and values, checked."""
        data = self.encode(values)
        if users is None:
            if len(data) == 1 and self.is_lone(values):
                raise InputError(
                    "a lone value needs its user's slot, or every device would report as user 0. "
                    "Pass users=SLOT."
                )
            users = np.arange(len(data))
        given = np.atleast_1d(as_array(users))
        if given.shape != (len(data),):
            raise InputError(
                f"users must hold one slot for each of the {len(data):,} values; got shape "
                f"{given.shape}."
            )
        limit = self.slots_issued or MAX_SLOTS
        slots, valid = whole_numbers(given, limit)
        if valid is not None and not valid.all():
            raise InputError(
                f"a user is a whole number from 0 to {limit - 1:,}; got "
                f"{given[~valid].tolist()[0]!r}. Use the slots that the server issued."
            )
        return slots.astype(np.int64, copy=False), data

    def is_lone(self, values: Any) -> bool:
        """Whether the caller passed one user's value, and not a list of them."""
        if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
            return True
        return getattr(values, "ndim", 1) == 0

    @property
    def noise_options(self) -> int:
        """For a value that does not fit, a client sends a uniform number below this."""
        return self.message_format.count

    @abstractmethod
    def encode(self, values: Any) -> Array:
        """The caller's values, checked, in the form that the other members take as `data`."""

    @abstractmethod
    def make_messages(self, data: Array, users: Ints, coins: PrivateCoins) -> Array:
        """One message for each user."""
