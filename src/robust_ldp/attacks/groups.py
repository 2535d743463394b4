"""Placing forgers in the groups where an attack needs them."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array, Ints
from ..protocols.twin import slot_pool
from .full_view import FullView
from .view import Forgery

# For each forger wanted in a group, this many of its users are compared.
_CANDIDATES = 24


def steers(view: FullView) -> bool:
    """Whether the attacker decides its users' groups, by picking them or by picking their coins."""
    return view.adaptive or not view.protocol.public_coins


def forge_by_group(
    view: FullView,
    group_of: Callable[[Ints], Ints],
    quotas: Ints,
    vote: Callable[[Ints], Array],
    worth: Callable[[Array, Ints], Array],
    coins: int | None = 1,
) -> Forgery:
    """Have up to `quotas[g]` users of group g send `vote(slots)`.

    Where there is a choice, those with the highest `worth(data, slots)` are taken. Forgers who
    pick their own coins use this many slots of each group; None for all that they find.
    """
    if not view.protocol.public_coins:
        pool = slot_pool(len(quotas))
        groups = group_of(pool)
        slots = np.concatenate(
            [np.resize(pool[groups == g][:coins], n) for g, n in enumerate(quotas)]
        )
        return Forgery(view.users[: len(slots)], np.column_stack([slots, vote(slots)]))

    group = view.remember("groups", lambda: group_of(view.users))
    chosen = [np.zeros(0, np.int64)]
    for wanted in np.flatnonzero(quotas):
        members = np.flatnonzero(group == wanted)[: _CANDIDATES * quotas[wanted]]
        if len(members) > quotas[wanted]:
            ranking = np.argsort(-worth(view.data[members], view.users[members]), kind="stable")
            members = members[ranking[: quotas[wanted]]]
        chosen.append(members)
    users = view.users[np.sort(np.concatenate(chosen))]
    return Forgery(users, vote(users))
