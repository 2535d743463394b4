"""The best campaign that a plan can offer against one adversary, and that in plain words."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..core.coins.public import MAX_SLOTS
from ..core.text import METRIC_NAMES, ceiling, corrupt_users
from ..protocols.shared.protocol import Protocol
from ..protocols.shared.threat import Threat
from ..tasks.shared.planning import Planning
from ..tasks.shared.task import Task
from .advice import CASES, adaptive_note, init_command, named, times, ways_out, with_refusals
from .search import (
    HIGHEST_EPSILON,
    Assumptions,
    collectable,
    epsilon_needed,
    remedies,
    share_allowed,
    users_for_a_campaign,
    within,
)


@dataclass(frozen=True)
class Certificate:
    """One contender's bound, with the variant that attains it."""

    name: str
    protocol: Protocol[Any]
    bound: float

    @property
    def named(self) -> str:
        return named(self.name, self.protocol.spelt_out)


@dataclass(frozen=True)
class Offer:
    """`threat` and `epsilon` are what was given or found. Failing that, the most there can be."""

    threat: Threat
    epsilon: float
    use: Certificate
    best: Certificate
    usual: Certificate | None
    next_command: str | None
    ways_out: str
    rests_on_adaptive: bool

    def to_dict(self) -> dict[str, Any]:
        usable = self.next_command is not None
        return {
            "use": self.use.name if usable else None,
            "users": self.threat.users,
            "epsilon": self.epsilon,
            "certified_error": self.use.bound,
            "next_command": self.next_command,
        }


@dataclass(frozen=True)
class Brief:
    """What a plan was asked. One of `users` and `epsilon` may be left for it to find."""

    task: Task
    size: int | None
    metric: str
    tolerance: float
    assumed: Assumptions
    users: int | None
    epsilon: float | None

    def planning(self, epsilon: float) -> Planning:
        usual = self.task.planning(self.size, epsilon, self.metric)
        return replace(usual, tolerance=self.tolerance)

    def offer(self, adversary: str) -> Offer:
        assumed = replace(self.assumed, adversary=adversary)
        users, epsilon = self.users, self.epsilon
        if epsilon is None:
            threat = assumed.against(users or MAX_SLOTS)
            epsilon = epsilon_needed(self.planning, self.task, threat) or HIGHEST_EPSILON
        planning = self.planning(epsilon)
        runnable = collectable(planning, self.task)
        users = users or users_for_a_campaign(planning, self.task, assumed) or MAX_SLOTS
        threat, found = assumed.against(users), {}
        for name in planning.contenders:
            bound, protocol = planning.best(name, threat)
            found[name] = Certificate(name, protocol, bound)
        use = min((found[name] for name in runnable), key=lambda c: c.bound)
        command, advice = None, ""
        if within(planning, use.name, threat):
            flags = self.task.domain_flags(self.size) + (self.task.init_flags(use.protocol) or [])
            command = init_command(self.task, epsilon, flags)
        else:
            shares = [share_allowed(planning, name, threat) or 0 for name in runnable]
            changes = remedies(self.planning, self.task, assumed, users, epsilon)
            advice = ways_out(changes, max(shares), "" if self.users else "With that many users")
        best = min(found.values(), key=lambda c: c.bound)
        usual = found.get(self.task.usual_choice(use.name))
        usual, rests = None if usual is use else usual, planning.rests_on_adaptive(use.name, threat)
        return Offer(threat, epsilon, use, best, usual, command, advice, rests)


def plan_paragraphs(brief: Brief, offers: Iterable[Offer]) -> list[str]:
    def paragraph(offer: Offer, explain: bool) -> str:
        usable = offer.next_command is not None
        said = [*(_usable(brief, offer, explain) if usable else _unusable(brief, offer))]
        if offer.rests_on_adaptive:
            said.append(adaptive_note(f"The bound of {offer.use.name}"))
        return " ".join(said)

    dealt, chosen = offers
    if (dealt.to_dict(), dealt.ways_out) == (chosen.to_dict(), chosen.ways_out):
        second = f"The same holds if {CASES[chosen.threat.adversary]}."
    else:
        second = paragraph(chosen, dealt.next_command is None)
    epsilons = [offer.epsilon if offer.next_command else brief.epsilon for offer in (dealt, chosen)]
    return with_refusals(
        [paragraph(dealt, True), second], epsilons, vars(brief.task).get("delta", 0)
    )


def _usable(brief: Brief, offer: Offer, explain: bool) -> Iterator[str]:
    use, threat = offer.use, offer.threat
    yield f"Use {use.named} if {CASES[threat.adversary]}."
    if brief.users is None:
        yield f"It takes {threat.users:,} users."
    if brief.epsilon is None:
        yield f"It takes ε = {offer.epsilon:g} or more."
    forgers = f"{corrupt_users(threat.corrupt, threat.users)} forgers"
    said = f"Against {forgers}" if threat.corrupt else "With no forgers"
    said += f", its {METRIC_NAMES[brief.metric]} is proved to be at most {ceiling(use.bound)}"
    if offer.usual is None:
        yield f"{said}."
    else:
        usual_bound = offer.usual.bound
        usual = offer.usual.named if explain else offer.usual.name
        compared = f"{ceiling(usual_bound)}{times(usual_bound, use.bound)}"
        yield f"{said}, where the usual choice, {usual}, has {compared}."
    if explain:
        shown = float(ceiling(use.bound).replace(",", ""))
        yield f"At worst, {brief.task.explain(brief.metric, shown, brief.size)}."
    if offer.best.bound < 0.9 * use.bound:
        best = offer.best.name if offer.best is offer.usual else offer.best.named
        better = f"At {ceiling(offer.best.bound)}, {best} is clearly better"
        yield f"{better}, but a campaign cannot run it."


def _unusable(brief: Brief, offer: Offer) -> Iterator[str]:
    threat, setting = offer.threat, "here"
    if brief.users is None:
        setting = "with any number of users, up to the 2^40 that there are slots for"
    elif brief.epsilon is None:
        setting = f"at any ε of up to {HIGHEST_EPSILON:g}"
    yield f"If {CASES[threat.adversary]}, no campaign is usable {setting}."
    said = f"The best certificate, that of {offer.use.named}, is {ceiling(offer.use.bound)}"
    if offer.use.bound <= brief.tolerance:
        yield f"{said}, which is no better than having no reports."
    else:
        yield f"{said}, against a tolerance of {brief.tolerance:,g}."
    yield offer.ways_out
