"""Forgers who all support one item, and agree on nothing else.

Where every message supports many items, one shared message raises them all alike. Post-processing
then divides the gain among them. Messages that differ cancel out on all items but the one.
"""

import numpy as np

from ..core.arrays import Array, Bools, Ints
from ..core.coins.private import PrivateCoins
from ..protocols.shared.linear import ShareEstimator
from ..protocols.twin import original
from .full_view import FullView
from .push import best_placed
from .view import Forgery

# About half of all honest messages support their item, so few are left after this many draws.
DRAWS = 12


def spread(view: FullView, item: Array) -> Forgery:
    """`item` is given as data for one user."""
    protocol = original(view.protocol, ShareEstimator)
    users = best_placed(view, protocol.value_sum(item))
    return Forgery(users, supporting_messages(protocol, item, users, PrivateCoins(view.rng)))


def supporting_messages(
    protocol: ShareEstimator, item: Array, users: Ints, coins: PrivateCoins
) -> Array:
    """Run the honest code on `item` until the message supports it."""
    messages = np.empty((len(users), *protocol.message_format.shape), protocol.message_format.dtype)
    pending = np.arange(len(users))
    for _ in range(DRAWS):
        messages[pending] = protocol.simulate(item.repeat(len(pending)), users[pending], coins)
        pending = pending[~_supports(protocol, item, users[pending], messages[pending])]
        if not len(pending):
            break
    return messages


def _supports(protocol: ShareEstimator, item: Array, users: Ints, messages: Array) -> Bools:
    if (law := protocol.message_law(item)) is None:
        return np.asarray(protocol.overlap(item, users, messages) > 0)
    favoured = law > np.asarray(protocol.message_law(np.arange(protocol.size)))
    return np.asarray(favoured[messages])
