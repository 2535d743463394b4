"""The pages of a survey: its estimate, its audit and its plan."""

from ..audits.advice import CASES
from ..audits.survey import SurveyAudit
from ..audits.survey_plan import SurveyPlan
from ..protocols.surveys.answers import ByQuestion
from . import answers, estimate_plots, privacy
from .advice import by_group
from .advice_tables import audit_details
from .audit_plots import error_curves
from .page import render
from .plan_rounds import comparison
from .survey_advice import advice_on_survey, against_users


def answers_page(found: ByQuestion, sources: list[str], top: int | None) -> str:
    result = found.lazy_dict()
    sections = answers.sections(found, result, top, None)
    return render(
        "answers.html",
        result=result,
        sections=sections,
        plots=[s.limits and estimate_plots.svg(s.result, s.limits, top) for s in sections],
        notes=answers.notes(result),
        sources=sources,
        notices=found.notices,
        privacy=privacy.epsilon_meaning(result["epsilon"]),
    )


def audit_page(audit: SurveyAudit, source: str, command: str) -> str:
    """`source` names the data, and `command` repeats the audit."""
    audits = {name: question.audit for name, question in audit.questions.items()}
    return render(
        "survey_audit.html",
        audit=audit,
        source=source,
        command=command,
        cases=CASES,
        advice=advice_on_survey(audit),
        curves={name: error_curves(own) for name, own in audits.items()},
        details={name: by_group(audit_details(own)) for name, own in audits.items()},
    )


def plan_page(plan: SurveyPlan) -> str:
    advice, drawing = advice_on_survey(plan), against_users(plan)
    return render(
        "survey_plan.html",
        plan=plan,
        rounds=comparison(plan.rounds),
        advice=advice,
        cases=CASES,
        against_users=drawing,
    )
