"""Regenerate docs/paper.md from its table of results on, with the plots. It takes a few minutes."""

import io
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter
from scipy import stats

import robust_ldp as rl
from robust_ldp.core.bounds.lower import leaky, least_epsilon
from robust_ldp.core.threads import thread_map
from robust_ldp.protocols.shared.possible import NORMS
from robust_ldp.render.figures import canvas
from robust_ldp.render.plot import BLUE, GREY, INK, RED

DOCS = Path(__file__).parent.parent / "docs"
TRIALS = 5


@dataclass(frozen=True)
class Point:
    share: float = 0.02
    epsilon: float = 0.5
    d: int = 16
    n: int = 256_000


USUAL = Point()


@dataclass(frozen=True)
class Row:
    key: str
    title: str
    kind: type
    name: str
    options: dict
    adversary: str
    paper: str
    base: Point = USUAL


ROWS = [
    Row(
        "l1", "ℓ1/ℓ1: frequencies", rl.Histogram, "hst", {"metric": "l1"}, "adaptive", "1, −1, 0.5"
    ),
    Row(
        "testing",
        "ℓ1/ℓ1: uniformity testing",
        rl.UniformityTest,
        "raptor",
        {"task": "uniformity"},
        "adaptive",
        "1, −1, 0.5",
        Point(share=0.003, n=1_024_000),
    ),
    Row(
        "linf", "ℓ1/ℓ∞: histograms", rl.Histogram, "hst", {"metric": "linf"}, "adaptive", "1, −1, 0"
    ),
    Row(
        "queries",
        "ℓ∞/ℓ∞: statistical queries",
        rl.LinfMean,
        "est-inf",
        {"task": "mean"},
        "oblivious",
        "1, −1, 0",
    ),
    Row(
        "l2",
        "ℓ2/ℓ2: gradients",
        rl.L2Mean,
        "est2",
        {"task": "mean", "norm": "l2"},
        "adaptive",
        "1, −1, 0",
    ),
]
SWEEPS = {"share": "m/n", "epsilon": "ε", "d": "d"}
FACTORS = (0.5, 1, 2, 4)


def error_and_shift(row, point, seed):
    """The attack's error, and how far it moved the result from the same reports left honest."""
    protocol = row.kind(point.d, point.epsilon)
    if row.kind is rl.UniformityTest:
        hidden, unseen = (largest_miss(protocol, point, s, seed) for s in (point.share, 0))
        return hidden, hidden - unseen
    values = np.zeros((point.n, point.d)) if "task" in row.options else np.arange(point.n) % point.d
    options = {"seed": seed, "metric": row.options.get("metric"), "adversary": row.adversary}
    honest, attacked = (
        rl.play(protocol, values, a, point.share, **options) for a in ("none", row.adversary)
    )
    order = NORMS[options["metric"] or protocol.metric]
    return attacked.error(), np.linalg.norm(attacked.estimate.value - honest.estimate.value, order)


