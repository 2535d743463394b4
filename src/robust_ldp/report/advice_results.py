"""How audits and plans show themselves in Python: as text, in a notebook, as a frame or a plot."""

import io

import polars as pl
from matplotlib.figure import Figure
from rich.console import Console

from ..audits.plan import Plan
from ..audits.result import Audit
from ..core.text import printable
from ..protocols.shared.threat import ADVERSARIES
from . import audit_plots, plan_plots, results
from .advice import advice_on
from .drawing import stacked
from .page import render
from .plan_rounds import comparison, print_rounds
from .terminal import say, table


@results.text.register
def _text(result: Audit | Plan) -> str:
    advice, out = advice_on(result), io.StringIO()
    console = Console(file=out, width=80, color_system=None, force_jupyter=False)
    for paragraph, _ in advice.verdict:
        say(console, paragraph)
        console.print()
    say(console, f"{advice.metric}: {advice.setting}")
    grid = advice.table
    table(console, grid.header, grid.rows, grid.groups, left=grid.left)
    for note in advice.notes:
        say(console, note)
    if isinstance(result, Plan) and result.rounds:
        print_rounds(console, result.rounds)
    elif advice.next_step:
        sentence, command = advice.next_step
        console.print()
        say(console, sentence)
        out.write(printable(command))
    return out.getvalue().rstrip("\n")


@results.html.register
def _html(result: Audit | Plan) -> str:
    rounds = comparison(result.rounds) if isinstance(result, Plan) else None
    return render("advice_notebook.html", advice=advice_on(result), rounds=rounds)


@results.frame.register
def _audit_frame(audit: Audit) -> pl.DataFrame:
    """`error_*` is measured, by attack. `certified_*` is proved, by adversary, or null."""
    rows = [
        {
            "protocol": finding.name,
            "collectable": finding.collectable,
            **{f"error_{attack}": error for attack, error in finding.errors.items()},
            **{f"certified_{name}": finding.certificates.get(name) for name in ADVERSARIES},
            **{f"breakdown_{name}": finding.breakdown[name] for name in ADVERSARIES},
        }
        for finding in audit.findings
    ]
    figures = dict.fromkeys(list(rows[0])[2:], pl.Float64)
    return pl.DataFrame(rows, schema_overrides=figures)


@results.frame.register
def _plan_frame(plan: Plan) -> pl.DataFrame:
    """The certificates are against the adversary that the plan was asked for."""
    columns = {
        "protocol": pl.String,
        "collectable": pl.Boolean,
        "buckets": pl.Int64,
        "expected_error": pl.Float64,
        "certified_error": pl.Float64,
        "certified_share": pl.Float64,
        "users_needed": pl.Int64,
    }
    rows = [{"protocol": forecast.name, **vars(forecast)} for forecast in plan.forecasts]
    return pl.DataFrame(rows, schema=columns)


@results.figure.register
def _audit_figure(audit: Audit) -> Figure:
    return stacked([audit_plots.error_curves(audit)])


@results.figure.register
def _plan_figure(plan: Plan) -> Figure:
    return stacked([plan_plots.against_users(plan), plan_plots.against_epsilon(plan)])
