"""Workbooks of three kinds, written by openpyxl, XlsxWriter and xlwt, or as plain XML."""

import datetime
import io
import itertools
import zipfile
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

import openpyxl
import xlsxwriter
import xlwt
from openpyxl.utils.cell import range_boundaries

from robust_ldp.tables.workbooks.read import sheets

FORMULA, ERROR = "=1+1", "#DIV/0!"


@dataclass
class Styled:
    value: float
    format: str
    shown: str


@dataclass
class Page:
    rows: list
    merges: list = field(default_factory=list)
    title: str = "Data"
    hidden: bool = False

    def cells(self):
        for r, row in enumerate(self.rows):
            yield from ((r, c, value) for c, value in enumerate(row) if value is not None)

    def spans(self):
        """Top, bottom, left and right, counted from 0."""
        corners = map(range_boundaries, self.merges)
        return [(top - 1, end - 1, left - 1, right - 1) for left, top, right, end in corners]


def saved(book):
    book.save(out := io.BytesIO())
    return out.getvalue()


def zipped(members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def edited(data, old, new):
    members = unzipped(data)
    assert any(old in text for text in members.values())
    return zipped({name: text.replace(old, new) for name, text in members.items()})


def xlsx(*pages):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for page in pages:
        sheet = book.create_sheet(page.title)
        sheet.sheet_state = "hidden" if page.hidden else "visible"
        for r, c, value in page.cells():
            if isinstance(value, Styled):
                sheet.cell(r + 1, c + 1, value.value).number_format = value.format
            else:
                sheet.cell(r + 1, c + 1, value)
        for merge in page.merges:
            sheet.merge_cells(merge)
    return saved(book)


def xlsx_as_excel(*pages):
    """XlsxWriter shares its strings, and escapes characters in them, as Excel does."""
    with xlsxwriter.Workbook(out := io.BytesIO(), {"in_memory": True}) as book:
        day = book.add_format({"num_format": "yyyy-mm-dd"})
        for page in pages:
            sheet = book.add_worksheet(page.title)
            for r, c, value in page.cells():
                sheet.write(r, c, value, day if isinstance(value, datetime.datetime) else None)
    return out.getvalue()


def xls(*pages):
    dates = {datetime.datetime: "yyyy-mm-dd", datetime.time: "hh:mm"}
    book = xlwt.Workbook()
    for page in pages:
        sheet = book.add_sheet(page.title)
        sheet.visibility = int(page.hidden)
        for r, c, value in page.cells():
            if isinstance(value, Styled):
                sheet.write(r, c, value.value, xlwt.easyxf(num_format_str=value.format))
            elif type(value) in dates:
                sheet.write(r, c, value, xlwt.easyxf(num_format_str=dates[type(value)]))
            elif value == FORMULA:
                sheet.write(r, c, xlwt.Formula(value[1:]))
            elif value == ERROR:
                sheet.row(r).set_cell_error(c, value)
            else:
                sheet.write(r, c, value)
        sheet.merged_ranges.extend(page.spans())
    return saved(book)


def ods_cell(value):
    """A cell's attributes and what it shows."""
    kind = "office:value-type"
    match value:
        case None:
            return "", None
        case Styled():
            return f'{kind}="float" office:value="{value.value}"', value.shown
        case bool():
            return f'{kind}="boolean" office:boolean-value="{str(value).lower()}"', "WAHR"
        case int() | float():
            return f'{kind}="float" office:value="{value}"', str(value)
        case datetime.datetime():
            return f'{kind}="date" office:date-value="{value.isoformat()}"', f"{value:%d.%m.%y}"
        case datetime.time():
            return f'{kind}="time" office:time-value="{value:PT%HH%MM%SS}"', f"{value:%H:%M}"
    if value == FORMULA:
        return f'table:formula="of:{value}"', None
    if value == ERROR:
        return f'table:formula="of:=1/0" {kind}="string" office:string-value=""', value
    return f'{kind}="string"', escape(value)


def ods(*pages):
    tables = ""
    for page in pages:
        spans = {
            (top, left): f'table:number-rows-spanned="{bottom - top + 1}" '
            f'table:number-columns-spanned="{right - left + 1}"'
            for top, bottom, left, right in page.spans()
        }
        style = "hidden" if page.hidden else "shown"
        tables += f'<table:table table:name="{page.title}" table:style-name="{style}">'
        for r, row in enumerate(page.rows):
            tables += "<table:table-row>"
            for c, value in enumerate(row):
                attributes, shown = ods_cell(value)
                covered = (r, c) not in spans and any(
                    top <= r <= bottom and left <= c <= right
                    for top, bottom, left, right in page.spans()
                )
                tag = "table:covered-table-cell" if covered else "table:table-cell"
                text = "" if shown is None else f"<text:p>{shown}</text:p>"
                tables += f"<{tag} {attributes} {spans.get((r, c), '')}>{text}</{tag}>"
            tables += "</table:table-row>"
        tables += "</table:table>"
    return ods_of(tables)


def ods_as_calc(page):
    """LibreOffice writes a run of equal cells or rows once, with its length."""

    def cell(value, times):
        attributes, shown = ods_cell(value)
        text = "" if shown is None else f"<text:p>{shown}</text:p>"
        repeats = f'table:number-columns-repeated="{times}"'
        return f"<table:table-cell {attributes} {repeats}>{text}</table:table-cell>"

    def runs(items):
        return [(item, len(list(run))) for (item, _), run in itertools.groupby(items, typed)]

    def typed(item):
        return item, type(item)  # True equals 1

    rows = ["".join(cell(*run) for run in runs(row or [None])) for row in page.rows]
    return ods_rows(*runs(rows))


def ods_of(tables):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "style", "table", "text")
    )
    styles = "".join(
        f'<style:style style:name="{name}" style:family="table">'
        f'<style:table-properties table:display="{display}"/></style:style>'
        for name, display in (("shown", "true"), ("hidden", "false"))
    )
    content = (
        f"<office:document-content {spaces}>"
        f"<office:automatic-styles>{styles}</office:automatic-styles>"
        f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
        "</office:document-content>"
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "content.xml": content,
            "META-INF/manifest.xml": "<manifest/>",
        }
    )


def ods_rows(*rows):
    """Each row is the XML of its cells, and the number of times that it is repeated."""
    xml = "".join(
        f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'
        for cells, times in rows
    )
    return ods_of(f'<table:table table:name="Data">{xml}</table:table>')


def ods_text(text, times=1):
    return (
        f'<table:table-cell table:number-columns-repeated="{times}" office:value-type="string">'
        f"<text:p>{text}</text:p></table:table-cell>"
    )


def formulas(*results):
    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for row, result in enumerate(results):
            sheet.write_formula(row, 0, "=Z9", None, result)
    return out.getvalue()


def grid(data, value_columns=()):
    [(_, cells, _)] = sheets(data, "book", value_columns)
    return [list(row) for row in cells.rows()]
