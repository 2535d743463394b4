"""What `robust-ldp estimate` shows: its table, its CSV and its page."""

import csv
import io
import json
from pathlib import Path

import devices
import numpy as np
import polars as pl
import pytest

import robust_ldp as rl

browser, page = devices.browser, devices.page

LONG = "https://example.org/" + "W" * 80
MANY = {"domain_size": 50}
SKEWED = [40] * 12_000 + [7] * 6000 + [23] * 2000
PAGES = {
    "histogram": ("histogram", MANY, SKEWED),
    "long labels": ("histogram", {"labels": [LONG, "猫" * 30, "<b>"]}, [LONG] * 9000),
    "vacuous": ("histogram", MANY, [3] * 12),
    "binary": ("binary", {"delta": 0.01}, [0, 0, 1] * 3000),
    "mean": ("mean", {"labels": ["age"], "range": (0, 120)}, [35] * 9000),
    "means": (
        "mean",
        {"labels": ["revenue", "rate"], "range": [(-1e12, 1e12), (0, 1)]},
        [[-5e11, 0.2]] * 9000,
    ),
    "uniformity": ("uniformity", {"domain_size": 4}, [0, 1, 2, 3] * 3000),
    "strings": ("heavy-hitters", {"max_bytes": 3}, ["cat", "dog", "dog"] * 20_000),
}


@pytest.fixture
def estimate(cli):
    def run(task, settings, values, *options):
        campaign = rl.Campaign.create(task, 4.0, **settings)
        campaign.save("c.json")
        reports = campaign.randomize(values)
        pl.DataFrame({"user": reports.users, "message": reports.messages}).write_csv("r.csv")
        done = cli("estimate", "c.json", "r.csv", "--confidence", "0.999999", *options)
        Path("c.json").unlink()
        return done

    return run


def first_column(table):
    return [line.split()[0] for line in table.splitlines()[1:] if line]


def test_a_large_domain_is_shown_by_size(estimate):
    table = estimate("histogram", MANY, SKEWED).stdout
    rows = [line.split() for line in table.splitlines()[1:21]]
    assert [row[0] for row in rows[:3]] == ["40", "7", "23"]
    assert [row[-1] == "*" for row in rows] == [False] * 3 + [True] * 17
    assert all(0 <= float(cell) <= 1 for row in rows for cell in row[1:4])
    assert "30 hidden" in table


def test_top_cuts_the_table_page_and_csv_but_not_the_json(estimate):
    case = ("histogram", MANY, SKEWED, "--top", 2)
    table = estimate(*case, "--html", "page.html").stdout
    assert first_column(table)[:3] == ["40", "7", "Showing"]
    html = Path("page.html").read_text("utf-8")
    assert (html.count('<th scope="row">'), "48 hidden" in html) == (2, True)
    as_csv = estimate(*case, "--csv")
    assert [row[0] for row in csv.reader(io.StringIO(as_csv.stdout))] == ["label", "40", "7"]
    assert "48 hidden" in as_csv.stderr
    assert len(json.loads(estimate(*case, "--json").stdout)["items"]) == 50


def test_the_csv_keeps_the_domains_order_and_raw_values(estimate):
    rows = list(csv.DictReader(io.StringIO(estimate("histogram", MANY, SKEWED, "--csv").stdout)))
    assert [int(row["label"]) for row in rows] == list(range(50))
    assert min(float(row["lower"]) for row in rows) < 0


def test_top_must_be_positive(estimate):
    refused = estimate("binary", {}, [0], "--top", 0)
    assert (refused.returncode != 0, "--top" in refused.stderr) == (True, True)


@pytest.mark.parametrize(
    "case",
    [
        PAGES["vacuous"],
        ("binary", {}, [1] * 5),
        ("mean", {"domain_size": 1, "range": (0, 120)}, [35] * 5),
        ("heavy-hitters", {"max_bytes": 8}, ["cat"] * 20),
    ],
    ids=lambda case: case[0],
)
def test_a_vacuous_bound_is_neither_green_nor_proved(estimate, case):
    shown = estimate(*case, "--html", "page.html").stdout + Path("page.html").read_text("utf-8")
    assert "too wide to be of use" in shown
    assert [claim for claim in ("Proved", "Certified", "verdict good") if claim in shown] == []


def test_no_skew_does_not_read_as_proof(estimate):
    done = estimate(*PAGES["uniformity"], "--csv", "--html", "page.html")
    header, row = csv.reader(io.StringIO(done.stdout))
    assert (header[:3], row[0]) == (["uniform", "statistic", "threshold"], "True")
    assert "does not prove uniformity" in row[3]
    assert "verdict good" not in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize("name", PAGES)
def test_the_page_fits_a_phone(estimate, page, name):
    assert estimate(*PAGES[name], "--html", "page.html").returncode == 0
    page.set_viewport_size({"width": 390, "height": 800})
    page.set_content(Path("page.html").read_text("utf-8"))
    edges = "[...document.querySelectorAll('main *')].map(e => e.getBoundingClientRect().right)"
    assert np.max(page.evaluate(edges)) <= 390
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    # The plot's text is 13 pixels high at its natural size.
    assert page.evaluate("[...document.images].map(i => i.width / i.naturalWidth)")[0] > 0.8
    said = page.inner_text("main")
    assert "54.6 times as likely" in said  # e⁴
    assert ("gives its answer away" in said) == (name == "binary")
    assert page.locator(".good").count() == (name not in ("vacuous", "uniformity"))


BROKEN_NUMBERS = """[...document.querySelectorAll('td')].filter(cell => {
    const text = document.createRange();
    text.selectNodeContents(cell);
    return /[0-9]/.test(cell.textContent) && text.getClientRects().length > 1;
}).map(cell => cell.textContent)"""


@pytest.mark.parametrize(("survey", "top"), [(True, 200_000), (False, 10**14)])
def test_a_number_never_breaks_on_a_phone(estimate, page, survey, top):
    task, settings, values = "distribution", {"range": (0, top)}, [top / 50, top] * 2000
    if survey:
        questions = [{"name": "q", "task": task, **settings}]
        task, settings, values = "survey", {"questions": questions}, {"q": values}
    estimate(task, settings, values, "--quantile", 0.95, "--quantile", 0.3, "--html", "page.html")
    page.set_viewport_size({"width": 390, "height": 800})
    page.set_content(Path("page.html").read_text("utf-8"))
    assert "may be higher" in page.inner_text("table")
    assert page.evaluate(BROKEN_NUMBERS) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
