"""The strongest known attack on a linear protocol, for either adversary.

Pick a direction. Corrupt the users in view with the most to gain along it, and have each send the
valid message that pushes furthest. Then turn toward the error that results, while that helps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.threads import spans, thread_map
from .directions import Push, Pushers, best_push
from .full_view import BLOCK_USERS, FullView, shares
from .harm import Harm
from .view import Forgery

# With more users, gains are kept in single precision and are sorted anew each time, to save memory.
_LARGE_USERS = 1 << 22


@dataclass(frozen=True)
class _Survey:
    """Each user's furthest message along one direction, or one for all, and what it gains."""

    messages: Array
    gain: Array

    @cached_property
    def _ranked(self) -> Array:
        # Gains take few distinct values, which slows argpartition down, but not a plain sort.
        return np.sort(self.gain)

    def best(self, count: int) -> Ints:
        """The places of the `count` largest gains, in rising order of place."""
        if count >= len(self.gain):
            return np.arange(len(self.gain))
        large = len(self.gain) > _LARGE_USERS
        least = (np.sort(self.gain) if large else self._ranked)[-count]
        chosen = self.gain > least
        lacking = count - np.count_nonzero(chosen)
        for part in spans(len(chosen), BLOCK_USERS):  # nearly all users may be tied
            tied = np.flatnonzero(self.gain[part] == least)[:lacking]
            chosen[part][tied] = True
            lacking -= len(tied)
        return np.flatnonzero(chosen)


class _UsersPush(Push):
    def __init__(self, view: FullView, direction: Floats, drift: Floats, survey: _Survey) -> None:
        self.view, self.direction, self.drift = view, direction, drift
        self.chosen = survey.best(view.corrupt)
        self.shared = len(survey.messages) == 1
        self.messages = survey.messages if self.shared else survey.messages[self.chosen]
        self.along = float(direction @ drift + survey.gain[self.chosen].sum(dtype=np.float64))

    @cached_property
    def error(self) -> Floats:
        view, protocol = self.view, self.view.linear
        forged, withheld = np.zeros((2, protocol.size))
        for part in spans(len(self.chosen), BLOCK_USERS):
            chosen = self.chosen[part]
            users, data, reporting = view.users[chosen], view.data[chosen], view.reporting[chosen]
            messages = self.messages if self.shared else self.messages[part]
            sent = protocol.contributions(protocol.tally(users[: len(messages)], messages))
            forged += sent * (len(users) // len(messages))
            withheld += protocol.honest_sum(data[reporting], users[reporting])
            withheld += protocol.value_sum(data[~reporting])
        error: Floats = self.drift + forged - withheld
        return error


class _UsersInView(Pushers[_UsersPush]):
    def __init__(self, view: FullView) -> None:
        self._view = view
        self.own, self._from_coins = view.remember("sums", lambda: _sums(view))
        self._from_others = _error_of_others(view)
        self.drift = self._from_coins if view.others is None else self._from_others

    def push(self, direction: Floats, first: bool = False) -> _UsersPush:
        survey = (_shared_survey if first else _survey)(self._view, direction)
        return _UsersPush(self._view, direction, self._from_coins + self._from_others, survey)

    def error_of_lying(self, goal: Harm) -> Floats:
        view = self._view
        lie = view.remember(("lie", goal), lambda: view.linear.value_sum(goal.lie(view)))
        share = view.corrupt / max(int(view.reporting.sum()), view.corrupt)
        error: Floats = (1 - share) * self._from_coins + view.corrupt * lie - share * self.own
        return error + self._from_others


def push(view: FullView, goal: Harm) -> Forgery:
    best = best_push(_UsersInView(view), goal)
    shape = (len(best.chosen), *view.linear.message_format.shape)
    alike, honest = np.broadcast_to(best.messages, shape), view.population - len(best.chosen)
    messages = view.linear.spread_forgeries(best.direction, alike, honest)
    return Forgery(view.users[best.chosen], messages)


def best_placed(view: FullView, direction: Floats) -> Ints:
    """The users in view who have the most to gain along `direction`, as many as the budget."""
    return view.users[_shared_survey(view, direction).best(view.corrupt)]


def _sums(view: FullView) -> tuple[Floats, Floats]:
    """The sum of the values in view, and the error that their public coins alone will cause."""
    own, expected = np.zeros((2, view.linear.size))
    for part in spans(len(view.users), BLOCK_USERS):
        reporting = view.reporting[part]
        data, users = view.data[part][reporting], view.users[part][reporting]
        own += view.linear.value_sum(data)
        expected += view.linear.honest_sum(data, users)
    return own, expected - own


def _error_of_others(view: FullView) -> Floats:
    """The summed error of the reports that the attacker has read, if any."""
    protocol = view.linear
    if view.others is None:
        return np.zeros(protocol.size)
    values = protocol.value_sum(view.all_data) - protocol.value_sum(view.data[view.reporting])
    return protocol.contributions(view.others) - values


def _survey(view: FullView, direction: Floats) -> _Survey:
    n = len(view.users)
    gain = np.empty(n, np.float32 if n > _LARGE_USERS else np.float64)

    def look(part: slice) -> Array:
        reach = view.linear.reach(direction, view.data[part], view.users[part])
        gain[part] = reach.forged - np.where(view.reporting[part], reach.honest, reach.true)
        return reach.messages

    if not view.protocol.public_coins:  # then one message serves all, and is quickly found
        first, *_ = map(look, spans(n, BLOCK_USERS))
        return _Survey(first, gain)
    return _Survey(np.concatenate(list(thread_map(look, shares(n)))), gain)


def _shared_survey(view: FullView, direction: Floats) -> _Survey:
    """A survey, reusing one of everybody: a user's own entry tells nothing about the others."""
    key = direction.tobytes()
    known = view.memo.get(key)
    if known and not view.adaptive and len(known.messages) > 1:
        return _Survey(known.messages[view.users], known.gain[view.users])
    return view.remember(key, lambda: _survey(view, direction))
