"""An audit's and a plan's tables as text, for the terminal, the page and a notebook alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..audits.plan import Plan
from ..audits.result import Audit
from ..core.text import ceiling, figure, percent
from ..protocols.shared.threat import ADVERSARIES
from . import wording

SHORT_CASES = {"oblivious": "slots dealt", "adaptive": "slots chosen"}


@dataclass(frozen=True)
class Grid:
    """`groups` are headings over runs of columns after the first. `left` columns hold words."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    groups: Sequence[tuple[str, int]] = ()
    left: int = 1


def audit_summary(audit: Audit) -> Grid:
    """Each adversary's strongest attack, beside the certificate that covers it."""
    rows = []
    for finding in audit.findings:
        row = [finding.name, finding.spelt_out, figure(finding.errors["none"])]
        for adversary in ADVERSARIES:
            row += [figure(finding.error(adversary)), _proved(finding.certificates.get(adversary))]
        rows.append(row)
    header = ["protocol", "", "honest", "attack", "proved", "attack", "proved"]
    groups = [("", 1), ("", 1), *((SHORT_CASES[a], 2) for a in ADVERSARIES)]
    if all(row[4] == row[6] == _proved(None) for row in rows):
        header, rows = [*header[:4], header[5]], [[*row[:4], row[5]] for row in rows]
        groups = [(title, 1) for title, _ in groups]
    return Grid(header, rows, groups, left=2)


def audit_details(audit: Audit) -> Grid:
    attacks = list(audit.findings[0].errors)
    rows = [
        [f.name, *map(figure, f.errors.values()), *map(wording.breakdown, f.breakdown.values())]
        for f in audit.findings
    ]
    groups = [(f"measured {wording.metric(audit)}, by attack", len(attacks)), ("breakdown", 2)]
    return Grid(["protocol", *attacks, "dealt", "chosen"], rows, groups)


def plan_summary(plan: Plan) -> Grid:
    rows = [
        [f.name, f.spelt_out, figure(f.expected_error), ceiling(f.certified_error)]
        for f in plan.forecasts
    ]
    return Grid(["protocol", "", "honest", f"proved, {SHORT_CASES[plan.adversary]}"], rows, left=2)


def plan_details(plan: Plan) -> Grid:
    rows = [
        [
            f.name,
            "yes" if f.collectable else "no",
            "never" if f.certified_share is None else percent(f.certified_share),
            "never" if f.users_needed is None else f"{f.users_needed:,}",
        ]
        for f in plan.forecasts
    ]
    header = ["protocol", "a campaign runs it", "up to forgers", "from users"]
    return Grid(header, rows, [("", 1), (f"proved within {plan.tolerance:,g}", 2)])


def _proved(bound: float | None) -> str:
    return "nothing" if bound is None else ceiling(bound)
