"""The ways in which a result shows itself. Each type of result registers its own."""

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import singledispatch
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from ..attacks.game import Outcome
from ..protocols.shared.summary import Summarised
from . import estimate_plots, estimates, outcomes
from .sheet import Sheet, as_html, as_text


@singledispatch
def text(result: object) -> str:
    """A short table, for `str` and `repr`."""
    return object.__repr__(result)


@singledispatch
def html(result: object) -> str:
    """A fragment for a notebook, in which all of a user's text is escaped."""
    raise TypeError(f"a {type(result).__name__} has no HTML.")


@singledispatch
def frame(result: object) -> pl.DataFrame:
    raise TypeError(f"a {type(result).__name__} has no table.")


@singledispatch
def figure(result: object) -> Figure:
    raise TypeError(f"a {type(result).__name__} has nothing to draw.")


class NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has set up its backend."""

    def _repr_png_(self) -> bytes:
        out = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            self.savefig(out, format="png")
        return out.getvalue()


def plot(result: object) -> Figure:
    """The result's `figure`, made to show in a notebook."""
    drawn = figure(result)
    drawn.__class__ = NotebookFigure
    return drawn


def _sheet(result: Summarised | Outcome) -> Sheet:
    if isinstance(result, Outcome):
        return outcomes.sheet(result.to_dict(), result.estimate.limits)
    sheet = estimates.short_sheet(result.lazy_dict(), result.limits, estimates.SEE_FRAME)
    notices = [notice for notice in result.notices if notice != sheet.warning]
    return replace(sheet, notes=[*sheet.notes, *notices])


@text.register
def _estimate_text(result: Summarised | Outcome) -> str:
    return as_text(_sheet(result))


@html.register
def _estimate_html(result: Summarised | Outcome) -> str:
    return as_html(_sheet(result))


@frame.register
def _estimate_frame(result: Summarised) -> pl.DataFrame:
    return _frame(*estimates.records(result.to_dict()))


@frame.register
def _outcome_frame(result: Outcome) -> pl.DataFrame:
    return _frame(*estimates.records(outcomes.with_truth(result.to_dict()), truth=True))


@figure.register
def _estimate_figure(result: Summarised) -> Figure:
    return estimate_plots.figure(result.lazy_dict(), result.limits)


@figure.register
def _outcome_figure(result: Outcome) -> Figure:
    return estimate_plots.figure(outcomes.with_truth(result.to_dict()), result.estimate.limits)


def _frame(keys: Sequence[str], records: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    kinds = {"uniform": pl.Boolean, "meaning": pl.String}
    columns = []
    for key in keys:
        cells = [record[key] for record in records]
        if key == "label":
            columns.append(_labels(cells))
        else:
            columns.append(pl.Series(key, cells, kinds.get(key, pl.Float64)))
    return pl.DataFrame(columns)


def _labels(labels: list[Any]) -> pl.Series:
    """A column has one type, so labels of several types become text."""
    if len(set(map(type, labels))) == 1:
        return pl.Series("label", labels)
    return pl.Series("label", [str(label) for label in labels], pl.String)