def largest_miss(test, point, share, seed):
    """The ℓ1 distance from uniform at which the verdict turns, by bisection."""
    draws, low, high = np.random.default_rng(seed).random(point.n), 0.0, 1.0
    pairs = 2 * (np.arange(point.n) % (point.d // 2))
    for _ in range(8):
        middle = (low + high) / 2
        values = pairs + (draws < (1 + middle) / 2)
        missed = rl.play(test, values, corrupt=share, metric="miss", seed=seed).estimate.uniform
        low, high = (middle, high) if missed else (low, middle)
    return (low + high) / 2


def measure(row, point):
    error, shift = np.median(
        list(thread_map(lambda s: error_and_shift(row, point, s), range(TRIALS))), axis=0
    )
    planned = rl.plan(
        users=point.n,
        domain_size=point.d,
        epsilon=point.epsilon,
        corrupt=point.share,
        adversary=row.adversary,
        **row.options,
    ).to_dict()
    certificate = next(p["certified_error"] for p in planned["protocols"] if p["name"] == row.name)
    return error, shift, certificate, planned["lower_bound"] or math.nan


def exponent(xs, ys):
    return np.polyfit(np.log(xs), np.log(ys), 1)[0]


def log_axes(axes, xs, label):
    axes.set(xscale="log", yscale="log", xlabel=label)
    axes.set_xticks(xs)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.grid()


def save(name, draw, height=3.0):
    out = io.StringIO()
    with canvas(out, 8.4, height) as figure:
        result = draw(figure)
    (DOCS / "images" / f"{name}.svg").write_text(out.getvalue(), encoding="utf-8")
    return result


def draw_row(figure, row):
    exponents, known = [], {}
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (field, label) in zip(panels, SWEEPS.items(), strict=True):
        base = getattr(row.base, field)
        xs = [type(base)(base * factor / (1 + (field == "epsilon"))) for factor in FACTORS]
        if row.kind is rl.UniformityTest and field == "epsilon":
            xs = [0.35, 0.5, 0.7, 1.0]  # below these, no skew of this shape is caught
        points = [replace(row.base, **{field: x}) for x in xs]
        known |= {point: measure(row, point) for point in points if point not in known}
        error, shift, certificate, lower = np.transpose([known[point] for point in points])
        axes.plot(xs, certificate, "--", color=INK, label="certificate (proved)")
        axes.plot(xs, error, "o-", color=RED, label="attack error (measured)")
        axes.plot(xs, shift, "s-", color=BLUE, markersize=3, label="the forgers' shift")
        axes.plot(xs, lower, "-", color=GREY, linewidth=2, label="lower bound")
        log_axes(axes, xs, label)
        exponents.append((exponent(xs, error), exponent(xs, shift)))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return exponents


def draw_gap(figure):
    axes, sizes, exponents = figure.subplots(), [16, 64, 256, 1024], []
    for kind, colour in ((rl.Histogram, BLUE), (rl.baselines.NRHST, RED)):
        row = replace(ROWS[0], kind=kind, adversary="oblivious")
        shifts = [error_and_shift(row, Point(0.05, 1.0, d, 1_024_000), 0)[1] for d in sizes]
        axes.plot(sizes, shifts, "o-", color=colour, label=kind.name)
        exponents.append(exponent(sizes, shifts))
    log_axes(axes, sizes, "d")
    axes.set_ylabel("ℓ1 shift")
    axes.legend()
    return exponents


def draw_amplification(figure):
    """For Hadamard response, whose messages each support half the items and can all be listed."""
    axes, sizes, rng = figure.subplots(), [62, 254, 1022, 4094, 16382], np.random.default_rng(0)
    found, leaks = [], []
    for d in sizes:
        law = rl.baselines.Hadamard(d, 1.0).message_law
        halves = [np.split(rng.permutation(d), 2) for _ in range(100)]
        found.append(
            np.percentile([least_epsilon(law(h), law(rest)) for h, rest in halves], [5, 50, 95])
        )
        leaks += [leaky(law(h), law(np.arange(d)), 1 / math.sqrt(d)).sum() for h, _ in halves]
    low, middle, high = np.transpose(found)
    axes.fill_between(sizes, low, high, color=GREY, alpha=0.5, label="5% to 95% of halves")
    axes.plot(sizes, middle, "o-", color=BLUE, label="median ε′")
    axes.plot(sizes, middle[0] * np.sqrt(sizes[0] / np.array(sizes)), ":", color=INK, label="1/√d")
    log_axes(axes, sizes, "d")
    axes.legend()
    return exponent(sizes, middle), np.mean(leaks)


def draw_binomials(figure, n=1000, m=100):
    axes, ones = figure.subplots(), np.arange(480, 660)
    attacked = stats.binom.pmf(ones - m, n - m, 0.5)
    honest = stats.binom.pmf(ones, n, 0.5 + m / (2 * n) + math.sqrt(math.log(6) / (2 * n)))
    axes.fill_between(ones, attacked, color=RED, alpha=0.5, label="W: fair data, attacked")
    axes.fill_between(ones, honest, color=BLUE, alpha=0.5, label="W⁺: skewed data, honest")
    axes.set(xlabel="messages that are +1", ylabel="probability")
    axes.legend()
    return np.maximum(honest - 51 * attacked, 0).sum()


def main():
    table, plots = [], []
    for row in ROWS:
        exponents = save(f"paper-{row.key}", lambda figure, row=row: draw_row(figure, row))
        error, shift = (
            ", ".join(f"{x:.2f}" for x in part).replace("-", "−")
            for part in zip(*exponents, strict=True)
        )
        table.append(
            f"| {row.title} | `{row.name}`, {row.adversary} | {error} | {shift} | {row.paper} |"
        )
        plots.append(
            f"### {row.title}\n\n![Error against m/n, ε and d](images/paper-{row.key}.svg)"
        )
    hst, twin = save("paper-gap", draw_gap)
    falling, leaks = save("paper-halves", draw_amplification)
    slack = save("paper-binomials", draw_binomials)
    page = PAGE.format(
        table="\n".join(table),
        plots="\n\n".join(plots),
        hst=hst,
        twin=twin,
        falling=-falling,
        leaks=leaks,
        slack=slack,
    )
    path = DOCS / "paper.md"
    written_by_hand = path.read_text(encoding="utf-8").partition(page.splitlines()[0])[0]
    path.write_text(written_by_hand + page, encoding="utf-8")


PAGE = """\
## The table of results

Each panel varies one of m/n = 2%, ε = 0.5 and d = 16, with 256,000 users on uniform data or the
zero vector. A point is the median of 5 games. The *shift* is the distance between the attacked
result and the honest one from the same reports, which leaves most of the noise out. For testing,
m/n = 0.3% of 1,024,000 users; the error is the largest distance from uniform that goes unnoticed,
and the shift is how much the forgers add to it.

The lower bound holds for any protocol, against the population, with probability 1/78. At these d
only §3's applies, which has no √d. The certificate holds at 95%, against the sample.

| Problem | Attack | Exponents in m/n, ε, d: error | shift | the paper's manipulation term |
|---|---|---|---|---|
{table}

An adaptive adversary on `hst` or `est2` gains a factor that grows as √ln(n/m), which flattens the
exponent in m/n. The reach c + 1 is proportional to 1/ε only for small ε.

{plots}

## Public coins: d against √d (§6)

Under the oblivious attack, with 5% forgers among 1,024,000 users and ε = 1, the ℓ1 shift grows as
d^{hst:.2f} for `hst` and as d^{twin:.2f} for `nr-hst`.

![The shift against d](images/paper-gap.svg)

## Halves are hard to tell apart (§4)

For Hadamard response at ε = 1, over 100 random halves H at each d, ε′ falls as 1/d^{falling:.2f}.
The largest of about d ratios grows as √ln d, which accounts for the gap to 1/√d. Messages that are
1/√d-leaky have a probability of {leaks:.1%} on average.

![ε′ against d](images/paper-halves.svg)

## The two binomial laws (§3)

With n = 1,000 and m = 100, every event has P⁺ ≤ 51·P + {slack:.2f}. The paper allows 1/3.

![The laws of W and W⁺](images/paper-binomials.svg)
"""

if __name__ == "__main__":
    main()
