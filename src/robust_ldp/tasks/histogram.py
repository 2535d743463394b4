"""The histogram task: the share of users who hold each label."""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

from ..attacks.goals import Goal, LinearGoal, Norm, Promote
from ..attacks.processed import Processed
from ..attacks.value_sets import Halves
from ..core.arrays import Array
from ..core.checks import InputError, one_of
from ..core.text import points, rounded_down
from ..protocols.histograms.frequency import Frequency
from ..protocols.histograms.grr import GRR, MAX_COLLECTED_ITEMS
from ..protocols.histograms.hadamard import Hadamard
from ..protocols.histograms.hst import Histogram
from ..protocols.histograms.olh import OLH
from ..protocols.histograms.rappor import RAPPOR
from ..protocols.histograms.sketches import CMS, HCMS
from ..protocols.histograms.subset import Subset
from ..protocols.histograms.unary import NRHST, OUE, SUE
from ..protocols.shared import postprocess as processing
from ..protocols.shared.estimate import Estimate
from ..protocols.shared.linear import ShareEstimator
from ..protocols.shared.possible import NORMS
from ..protocols.shared.protocol import Protocol
from ..protocols.shared.threat import ADVERSARIES, Threat
from .shared.options import AuditedDomain, Buckets, DomainSize, Labels, Option, Promoted, as_list
from .shared.own_code import ItemValues
from .shared.planning import Planning, needed_size, one_variant_each, typical_frequency_error
from .shared.population import MAX_LABELS, Population, label_flags
from .shared.question import ItemQuestion, domain_keys, given_domain
from .shared.study import SHOWN, Study, VectorStudy
from .shared.task import Task, Words

# The default tolerances. An audit lowers one to half of the truth's own size, if that is less.
TOLERANCES = {"l1": 0.5, "l2": 0.1, "linf": 0.05, "gain": 0.05}
# More buckets pay only above ε ≈ 7, and an attack's work grows with their number.
_TUNED_PLANES = 10
_FAR = 1.3  # times the best certificate


@dataclass(frozen=True, kw_only=True)
class HistogramTask(Task):
    name = "histogram"
    family = ShareEstimator
    value_sets = Halves
    words = Words("histogram")
    most_labels = MAX_LABELS

    domain: AuditedDomain = None
    promote: Promoted = None
    postprocess: Annotated[
        str, Option(("audit", "estimate"), "P", "none (default), clip or simplex.", off="none")
    ] = "none"
    labels: Labels = None
    domain_size: DomainSize = None
    protocol: Annotated[str, Option(("campaign",), "NAME", "hst (default) or grr.")] = "hst"
    buckets: Buckets = None

    def __post_init__(self) -> None:
        one_of("postprocess", self.postprocess, processing.METHODS)

    def goal(self, protocol: Protocol[Any], data: Array, metric: str | None) -> Goal:
        goal: LinearGoal
        if promoted := as_list(self.promote):
            one_of("with promote, metric", metric or "gain", ["gain"])
            goal = Promote(tuple(sorted({_item(protocol, label) for label in promoted})))
        else:
            goal = Norm(one_of("metric", metric or "l1", NORMS))
        return goal if self.postprocess == "none" else Processed(goal, self.postprocess)

    def present(self, result: Any) -> Any:
        return result.postprocess(self.postprocess)

    def usual_choice(self, name: str) -> str:
        return "oue"

    def init_flags(self, protocol: Protocol[Any]) -> list[str] | None:
        if isinstance(protocol, Histogram):
            return ["--buckets", str(protocol.buckets)]
        runs = type(protocol) is GRR and protocol.size <= MAX_COLLECTED_ITEMS
        return ["--protocol", "grr"] if runs else None

    def explain(self, metric: str, error: float, size: int | None) -> str:
        if metric == "gain":
            return f"the promoted labels together look {points(error)} more common than they are"
        if metric == "linf":
            return f"the share that is furthest off is off by {points(error)}"
        d = size or 1
        if metric == "l2":
            return f"a typical one of the {d:,} shares is off by {points(error / math.sqrt(d))}"
        return f"the {d:,} shares are off by {points(error)} in all, or {points(error / d)} each"

    def study(self, population: Population, metric: str | None) -> Study:
        coder, held = population.labels(self.domain)
        d, epsilon = coder.size, population.epsilon
        usual = baselines(d, epsilon)
        population.admit(usual, d)
        data = population.items(coder, held)
        goal = self.goal(coder, data, metric)
        holders = coder.value_sum(data).astype(np.int64)
        commonest = np.argsort(-holders, kind="stable")[:SHOWN].tolist()
        shown = list(dict.fromkeys([*goal.targets, *commonest]))[:SHOWN]
        tolerance = TOLERANCES[goal.metric]
        if not goal.targets:
            own_size = float(np.linalg.norm(holders / len(data), NORMS[goal.metric]))
            tolerance = min(tolerance, rounded_down(own_size / 2))
        caption = f"Of {d:,}, {SHOWN} are shown: any promoted ones, then the most common."
        return VectorStudy(
            data=data,
            size=d,
            holders=holders,
            goal=goal,
            contenders={
                "hst": Histogram(d, epsilon, public_seed=0),
                "hst-tuned": tuned_histogram(d, epsilon, goal, population.threat),
                **usual,
            },
            on_request={
                "cms": partial(CMS, d, epsilon, hash_seed=0),
                "hcms": partial(HCMS, d, epsilon, hash_seed=0),
                "rappor": partial(RAPPOR, d, epsilon),
            },
            own_code=ItemValues(coder.labels),
            tolerance=tolerance,
            blind_error=_blind_error(goal.metric, d),
            planning=partial(self.planning, d, metric="linf" if goal.targets else goal.metric),
            planned_tolerance=lambda limit: limit / max(len(goal.targets), 1),
            domain_flags=label_flags(coder.labels),
            settings={
                "promote": [str(coder.labels[item]) for item in goal.targets],
                "postprocess": self.postprocess,
            },
            shown={item: str(coder.labels[item]) for item in shown},
            caption=caption if d > SHOWN else "",
        )

    def planning(self, size: int | None, epsilon: float, metric: str | None) -> Planning:
        d, norm = needed_size(size, "the number of items"), one_of("metric", metric or "l1", NORMS)
        variants = bucket_choices(d, epsilon)
        return Planning(
            metric=norm,
            tolerance=TOLERANCES[norm],
            blind_error=_blind_error(norm, d),
            epsilon=epsilon,
            contenders={
                "hst": variants[:1],
                "hst-tuned": variants,
                **one_variant_each(baselines(d, epsilon)),
            },
            certificate=Norm(norm).certificate,
            expected=partial(typical_frequency_error, norm),
            share_of_distance=2 ** (1 / NORMS[norm]) / 4,
            items=d if norm == "l1" else 0,
        )

    def question(
        self, epsilon: float, public_seed: int, slots: int | None
    ) -> ItemQuestion[Estimate]:
        domain = given_domain(self.labels, self.domain_size)
        if one_of("protocol", self.protocol, ("hst", "grr")) == "grr":
            return self._grr_question(GRR(domain, epsilon))
        buckets = 2 if self.buckets is None else self.buckets
        hst = Histogram(domain, epsilon, buckets, public_seed=public_seed, slots=slots)
        keys = {"buckets": hst.buckets, **domain_keys(hst.domain)}
        return ItemQuestion(
            protocol=hst,
            keys=keys,
            labels=hst.labels,
            stand_in=hst.labels[0],
            notices=partial(_bucket_advice, hst, self.buckets is not None),
        )

    def _grr_question(self, grr: GRR) -> ItemQuestion[Estimate]:
        if self.buckets is not None:
            raise InputError("buckets belongs to the protocol hst, and grr has none. Leave it out.")
        if grr.size > MAX_COLLECTED_ITEMS:
            raise InputError(
                f"a campaign runs grr on at most {MAX_COLLECTED_ITEMS:,} labels, and it is far too "
                "noisy long before that. Use hst."
            )
        return ItemQuestion(
            protocol=grr,
            keys={"protocol": "grr", **domain_keys(grr.domain)},
            format=2,
            labels=grr.labels,
            stand_in=grr.labels[0],
            notices=_grr_advice,
        )


