"""What an audit and a plan both have to show, in one form for the page and a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..audits.plan import Plan
from ..audits.result import Audit
from ..core.text import METRIC_NAMES, printable
from ..tasks.shared.task import Task
from . import wording
from .advice_tables import Grid, audit_summary, plan_summary
from .privacy import epsilon_meaning


@dataclass(frozen=True, kw_only=True)
class Advice:
    verdict: Sequence[tuple[str, bool]]  # each paragraph, and whether it has a protocol to use
    privacy: Sequence[str]
    metric: str
    setting: str
    table: Grid
    to_use: Sequence[str]
    notes: Sequence[str]
    legend: Sequence[str]
    next_step: tuple[str, str] | None


def advice_on(result: Audit | Plan) -> Advice:
    return _on_audit(result) if isinstance(result, Audit) else _on_plan(result)


def _on_audit(audit: Audit) -> Advice:
    usable = [choice.use is not None for choice in audit.choices.values()]
    return Advice(
        verdict=[
            *((warning, False) for warning in audit.privacy_warnings),
            *zip(audit.paragraphs, usable, strict=True),
        ],
        privacy=[*_privacy(audit.asked, [audit.epsilon]), *_unproved_privacy(audit)],
        metric=wording.metric(audit),
        setting=wording.setting(audit),
        table=audit_summary(audit),
        to_use=[choice.use.name for choice in audit.choices.values() if choice.use],
        notes=[*audit.notices, *wording.notes(audit), wording.simulation(audit)],
        legend=wording.legend(audit),
        next_step=wording.next_step(audit),
    )


def _on_plan(plan: Plan) -> Advice:
    usable = [offer.next_command is not None for offer in plan.offers.values()]
    # A plan that looks for the least ε may find another for each adversary.
    epsilons = {offer.epsilon for offer in plan.offers.values() if offer.next_command}
    offer = plan.offers[plan.adversary]
    return Advice(
        verdict=list(zip(plan.paragraphs, usable, strict=True)),
        privacy=_privacy(plan.brief.task, sorted(epsilons) or [plan.epsilon]),
        metric=METRIC_NAMES[plan.metric],
        setting=wording.plan_setting(plan),
        table=plan_summary(plan),
        to_use=[offer.use.name] if offer.next_command else [],
        notes=[],
        legend=wording.plan_legend(plan),
        next_step=wording.next_step(plan),
    )


def _unproved_privacy(audit: Audit) -> list[str]:
    return [
        f"That {'does not hold' if box.leaks else 'is not proved'} for {printable(box.name)}."
        for box in audit.findings
        if box.is_box
    ]


def _privacy(task: Task, epsilons: Sequence[float]) -> list[str]:
    said = [epsilon_meaning(epsilon) for epsilon in epsilons]
    if delta := vars(task).get("delta"):
        said.append(
            f"The exception: with a chance of δ = {delta:g}, a report gives its answer away."
        )
    return said


def by_group(grid: Grid) -> list[Grid]:
    """A table for each group of columns, as all of them side by side are too wide for a phone."""
    tables, start = [], 1
    for title, count in grid.groups:
        header, *rows = ([row[0], *row[start : start + count]] for row in (grid.header, *grid.rows))
        tables.append(Grid(header, rows, [(title, count)]))
        start += count
    return tables
