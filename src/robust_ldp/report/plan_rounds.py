"""The ways to pay for many rounds, as a table and in words."""

from dataclasses import dataclass

from rich.console import Console
from rich.text import Text

from ..audits.over_rounds import RoundsPlan, Way
from ..core.text import ceiling, printable
from ..protocols.shared.threat import ADVERSARIES
from .advice_tables import Grid
from .terminal import say, table


@dataclass(frozen=True)
class Comparison:
    """Each of `ways` is a paragraph, with the command that starts it if it is usable."""

    title: str
    grid: Grid
    legend: str
    ways: list[tuple[str, str | None]]


def comparison(plan: RoundsPlan | None) -> Comparison | None:
    if plan is None:
        return None

    def row(way: Way) -> list[str]:
        proved = [
            ceiling(way.certified_error[who]) + (" " if way.usable[who] else "*")
            for who in ADVERSARIES
        ]
        counts = [f"{way.each_device:,}", f"{way.total_epsilon:g}", f"{way.users:,}"]
        return [way.name, f"{way.epsilon:g}", *counts, *proved]

    header = ["budget", "ε", "reports", "total ε", "users", *ADVERSARIES]
    grid = Grid(header, list(map(row, plan.ways)), [("one device", 3), ("one round", 3)])
    legend = f"The last two columns are the {plan.measure} that is proved in each round."
    if not all(usable for way in plan.ways for usable in way.usable.values()):
        legend += " * It is not usable."
    ways = [(f"{way.name}: {_meaning(way, plan)}", way.next_command) for way in plan.ways]
    return Comparison(f"Over {plan.rounds:,} round{'s' * (plan.rounds != 1)}", grid, legend, ways)


def _meaning(way: Way, plan: RoundsPlan) -> str:
    if way.name == "renewing":
        return (
            f"in place of a lifetime cap, each device has one of {way.epsilon:g} for each period, "
            "and reports in every round. Its total ε grows without a bound, and its user must be "
            "told so."
        )
    if way.name == "sampled":
        return (
            f"each device reports in {way.each_device:,} of the rounds, drawn at random, and stays "
            f"within its cap of {plan.cap:g}. Forgers report in every round. The figures are for "
            "the average number of users, and about those who report. How they differ from all "
            "users comes on top."
        )
    if way.name == "spread":
        return f"each device reports in every round, at an ε that its cap of {plan.cap:g} can pay."
    return f"a cap of {plan.cap:g} pays for every round as it is."


def print_rounds(console: Console, plan: RoundsPlan | None) -> None:
    if shown := comparison(plan):
        console.print()
        say(console, shown.title, "bold")
        table(console, shown.grid.header, shown.grid.rows, shown.grid.groups)
        say(console, shown.legend, "dim")
        for paragraph, command in shown.ways:
            console.print()
            say(console, paragraph)
            if command:
                console.print(Text(printable(command), "bold"), soft_wrap=True)
