"""`robust-ldp randomize`."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.checks import InputError
from ..device.kinds.surveys.questionnaire import Questionnaire
from . import common
from .common import option


def randomize(
    campaign: common.Campaign,
    file: Annotated[list[Path], typer.Argument(metavar="FILE...", help=common.FILE_HELP)],
    output: Annotated[Path, option("REPORTS", "The Parquet report file to write.")],
    column: common.Column = None,
    count_column: common.CountColumn = None,
    no_header: common.NoHeader = False,
    encoding: common.Encoding = None,
    decimal: common.Decimal = None,
    first_user: Annotated[
        int, common.count("K", "The first row's slot. Files must not overlap.")
    ] = 0,
) -> None:
    """Turn data files into a report file, with secure coins.

    Each run spends ε again, so run it once for each user's value.
    """
    from ..device.campaign import Campaign
    from ..estimation.batch import in_campaign_order, randomize_rows
    from ..estimation.report_files import stream_reports
    from ..tables.read import read_rows
    from ..tables.table import Query

    common.check_output(output, campaign, *file)
    if output.suffix.lower() in (".csv", ".tsv", ".txt"):
        raise InputError(f"a report file is Parquet. Name it {output.with_suffix('.parquet')}.")
    replaces = output.exists()
    loaded = Campaign.load(campaign)
    notices: list[str] = []
    if isinstance(loaded.question, Questionnaire):
        common.refuse_for_questions(column=column, no_header=no_header)
        parts = loaded.question.parts
        query = Query.of_survey(parts, count_column, encoding=encoding, decimal=decimal)
    else:
        if not column and not no_header:
            column = list(loaded.question.columns)
        columns = in_campaign_order(column or [], loaded.question.columns)
        query = Query(loaded.task.reads, columns, count_column, no_header, encoding, decimal)
    blocks = read_rows(file, query, notices)
    messages = randomize_rows(loaded, blocks, first_user, count_column is not None, notices)
    written = stream_reports(output, loaded, first_user, messages)
    common.notice(*notices)
    if replaces:
        common.notice("This replaced a file. If both are seen, the same users spend ε twice.")
    following = first_user + written
    common.notice(f"Wrote {written:,} reports to {output}. The next --first-user is {following}.")
