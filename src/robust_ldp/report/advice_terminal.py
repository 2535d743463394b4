"""Audits and plans in the terminal: the verdict, the figures, and what to run next."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from ..audits.plan import Plan
from ..audits.result import Audit
from ..core.text import METRIC_NAMES, printable
from . import wording
from .advice_tables import Grid, audit_details, audit_summary, plan_details, plan_summary
from .plan_rounds import print_rounds
from .terminal import say, table


def print_audit(console: Console, audit: Audit, source: str, all_columns: bool = False) -> None:
    for warning in audit.privacy_warnings:
        say(console, warning, "bold red")
        console.print()
    _verdict(console, audit.paragraphs)
    say(console, f"{source}: {wording.metric(audit)}" if source else wording.metric(audit), "bold")
    say(console, wording.setting(audit))
    if settings := wording.task_settings(audit):
        say(console, "; ".join(f"{name}: {value}" for name, value in settings.items()))
    _grid(console, audit_summary(audit), [c.use.name for c in audit.choices.values() if c.use])
    for line in wording.notes(audit):
        say(console, line)
    for line in (*wording.legend(audit), wording.simulation(audit)):
        say(console, line, "dim")
    if all_columns:
        _grid(console, audit_details(audit))
        for attack, meaning in wording.attack_meanings(audit).items():
            say(console, f"{attack}: {meaning}.", "dim")
        for line in wording.detailed_legend(audit):
            say(console, line, "dim")
    else:
        say(
            console, "--all-columns shows every attack, and where each protocol breaks down.", "dim"
        )
    _next_step(console, audit)


def print_plan(console: Console, plan: Plan, all_columns: bool = False) -> None:
    _verdict(console, plan.paragraphs)
    say(console, f"Plan for the {plan.task} task: {METRIC_NAMES[plan.metric]}", "bold")
    say(console, wording.plan_setting(plan))
    offer = plan.offers[plan.adversary]
    _grid(console, plan_summary(plan), [offer.use.name] if offer.next_command else [])
    for line in wording.plan_legend(plan):
        say(console, line, "dim")
    if all_columns:
        _grid(console, plan_details(plan))
        say(console, wording.lower_bound(plan), "dim")
    else:
        say(console, "--all-columns shows each one's limits, and what no protocol can do.", "dim")
    if plan.rounds:
        print_rounds(console, plan.rounds)
    else:
        _next_step(console, plan)


def _verdict(console: Console, paragraphs: Sequence[str]) -> None:
    for paragraph in paragraphs:
        say(console, paragraph, "bold")
        console.print()


def _grid(console: Console, grid: Grid, bold: Sequence[str] = ()) -> None:
    console.print()
    table(console, grid.header, grid.rows, grid.groups, bold, grid.left)
    console.print()


def _next_step(console: Console, result: Audit | Plan) -> None:
    if step := wording.next_step(result):
        console.print()
        say(console, step[0])
        console.print(Text(printable(step[1]), "bold"), soft_wrap=True)
