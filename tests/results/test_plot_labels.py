"""A plot's labels can be told apart: none overprint, and no two read the same."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from rich.cells import cell_len

import robust_ldp as rl
from robust_ldp.render import figures
from robust_ldp.render.document import Picture
from robust_ldp.render.figures import short_labels
from robust_ldp.results.tree import Display

URLS = [
    f"https://example.org/products/kitchen/and/garden/furniture/{end}" for end in ("sofa", "lamp")
]


def estimated(task, values, **settings):
    campaign = rl.Campaign.create(task, 3, **settings)
    return rl.estimate(campaign, campaign.randomize(values))


def check_ticks(figure):
    FigureCanvasAgg(figure).draw()
    axes = figure.axes[-1]
    low, high = axes.get_xlim()
    labels = [one for one in axes.get_xticklabels() if low <= one.get_position()[0] <= high]
    assert len(labels) >= 2
    for left, right in pairwise(labels):
        assert left.get_window_extent().x1 < right.get_window_extent().x0, (left, right)
    for label in labels:
        shown = float(label.get_text().replace(",", ""))
        assert shown == pytest.approx(label.get_position()[0], abs=(high - low) * 1e-6, rel=0)


@pytest.mark.parametrize(
    ("task", "ends", "settings"),
    [
        ("distribution", (0, 200_000), {}),
        ("distribution", (-1e9, 1e9), {}),
        ("distribution", (1_700_000_000, 1_700_000_900), {}),
        ("distribution", (1, 1e9), {"spacing": "log"}),
        ("distribution", (15, 90), {"spacing": "log"}),
        ("mean", (5_000_000, 5_000_002), {"labels": ["the number of steps"]}),
    ],
)
def test_a_pages_axis_has_true_labels_that_do_not_overprint(monkeypatch, task, ends, settings):
    found = estimated(task, np.linspace(*ends, 200), range=ends, **settings)
    drawn, draw = [], figures._draw
    monkeypatch.setattr(figures, "_draw", lambda *a: (drawn.append(a[0]), draw(*a)))
    figures.svg(*found.plots(Display()))
    check_ticks(*drawn)


def test_an_estimate_and_an_audit_tell_two_urls_apart():
    audit = rl.audit(URLS * 100, protocols=["hst"], trials=1)
    blocks = audit.document(Display(place="page")).blocks
    attacked = figures.figure([block.plot for block in blocks if isinstance(block, Picture)][1:])
    for figure in (estimated("histogram", URLS * 100, labels=URLS).plot(), attacked):
        rows = figure.axes[0].get_yticklabels()
        assert {text.get_text()[-4:] for text in rows} == {"sofa", "lamp"}


def test_a_surveys_plots_tell_two_questions_apart():
    questions = [{"name": url, "task": "binary"} for url in URLS]
    legend = rl.plan(questions=questions, epsilon=1, corrupt=0).plot().legends[0]
    assert [text.get_text()[-4:] for text in legend.texts[:2]] == ["sofa", "lamp"]
    found = estimated("survey", {url: [0, 1] * 50 for url in URLS}, questions=questions)
    assert [part.get_suptitle()[-4:] for part in found.plot().subfigs] == ["sofa", "lamp"]


PIECES = st.sampled_from(["a", "b", "/", " ", "…", "東京", "\n", "\\n", "x" * 20])


@given(st.lists(st.lists(PIECES, max_size=8).map("".join), max_size=12), st.integers(14, 40))
def test_short_labels_fit_and_differ(labels, width):
    short = short_labels(labels, width)
    assert len(set(short.values())) == len(set(labels))
    assert all(cell_len(text) <= width for text in short.values())


def test_a_label_that_needs_no_more_keeps_its_start():
    short = short_labels(["cat", "a label that is too long", *URLS], 14)
    assert list(short.values()) == ["cat", "a label that …", "https://e…sofa", "https://e…lamp"]
