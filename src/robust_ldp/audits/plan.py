"""What can be guaranteed before any data exists. Formulas only: nothing is simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from .._presented import Presented
from ..core.checks import InputError, between, privacy_loss, whole
from ..core.coins.public import MAX_SLOTS
from ..core.text import METRIC_NAMES
from ..protocols.shared.entries import json_number
from ..protocols.shared.threat import ADVERSARIES, Threat
from ..tasks import DEFAULT_TASK, audited_task, takes_task_options
from ..tasks.shared.planning import Planning
from ..tasks.surveys.task import SurveyTask
from .offer import Brief, Offer, plan_paragraphs
from .over_rounds import DEFAULT_CAP, Proved, RoundsPlan, compare
from .search import Attacker, share_allowed, users_needed
from .survey import refuse_for_survey
from .survey_plan import SurveyPlan, plan_survey

FORMAT = 1
_MOST_ROUNDS = 10_000


@dataclass(frozen=True)
class Forecast:
    """One protocol's figures. `certified_share` is None if even honest noise is too large."""

    name: str
    spelt_out: str
    buckets: int | None
    collectable: bool
    expected_error: float
    certified_error: float
    certified_share: float | None
    users_needed: int | None


@dataclass(frozen=True, repr=False)
class Plan(Presented):
    """What `plan` worked out. `to_dict()` is the JSON of `robust-ldp plan --json`.

    `users` is None if no number of users is enough. The figures are then those of 2^40 users.
    """

    task: str
    users: int | None
    domain_size: int | None
    epsilon: float
    corrupt: int | None
    corrupt_share: float
    metric: str
    adversary: str
    tolerance: float
    confidence: float
    lower_bound: float | None
    lower_bound_terms: Mapping[str, Any] | None = field(repr=False)
    forecasts: Sequence[Forecast] = field(repr=False)
    offers: Mapping[str, Offer] = field(repr=False)  # by adversary
    paragraphs: Sequence[str] = field(repr=False)  # of the verdict
    brief: Brief = field(repr=False)
    rounds: RoundsPlan | None = field(default=None, repr=False)

    @property
    def recommended(self) -> str:
        """The protocol with the smallest certificate, whether or not a campaign can run it."""
        return min(self.forecasts, key=lambda forecast: forecast.certified_error).name

    @property
    def verdict(self) -> str:
        return " ".join(self.paragraphs)

    @property
    def next_command(self) -> str | None:
        """The `init` command for the best protocol that a campaign can run; None if not usable."""
        return self.command_against(self.adversary)

    def use_against(self, adversary: str) -> str | None:
        offer = self.offers[adversary]
        return offer.use.name if offer.next_command else None

    def command_against(self, adversary: str) -> str | None:
        return self.offers[adversary].next_command

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **{f.name: getattr(self, f.name) for f in fields(self) if f.repr},
            "lower_bound_terms": self.lower_bound_terms,
            "recommended": self.recommended,
            "verdict": self.verdict,
            "by_adversary": {name: offer.to_dict() for name, offer in self.offers.items()},
            "next_command": self.next_command,
            "protocols": [asdict(forecast) for forecast in self.forecasts],
            "rounds": self.rounds and self.rounds.to_dict(),
        }


