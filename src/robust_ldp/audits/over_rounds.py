"""The ways to pay for many rounds, side by side: what a device spends, and what a round proves."""

import itertools
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..core.checks import MIN_EPSILON
from ..core.text import ceiling, rounded_down
from ..protocols.shared.threat import ADVERSARIES, Threat
from ..render.document import Block, Command, Gap, Heading, Paragraph, Table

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

    def blocks(self, on_page: bool) -> list[Block]:
        def row(way: Way) -> list[str]:
            counts = [f"{way.each_device:,}", f"{way.total_epsilon:g}", f"{way.users:,}"]
            errors = [ceiling(way.certified_error[a]) + "* "[way.usable[a]] for a in ADVERSARIES]
            return [way.name, f"{way.epsilon:g}", *counts, *errors]

        title = f"Over {self.rounds:,} round{'s' * (self.rounds != 1)}"
        header = ["budget", "ε", "reports", "total ε", "users", *ADVERSARIES]
        table = Table(header, list(map(row, self.ways)), [("one device", 3), ("one round", 3)])
        legend = f"The last two columns are the {self.measure} that is proved in each round."
        if not all(usable for way in self.ways for usable in way.usable.values()):
            legend += " * It is not usable."
        heading = Heading(title) if on_page else Paragraph(title, "strong")
        blocks: list[Block] = [Gap(), heading, table, Paragraph(legend, "small")]
        for way in self.ways:
            blocks += [Gap(), Paragraph(f"{way.name}: {self._meaning(way)}")]
            blocks += [Command(way.next_command)] if way.next_command else []
        return blocks

    def _meaning(self, way: Way) -> str:
        cap = f"cap of {self.cap:g}"
        return {
            "renewing": f"in place of a lifetime cap, each device has one of {way.epsilon:g} for "
            "each period, and reports in every round. Its total ε grows without a bound, and its "
            "user must be told so.",
            "sampled": f"each device reports in {way.each_device:,} of the rounds, drawn at "
            f"random, and stays within its {cap}. Forgers report in every round. The figures are "
            "for the average number of users, and about those who report. How they differ from "
            "all users comes on top.",
            "spread": f"each device reports in every round, at an ε that its {cap} can pay.",
            "lifetime": f"a {cap} pays for every round as it is.",
        }[way.name]


def compare(judge: Judge, threat: Threat, epsilon: float, rounds: int, cap: float) -> list[Way]:
    """Forgers keep to no budget, so they report in every round, however few honest devices do."""

    users, forgers = threat.users, threat.corrupt

    def way(name: str, epsilon: float, each_device: int) -> Way:
        reporting = max((users - forgers) * each_device // rounds, 1) + forgers
        proved = judge(reporting, forgers, epsilon)
        command = proved[threat.adversary].command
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
        return [way("lifetime", epsilon, rounds)]
    ways = [way("renewing", epsilon, rounds), way("sampled", min(epsilon, cap), max(affordable, 1))]
    spread = rounded_down(cap / rounds)
    if _reports_within(cap, spread, rounds) < rounds:
        spread = rounded_down(0.999 * spread)
    if rounds > 1 and spread >= MIN_EPSILON:
        ways.append(way("spread", spread, rounds))
    return ways


def _reports_within(cap: float, epsilon: float, most: int) -> int:
    """Counted as older clients count too, so that rounding never refuses a last report."""
    sums = enumerate(itertools.accumulate([epsilon] * most), 1)
    return sum(max(total, (n - 1) * epsilon + epsilon, n * epsilon) <= cap for n, total in sums)
