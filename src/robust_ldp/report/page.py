"""One self-contained HTML page. Every value in it is escaped, and it runs no script."""

import base64
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..audits.advice import CASES
from ..audits.plan import Plan
from ..audits.result import Audit
from ..core import text as _text
from ..protocols.shared.summary import Summarised
from . import audit_plots, estimate_plots, estimate_wording, estimates, plan_plots, privacy, wording
from .advice import advice_on, by_group
from .advice_tables import audit_details, plan_details
from .plan_rounds import comparison


def render(template: str, **values: Any) -> str:
    pages = Environment(
        loader=PackageLoader("robust_ldp.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"figure": _text.figure, "printable": _text.printable, "image": _image}
    pages.filters["round_title"] = estimate_wording.round_title
    return pages.get_template(template).render(
        version=version("robust-ldp"), wording=wording, text=_text, **values
    )


def _image(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def audit_page(audit: Audit, source: str, command: str) -> str:
    """`source` names the data, and `command` repeats the audit."""
    words = wording.words(audit.task)
    return render(
        "audit.html",
        audit=audit,
        source=source,
        command=command,
        words=words,
        cases=CASES,
        advice=advice_on(audit),
        details=by_group(audit_details(audit)),
        pictured=audit_plots.pictured(audit),
        curves=audit_plots.error_curves(audit),
        attacked=audit_plots.attacked_estimates(audit)
        if words.subject
        else audit_plots.attacked_statistics(audit),
    )


def plan_page(plan: Plan) -> str:
    return render(
        "plan.html",
        plan=plan,
        rounds=comparison(plan.rounds),
        advice=advice_on(plan),
        details=plan_details(plan),
        cases=CASES,
        against_users=plan_plots.against_users(plan),
        against_epsilon=plan_plots.against_epsilon(plan),
    )


def estimate_page(found: Summarised, sources: list[str], top: int | None, delta: float) -> str:
    result, limits = found.lazy_dict(), found.limits
    sheet = estimates.sheet(result, limits, top)
    return render(
        "estimate.html",
        result=result,
        sheet=sheet,
        sources=sources,
        notices=found.notices,
        privacy=privacy.epsilon_meaning(result["epsilon"]),
        delta=delta,
        plot=estimate_plots.svg(result, limits, top),
    )
