"""A plan's plots: the certified error against the number of users, and against ε."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from textwrap import fill

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..audits.plan import Plan
from ..audits.search import HIGHEST_EPSILON
from ..core.coins.public import MAX_SLOTS
from ..core.text import METRIC_NAMES
from ..tasks.shared.planning import Planning
from .advice_tables import SHORT_CASES
from .drawing import Drawing, compact, error_axis
from .plots import BLUE, GREY, INK, RED

_POINTS = 25


@dataclass(frozen=True)
class _Curve:
    name: str
    adversary: str
    colour: str
    bounds: Sequence[float]


def _plotted_users(plan: Plan) -> int:
    """The plan's number of users. If no number is enough, the fewest that either offer has."""
    return plan.users or min(offer.threat.users for offer in plan.offers.values())


def against_users(plan: Plan) -> Drawing:
    users, planning = _plotted_users(plan), plan.brief.planning(plan.epsilon)
    low = max(min(users // 100, 10_000), 10, plan.brief.attacker.fewest_users)
    counts = _spread(min(low, users), min(100 * users, MAX_SLOTS), users)
    curves = _certificates(plan, [(planning, round(count)) for count in counts])
    return _drawing(plan, counts, curves, f"users, at ε = {plan.epsilon:g}", plan.users)


def against_epsilon(plan: Plan) -> Drawing:
    users = _plotted_users(plan)
    epsilons = _spread(min(0.1, plan.epsilon), max(HIGHEST_EPSILON, plan.epsilon), plan.epsilon)
    curves = _certificates(plan, [(plan.brief.planning(epsilon), users) for epsilon in epsilons])
    return _drawing(plan, epsilons, curves, f"ε, with {users:,} users", plan.epsilon)


def _spread(low: float, high: float, planned: float) -> list[float]:
    """The planned value is among them, so that a curve passes through the table's figure."""
    return sorted({planned, *np.geomspace(low, high, _POINTS).tolist()})


def _certificates(plan: Plan, settings: Sequence[tuple[Planning, int]]) -> list[_Curve]:
    """Of the protocol to use against each adversary, and of the usual choice."""

    def least(names: Sequence[str], adversary: str) -> list[float]:
        attacker = replace(plan.brief.attacker, adversary=adversary)
        return [
            min(planning.best(name, attacker.against(users))[0] for name in names)
            for planning, users in settings
        ]

    runnable = [forecast.name for forecast in plan.forecasts if forecast.collectable]
    curves = []
    for adversary, offer in plan.offers.items():
        if offer.next_command:
            name, names = offer.use.name, [offer.use.name]
        else:  # the verdict's ways out may need any protocol that a campaign can run
            name, names = "best campaign", runnable
        curves.append(_Curve(name, adversary, BLUE, least(names, adversary)))
        if usual := offer.usual:
            bounds = least([usual.name], adversary)
            curves.append(_Curve(f"{usual.name} (usual)", adversary, RED, bounds))
    return curves


def _drawing(
    plan: Plan, places: Sequence[float], curves: Sequence[_Curve], label: str, planned: float | None
) -> Drawing:
    def draw(figure: FigureBase, narrow: bool) -> None:
        axes = figure.subplots()
        for curve in curves:
            axes.plot(
                places,
                curve.bounds,
                color=curve.colour,
                linestyle="--" if curve.adversary == "adaptive" else "-",
                linewidth=2.2 if curve.adversary == "adaptive" else 1.3,
                label=f"{curve.name}, {SHORT_CASES[curve.adversary]}",
            )
        axes.axhline(plan.tolerance, color=INK, linestyle=":", linewidth=1.2, label="tolerance")
        if planned is not None:
            axes.axvline(planned, color=GREY, zorder=1, label="this plan")
        axes.set_xscale("log")
        error_axis(axes)
        steps = (1, 2, 5) if places[-1] <= 200 * places[0] else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=steps, numticks=6 if narrow else 12))
        axes.xaxis.set_major_formatter(FuncFormatter(compact))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(label)
        title = f"Proved {METRIC_NAMES[plan.metric]}"
        axes.set_title(fill(title, 28) if narrow else title)
        figure.legend(loc="outside lower center" if narrow else "outside right upper")

    return Drawing(draw, 3.8, 4.8)