@takes_task_options("plan")
def plan(
    *,
    epsilon: float | None = None,
    corrupt: int | float,
    users: int | None = None,
    domain_size: int | None = None,
    tolerance: float | None = None,
    task: str = DEFAULT_TASK,
    adversary: str = "adaptive",
    confidence: float = 0.95,
    metric: str | None = None,
    rounds: int | None = None,
    cap: float | None = None,
    **options: Any,
) -> Plan | SurveyPlan:
    """Each protocol's honest error and certificate, and the paper's lower bound for any protocol.

    `domain_size` is the number of items, or a mean's dimension. Without `users`, it finds the
    fewest at which some protocol is certified within `tolerance`. Without `epsilon`, it finds the
    least at which a campaign is. Other arguments are `audit`'s. With `questions`, it finds
    what every question of that survey needs.

    With `rounds`, it also compares the ways to pay for that many, for devices with this `cap`.
    """
    if epsilon is None and users is None:
        raise InputError("a plan needs the users or epsilon, and finds the other. Give one.")
    if rounds is None and cap is not None:
        raise InputError("a cap is about many rounds. Give their number too, with --rounds.")
    rounds = None if rounds is None else whole("rounds", rounds, 1, _MOST_ROUNDS)
    cap = DEFAULT_CAP if cap is None else between("cap", cap, 0)
    settings = audited_task(task, "plan", options)
    attacker = Attacker(corrupt, confidence, adversary)
    epsilon = None if epsilon is None else privacy_loss(epsilon)
    users = None if users is None else whole("users", users, 1, MAX_SLOTS)
    attacker.against(users or MAX_SLOTS)  # checks the arguments
    if isinstance(settings, SurveyTask):
        refuse_for_survey(domain_size=domain_size, metric=metric, tolerance=tolerance)
        survey = plan_survey(settings, attacker, users, epsilon)
        return replace(survey, rounds=_survey_rounds(survey, rounds, cap)) if rounds else survey
    usual = settings.planning(domain_size, epsilon or 1.0, metric)
    limit = usual.tolerance if tolerance is None else between("tolerance", tolerance, 0)
    brief = Brief(
        settings, usual.size or domain_size, usual.metric, limit, attacker, users, epsilon
    )
    offers = {name: brief.offer(name) for name in ADVERSARIES}

    planning = brief.planning(offers[adversary].epsilon)
    needed = {name: users_needed(planning, name, attacker, limit) for name in planning.contenders}
    n = users or min(filter(None, needed.values()), default=None)
    threat = attacker.against(n or MAX_SLOTS)
    lower = planning.lower_bound(threat)
    found = Plan(
        task=task,
        users=n,
        domain_size=brief.size,
        epsilon=planning.epsilon,
        corrupt=None if n is None else threat.corrupt,
        corrupt_share=threat.corrupt / threat.users,
        metric=planning.metric,
        adversary=adversary,
        tolerance=limit,
        confidence=float(confidence),
        lower_bound=lower.pop("error") if lower else None,
        lower_bound_terms=lower,
        forecasts=[_forecast(planning, name, threat, brief, needed[name]) for name in needed],
        offers=offers,
        paragraphs=plan_paragraphs(brief, offers.values()),
        brief=brief,
    )
    return replace(found, rounds=_rounds(found, rounds, cap)) if rounds else found


def _rounds(plan: Plan, rounds: int, cap: float) -> RoundsPlan:
    def judge(users: int, forgers: int, epsilon: float) -> dict[str, Proved]:
        attacker = replace(plan.brief.attacker, corrupt=forgers)
        brief = replace(plan.brief, attacker=attacker, users=users, epsilon=epsilon)
        offers = {name: brief.offer(name) for name in ADVERSARIES}
        return {
            name: Proved(json_number(o.use.bound), o.next_command) for name, o in offers.items()
        }

    offer = plan.offers[plan.adversary]
    return compare(
        judge,
        users=_known(plan.users and offer.threat.users),
        forgers=offer.threat.corrupt,
        epsilon=offer.epsilon,
        rounds=rounds,
        cap=cap,
        adversary=plan.adversary,
        measure=METRIC_NAMES[plan.metric],
    )


def _survey_rounds(plan: SurveyPlan, rounds: int, cap: float) -> RoundsPlan:
    def judge(users: int, forgers: int, epsilon: float) -> dict[str, Proved]:
        one = plan_survey(plan.asked, replace(plan.attacker, corrupt=forgers), users, epsilon)
        return {
            name: Proved(
                json_number(
                    max(q.bound(case.threat) / q.planning.tolerance for q in case.questions)
                ),
                one.command_against(name),
            )
            for name, case in one.cases.items()
        }

    return compare(
        judge,
        users=_known(plan.users),
        forgers=plan.cases[plan.adversary].threat.corrupt,
        epsilon=plan.epsilon,
        rounds=rounds,
        cap=cap,
        adversary=plan.adversary,
        measure="error of the worst question, over its tolerance,",
    )


def _known(users: int | None) -> int:
    if users is None:
        raise InputError(
            "no number of users is enough even for one round. Leave --rounds out to see why."
        )
    return users


def _forecast(
    planning: Planning, name: str, threat: Threat, brief: Brief, needed: int | None
) -> Forecast:
    bound, protocol = planning.best(name, threat)
    return Forecast(
        name=name,
        spelt_out=protocol.spelt_out,
        buckets=protocol.shown_parameters.get("buckets"),
        collectable=brief.task.init_flags(protocol) is not None,
        expected_error=planning.expected(protocol, replace(threat, corrupt=0)),
        certified_error=bound,
        certified_share=share_allowed(planning, name, threat, brief.tolerance),
        users_needed=needed,
    )
