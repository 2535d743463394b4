"""How costs add up, and which count in a period. docs/formats.md specifies both for all clients."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction

from .refusals import Refusal


def total(costs: Iterable[float]) -> float:
    """The exact sum of the costs' shortest decimals, as the nearest double: 0.2 + 0.4 is 0.6."""
    return float(sum(count * Fraction(repr(float(cost))) for cost, count in Counter(costs).items()))


def is_within(costs: Iterable[float], cap: float) -> bool:
    """The slack lets n costs of cap / n fit, whichever way that quotient was rounded."""
    return total(costs) <= cap * (1 + 2**-50)


@dataclass(frozen=True)
class Spending:
    """A message's ε, and the numbers of two periods: that in which it was made, and the earliest in
    which it was seen to lie in the future. `made` is None if its time cannot be read.
    """

    epsilon: float
    made: int | None
    found: int

    def counts_in(self, period: int) -> bool:
        """One from the future counts until a whole period has passed since it was found there, so a
        clock that is set back frees nothing.
        """
        if self.made is None or self.made == period:
            return True
        return self.made > period and period <= self.found + 1


def check_period(
    spent: Sequence[Spending], epsilon: float, cap: float, current: int, seconds: int
) -> None:
    """Refuse ε in the `current` period, with the start of the first one that has room for it."""

    def costs_in(period: int) -> list[float]:
        return [one.epsilon for one in spent if one.counts_in(period)]

    if not is_within([*(one.epsilon for one in spent if one.made is None), epsilon], cap):
        raise Refusal(
            f"refused: this campaign's ε of {epsilon:g} would pass the cap of {cap:g} in every "
            "period.",
            "over_budget",
        )
    free = current
    while not is_within([*costs_in(free), epsilon], cap):
        free += 1
    if free == current:
        return
    renewal = datetime.fromtimestamp(free * seconds, UTC)
    when = (
        "The next period starts at"
        if free == current + 1
        else "Some was spent at a later time than the clock now shows. This device can report "
        "again at"
    )
    raise Refusal(
        f"refused: this campaign's ε of {epsilon:g}, with {total(costs_in(current)):g} spent on "
        f"this collector in this period, would pass the cap of {cap:g}. {when} "
        f"{renewal:%Y-%m-%d %H:%M}{f':{renewal:%S}' if renewal.second else ''} UTC.",
        "over_period_budget",
        renewal,
    )
