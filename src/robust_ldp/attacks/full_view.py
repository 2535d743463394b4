"""What the named attacks are shown, beyond the public `View`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from ..core.arrays import Array
from ..core.threads import spans, thread_count
from ..protocols.shared.aggregator import Tally
from ..protocols.shared.linear import Linear
from ..protocols.twin import linear
from .value_sets import ValueSets
from .view import Forgery, View

T = TypeVar("T")

# Work on everybody is done for this many users at a time, so that its scratch arrays stay small.
BLOCK_USERS = 1 << 19
# Fewer users are not worth a thread of their own.
_THREAD_USERS = 1 << 10


def shares(users: int) -> list[slice]:
    """Blocks of users, enough of them for every thread. No result may depend on their size."""
    return spans(users, min(max(-(-users // thread_count()), _THREAD_USERS), BLOCK_USERS))


@dataclass(frozen=True, eq=False, kw_only=True)
class FullView(View):
    """Once their users are picked, they may know how all users' data is distributed."""

    adaptive: bool
    data: Array  # `values`, as the protocol encodes them
    all_data: Array
    truth: Any
    value_sets: type[ValueSets]  # what the universal attack plays against each other
    memo: dict[object, Any]
    # What an oblivious attack with this budget is shown.
    blind: Callable[[], "FullView"]
    # The harm that a forgery does among honest messages of the attacker's own making or, once it
    # has read them, among the real ones.
    rehearse: Callable[[Forgery], float]
    # The tally of all users who are not in view. It is shown only after the users are picked.
    others: Tally | None = None

    @cached_property
    def linear(self) -> Linear[Any]:
        return linear(self.protocol)

    @property
    def population(self) -> int:
        return len(self.all_data)

    def remember(self, key: object, work: Callable[[], T]) -> T:
        """Do work on everybody once in a game, whatever the budget. Other views do it anew."""
        if not self.adaptive:
            return work()
        if key not in self.memo:
            self.memo[key] = work()
        result: T = self.memo[key]
        return result
