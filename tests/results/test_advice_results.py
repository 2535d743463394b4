"""Audits and plans as Python shows them."""

import io

import polars as pl
import pytest

import robust_ldp as rl

HOSTILE = ["<script>alert(1)</script>", "$\\x$\x1b[2J"]


@pytest.fixture(scope="module")
def audit():
    return rl.audit(HOSTILE * 5000, protocols=["hst", "oue"], trials=1)


@pytest.fixture(scope="module")
def plan():
    return rl.plan(domain_size=200, epsilon=2, corrupt=0.001)


@pytest.fixture(params=["audit", "plan"])
def result(request):
    return request.getfixturevalue(request.param)


def test_it_prints_its_verdict_then_a_table_then_the_command(result):
    *lines, command = str(result).splitlines()
    assert repr(result) == str(result)
    assert " ".join(" ".join(lines).split()).startswith(result.verdict)
    assert any(line.startswith("oue ") for line in lines)
    assert max(map(len, lines)) <= 80
    assert command == result.next_command.replace("\x1b", "\\x1b")


def test_a_notebook_gets_labels_as_text(audit):
    html = audit._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script" not in html
    assert "\x1b" not in html


def test_a_notebook_gets_a_table_and_a_plot(result):
    assert result._repr_html_().count('scope="row"') == len(result.to_frame())
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    result.plot().savefig(io.BytesIO(), format="svg")


def test_an_audits_frame_keeps_measured_and_proved_apart(audit):
    frame = audit.to_frame()
    assert set(frame.dtypes[2:]) == {pl.Float64}
    for row, protocol in zip(frame.to_dicts(), audit.to_dict()["protocols"], strict=True):
        assert row["protocol"] == protocol["name"]
        for adversary, bound in protocol["certificates"].items():
            assert row[f"certified_{adversary}"] == bound
            assert row[f"error_{adversary}"] == protocol["errors"][adversary]


def test_a_plans_frame_has_the_figures_of_its_json(plan):
    for row, protocol in zip(plan.to_frame().to_dicts(), plan.to_dict()["protocols"], strict=True):
        assert row.pop("protocol") == protocol["name"]
        assert row.items() <= protocol.items()


def test_a_plans_curves_pass_through_its_certificates(plan):
    offer = plan.offers["adaptive"]
    for axes, planned in zip(plan.plot().axes, (plan.users, plan.epsilon), strict=True):
        curves = {line.get_label(): dict(line.get_xydata().tolist()) for line in axes.lines}
        assert curves["hst-tuned, adaptive"][planned] == offer.use.bound
        assert curves["oue (usual), adaptive"][planned] == offer.usual.bound
        assert curves["hst-tuned, oblivious"][planned] < offer.use.bound
        assert curves["tolerance"][0] == plan.tolerance


def test_a_hopeless_plan_plots_the_way_out_that_its_verdict_names():
    plan = rl.plan(domain_size=50, epsilon=0.5, corrupt=0.1)
    assert plan.next_command is None
    curves = {line.get_label(): line.get_ydata() for line in plan.plot().axes[1].lines}
    bounds = curves["best campaign, adaptive"]
    assert "ε = " in plan.paragraphs[1]
    assert bounds[0] > plan.tolerance > bounds[-1]
