"""How a survey's results show themselves: as text, in a notebook, as a frame or a plot."""

import io
from html import escape

import numpy as np
import polars as pl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from rich.console import Console

from ..audits.survey import SurveyAudit
from ..audits.survey_plan import SurveyPlan
from ..core.text import printable
from ..protocols.surveys.answers import ByQuestion, Unproved
from . import answers, results
from .audit_plots import error_curves
from .drawing import short_labels, stacked
from .estimates import SEE_FRAME
from .page import render
from .plan_rounds import comparison
from .plots import house_style
from .results import _frame as _own_frame
from .sheet import as_html, as_text
from .survey_advice import advice_on_survey, against_users, print_advice
from .terminal import say

_DOTS_AN_INCH = 150
_TITLE_INCHES = 0.35


def _notices(found: ByQuestion, warning: str | None) -> list[str]:
    return [notice for notice in found.notices if notice != warning]


@results.text.register
def _text(found: ByQuestion) -> str:
    out = io.StringIO()
    console = Console(file=out, width=80, color_system=None, force_jupyter=False)
    answers.print_answers(console, found, SEE_FRAME)
    for notice in _notices(found, found.lazy_dict()["warning"]):
        say(console, notice)
    return out.getvalue().rstrip("\n")


@results.html.register
def _html(found: ByQuestion) -> str:
    def paragraph(text: str, tag: str = "span") -> str:
        return f"<p><{tag}>{escape(printable(text))}</{tag}></p>"

    result = found.lazy_dict()
    parts = [paragraph(result["warning"], "strong")] if result["warning"] else []
    for section in answers.sections(found, result, None, SEE_FRAME):
        parts += [paragraph(f"{section.name} ({section.about})", "u"), as_html(section.sheet)]
    parts.append(paragraph(" ".join(answers.notes(result) + _notices(found, result["warning"]))))
    # Without these classes, a notebook reads a name between dollar signs as TeX.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


@results.frame.register
def _frame(found: ByQuestion) -> pl.DataFrame:
    """The questions' own frames, one below the other. Labels of several types become text."""
    frames = [
        results.frame(question).select(pl.lit(name).alias("question"), pl.all())
        for name, question in found.questions.items()
    ]
    if len({frame.schema["label"] for frame in frames if "label" in frame.columns}) > 1:
        frames = [frame.with_columns(pl.col("^label$").cast(pl.String)) for frame in frames]
    return pl.concat(frames, how="diagonal_relaxed")


@results.figure.register
def _figure(found: ByQuestion) -> Figure:
    """The questions' own figures as pictures, as Matplotlib cannot put one figure in another."""
    with house_style():
        pictures = {}
        for name, question in found.questions.items():
            own = results.figure(question)
            own.set_dpi(_DOTS_AN_INCH)
            pixels, (width, height) = FigureCanvasAgg(own).print_to_buffer()  # type: ignore[no-untyped-call]
            pictures[name] = np.frombuffer(pixels, np.uint8).reshape(height, width, 4)
        heights = [len(picture) / _DOTS_AN_INCH + _TITLE_INCHES for picture in pictures.values()]
        inches = max(picture.shape[1] for picture in pictures.values()) / _DOTS_AN_INCH
        drawn = Figure((inches, sum(heights)), _DOTS_AN_INCH, layout="constrained")
        panels = drawn.subplots(len(heights), height_ratios=heights, squeeze=False)
        titles = short_labels(pictures, 50)
        for axes, (name, picture) in zip(panels.flat, pictures.items(), strict=True):
            axes.imshow(picture)
            axes.set_title(titles[name], fontweight="bold", parse_math=False)
            axes.set_axis_off()
    return drawn


@results.text.register
def _unproved_text(question: Unproved) -> str:
    return as_text(answers.unproved_sheet(question.lazy_dict()))


@results.html.register
def _unproved_html(question: Unproved) -> str:
    return as_html(answers.unproved_sheet(question.lazy_dict()))


@results.frame.register
def _unproved_frame(question: Unproved) -> pl.DataFrame:
    return _own_frame(*answers.own_records(question, question.lazy_dict()))


@results.figure.register
def _unproved_figure(question: Unproved) -> Figure:
    drawn = Figure((6, 0.6))
    drawn.text(0.5, 0.4, answers.unproved_sheet(question.lazy_dict()).conclusion, ha="center")
    return drawn


@results.text.register
def _advice_text(result: SurveyAudit | SurveyPlan) -> str:
    out = io.StringIO()
    print_advice(Console(file=out, width=80, color_system=None, force_jupyter=False), result)
    return out.getvalue().rstrip("\n")


@results.html.register
def _advice_html(result: SurveyAudit | SurveyPlan) -> str:
    rounds = comparison(result.rounds) if isinstance(result, SurveyPlan) else None
    return render("advice_notebook.html", advice=advice_on_survey(result), rounds=rounds)


@results.frame.register
def _audit_frame(audit: SurveyAudit) -> pl.DataFrame:
    return pl.concat(
        results.frame(question.audit).select(pl.lit(name).alias("question"), pl.all())
        for name, question in audit.questions.items()
    )


@results.frame.register
def _plan_frame(plan: SurveyPlan) -> pl.DataFrame:
    """The figures are against the adversary that the plan was asked for."""
    columns = {
        **dict.fromkeys(["question", "task", "protocol", "metric"], pl.String),
        **dict.fromkeys(["share", "tolerance", "certified_error"], pl.Float64),
        "users_needed": pl.Int64,
    }
    rows = [{"question": name, **own} for name, own in plan.to_dict()["questions"].items()]
    return pl.DataFrame(rows, schema=columns)


@results.figure.register
def _audit_figure(audit: SurveyAudit) -> Figure:
    drawn = stacked([error_curves(question.audit) for question in audit.questions.values()])
    titles = short_labels(audit.questions, 50)
    for part, name in zip(drawn.subfigs, audit.questions, strict=True):
        part.suptitle(titles[name], fontweight="bold", parse_math=False)
    return drawn


@results.figure.register
def _plan_figure(plan: SurveyPlan) -> Figure:
    return stacked([against_users(plan)])