def bucket_choices(size: int, epsilon: float) -> list[Histogram]:
    return [Histogram(size, epsilon, 2**b, public_seed=0) for b in range(1, _TUNED_PLANES + 1)]


def tuned_histogram(size: int, epsilon: float, goal: Goal, threat: Threat) -> Histogram:
    """The `Histogram` whose number of buckets gives the smallest certificate."""
    raw = goal.unprocessed  # after post-processing, many certificates are at their cap
    return min(bucket_choices(size, epsilon), key=lambda p: raw.certificate(p, threat) or 0.0)


def _blind_error(metric: str, size: int) -> float:
    """The worst error of the best fixed guess."""
    return {"l1": 2 * (1 - 1 / size), "l2": math.sqrt(1 - 1 / size)}.get(metric, 0.5)


def _grr_advice() -> list[str]:
    return [
        "With grr, a device whose value is not among the labels counts as holding a random one. "
        'If that can happen, add a label such as "other", and map such values to it.'
    ]


def _bucket_advice(hst: Histogram, chosen: bool) -> list[str]:
    """A notice if other buckets do much better. A choice may be meant for forgers, or for ℓ∞."""
    choices, users = bucket_choices(hst.size, hst.epsilon), max(hst.slots or 10**6, 1000)

    def behind(norm: str, corrupt: float, adversary: str) -> tuple[float, int]:
        threat = Threat.parse(users, corrupt, 0.95, adversary)
        bound, buckets = min((p.certificate(norm, threat), p.buckets) for p in choices)
        return hst.certificate(norm, threat) / bound, buckets

    ratio, best = behind("l1", 0.0, "oblivious")
    settings = itertools.product(("l1", "l2", "linf"), (0.001, 0.01, 0.1), ADVERSARIES)
    if ratio < _FAR or (chosen and any(behind(*setting)[0] < _FAR for setting in settings)):
        return []
    return [
        f"With {hst.buckets:,} buckets the noise is {ratio:.1f} times that with --buckets {best}. "
        "`robust-ldp plan` finds the best number for your users and forgers."
    ]


def baselines(size: int, epsilon: float) -> dict[str, Frequency]:
    made = [kind(size, epsilon) for kind in (NRHST, GRR, SUE, OUE, OLH, Hadamard, Subset)]
    return {protocol.name: protocol for protocol in made}


def _item(protocol: Protocol[Any], label: Any) -> int:
    try:
        return int(protocol.encode([label])[0])
    except InputError:
        raise InputError(
            f"cannot promote {label!r}: it is not in the domain. Spell it as the data does."
        ) from None
