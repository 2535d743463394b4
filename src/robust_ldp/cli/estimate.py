"""`robust-ldp estimate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core.checks import InputError, whole
from ..protocols.shared.domain import MAX_ITEMS
from ..store.addresses import is_postgres, shown
from . import common

if TYPE_CHECKING:
    from ..estimation.series import Series


@common.offers_task_options("estimate")
def estimate(
    campaign: common.Campaign,
    reports: Annotated[
        list[str],
        typer.Argument(
            metavar="REPORTS",
            help="Report files, folders, or a collector's database: a file or postgresql://…",
        ),
    ],
    corrupt: common.Corrupt = "0",
    adversary: common.Adversary = "adaptive",
    unused: Annotated[
        int | None,
        common.count("K", "Slots that were dealt and sent nothing. A database knows them."),
    ] = None,
    confidence: common.Confidence = 0.95,
    top: Annotated[
        int | None, common.count("K", "Show only the K largest in the table, page and CSV.")
    ] = None,
    round: Annotated[
        list[str] | None,
        common.option("R", "One round in full: a number, a tag, or closed for the latest."),
    ] = None,
    last: Annotated[int | None, common.count("K", "Show only the last K rounds.")] = None,
    encoding: common.Encoding = None,
    decimal: common.Decimal = None,
    scheduler: common.Scheduler = None,
    html: common.Html = None,
    json: common.Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV in place of the table.")] = False,
    **options: Any,
) -> None:
    """Estimate from reports, with intervals that allow for forgers."""
    from rich.console import Console

    from ..estimation import collection, estimating
    from ..estimation.series import Series
    from ..report import answers, estimates
    from ..report.sheet import print_sheet

    if json and csv:
        raise InputError("--json and --csv both print to standard output. Pick one.")
    if round and len(set(round)) > 1:
        raise InputError("--round shows one round. For several, leave it out or use --last.")
    if top is not None:
        whole("--top", top, 1, MAX_ITEMS)
    common.check_output(html, campaign, *(Path(r) for r in reports if not is_postgres(r)))
    found = estimating.estimate(
        campaign,
        reports,
        corrupt=common.read_corrupt(corrupt),
        confidence=confidence,
        adversary=adversary,
        unused=unused,
        scheduler=scheduler,
        encoding=encoding,
        decimal=decimal,
        round=round[0] if round else None,
        last=last,
        **common.task_options("estimate", options),
    )
    sources = [shown(source) if is_postgres(source) else source for source in reports]
    quantiles = bool(options.get("quantile"))
    if isinstance(found, Series):
        _show_series(found, json, csv, top, quantiles)
        if html:
            from ..report.series_results import series_page

            common.write_page(html, series_page(found, sources, top))
        return
    result = found.lazy_dict()
    if "round" in result:
        state = "is closed, so this is final" if result["final"] else "is not closed yet"
        common.notice(f"Round {result['round']} {state}.")
    for text in found.notices + (answers.csv_notices(found) if csv else []):
        if json or csv or text != result["warning"]:  # the table opens with that one
            common.notice(text)
    if json:
        common.print_json(result)
    elif isinstance(found, collection.SurveyCollection):
        if csv:
            _as_utf8()
            for text in answers.write_csv(sys.stdout, found, top, quantiles):
                common.notice(text)
        else:
            answers.print_answers(Console(), found, "Use --top to show more.", top)
    elif csv:
        _as_utf8()
        top = None if "quantiles" in result else top  # a CDF has no largest entries
        estimates.write_csv(sys.stdout, result, top, quantiles)
        if top is not None and top < len(result["items"]):
            common.notice(estimates.hidden(top, len(result["items"])))
    else:
        advice = "Use --top to show more."
        print_sheet(Console(), estimates.short_sheet(result, found.limits, advice, top))
    if html and isinstance(found, collection.SurveyCollection):
        from ..report.survey_pages import answers_page

        common.write_page(html, answers_page(found, sources, top))
    elif html:
        from ..report.page import estimate_page

        common.write_page(html, estimate_page(found, sources, top, found.delta))


def _show_series(found: "Series", json: bool, csv: bool, top: int | None, quantiles: bool) -> None:
    from rich.console import Console

    from ..report import answers, series

    result = found.lazy_dict()
    for text in found.notices:
        if json or csv or text not in series.warnings(result):  # the table opens with those
            common.notice(text)
    if json:
        common.print_json(result)
    elif csv:
        about = (text for one in found.rounds.values() for text in answers.csv_notices(one))
        for text in (*series.problems(result), *dict.fromkeys(about)):
            common.notice(text)
        _as_utf8()
        series.write_csv(sys.stdout, found, top, quantiles)
    else:
        series.print_series(Console(), found, top)


def _as_utf8() -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, no label is lost
