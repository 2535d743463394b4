"""What an attack is shown, and what it hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, Bools, Ints
from ..protocols.shared.protocol import Protocol


@dataclass(frozen=True, eq=False)
class View:
    """All that an attack may know. It may corrupt up to `corrupt` of `users`.

    An oblivious attack sees only the users that the game picked for it. An adaptive one sees
    everybody, and any spare slots: those have `reporting` false, and send nothing unless corrupt.
    `protocol` has this game's public coins. It shows no honest user's message.
    """

    protocol: Protocol[Any]
    users: Ints
    values: Array
    reporting: Bools
    corrupt: int
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Forgery:
    """An attack's move: `users` send `messages`, and the `silent` users send nothing.

    Together they are the corrupt users. Everybody else plays honestly.
    """

    users: Any = ()
    messages: Any = ()
    silent: Any = ()
