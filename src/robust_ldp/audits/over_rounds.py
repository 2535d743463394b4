"""The ways to pay for many rounds, side by side: what a device spends, and what a round proves."""

import itertools
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..core.checks import MIN_EPSILON
from ..core.text import rounded_down

DEFAULT_CAP = 4.0  # that of the clients


@dataclass(frozen=True)
class Proved:
    """One round against one adversary. `command` is None unless the round is usable."""

    error: float | None
    command: str | None


# From a round's users, its forgers and its ε to what is proved, by adversary.
Judge = Callable[[int, int, float], Mapping[str, Proved]]


@dataclass(frozen=True)
class Way:
    name: str
    epsilon: float
    each_device: int
    total_epsilon: float
    users: int  # in one round, on average
    certified_error: Mapping[str, float | None]  # by adversary
    usable: Mapping[str, bool]
    next_command: str | None


@dataclass(frozen=True)
class RoundsPlan:
    """`measure` names what `certified_error` is."""

    rounds: int
    cap: float
    measure: str
    ways: Sequence[Way]

    def to_dict(self) -> dict[str, Any]:
        return {"rounds": self.rounds, "cap": self.cap, "ways": [asdict(way) for way in self.ways]}


def compare(
    judge: Judge,
    *,
    users: int,
    forgers: int,
    epsilon: float,
    rounds: int,
    cap: float,
    adversary: str,
    measure: str,
) -> RoundsPlan:
    """Forgers keep to no budget, so they report in every round, however few honest devices do."""

    def way(name: str, epsilon: float, each_device: int) -> Way:
        reporting = max((users - forgers) * each_device // rounds, 1) + forgers
        proved = judge(reporting, forgers, epsilon)
        command = proved[adversary].command
        if command and each_device < rounds:
            command += " " + shlex.join(
                ["--rounds", str(rounds), "--each-device", str(each_device)]
            )
        return Way(
            name=name,
            epsilon=epsilon,
            each_device=each_device,
            total_epsilon=each_device * epsilon,
            users=reporting,
            certified_error={who: one.error for who, one in proved.items()},
            usable={who: one.command is not None for who, one in proved.items()},
            next_command=command,
        )

    affordable = _reports_within(cap, epsilon, rounds)
    if affordable == rounds:
        return RoundsPlan(rounds, cap, measure, [way("lifetime", epsilon, rounds)])
    ways = [way("renewing", epsilon, rounds), way("sampled", min(epsilon, cap), max(affordable, 1))]
    spread = rounded_down(cap / rounds)
    if _reports_within(cap, spread, rounds) < rounds:
        spread = rounded_down(0.999 * spread)
    if rounds > 1 and spread >= MIN_EPSILON:
        ways.append(way("spread", spread, rounds))
    return RoundsPlan(rounds, cap, measure, ways)


def _reports_within(cap: float, epsilon: float, most: int) -> int:
    """Counted as older clients count too, so that rounding never refuses a last report."""
    sums = enumerate(itertools.accumulate([epsilon] * most), 1)
    return sum(max(total, (n - 1) * epsilon + epsilon, n * epsilon) <= cap for n, total in sums)
