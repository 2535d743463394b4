"""A survey's result: one for each question, about all users."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..distributions.cdf import Cdf, band
from ..shared.aggregator import Tally
from ..shared.entries import Entries
from ..shared.estimate import Certified, Estimate, certified
from ..shared.evidence import Evidence, VectorEvidence
from ..shared.possible import Possible
from ..shared.protocol import Protocol
from ..shared.summary import Summarised
from ..shared.threat import Bound, Threat
from .draw import Draw, Gap


class ByQuestion(Summarised):
    """A result that has one for each question."""

    @property
    @abstractmethod
    def questions(self) -> Mapping[str, Summarised]: ...


class Unproved(Summarised):
    """A question's result if all of its reports may be forged. It has no figures."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class NoClaim(Certified, Unproved):
    """`shape` is a result of the same protocol, which lends its keys and labels."""

    shape: Certified

    def to_dict(self) -> dict[str, Any]:
        return dict(without_figures(self.shape.to_dict())) | super().to_dict()


def without_figures(described: Any) -> Any:
    """The same JSON with null for all that reports would tell."""
    if isinstance(described, Entries):
        return described.without(*described.columns)
    if isinstance(described, dict):
        return {
            key: value if key in ("label", "q", "range") else without_figures(value)
            for key, value in described.items()
        }
    return list(map(without_figures, described)) if isinstance(described, list) else None


@dataclass(frozen=True, eq=False, kw_only=True)
class _QuestionEvidence(Evidence):
    """The truth of a question's own users is valid data too, so the draw's gap plays no part."""

    draw: Draw
    reports: int
    own: Evidence

    def refutes(self, threat: Threat) -> bool:
        if not self.draw.proves(threat, self.reports):
            return False
        return self.own.refutes(self.draw.inside(threat, self.reports))

    def contradicts_certificate(self) -> bool:
        return self.draw.proves(self.threat, self.reports) and self.own.contradicts_certificate()

    def knowing(self, possible: Possible) -> Self:
        return replace(self, own=self.own.knowing(possible))


@dataclass(frozen=True, eq=False, kw_only=True)
class _SurveyEvidence(Evidence):
    """The questions share one attacker, so what refutes its budget for one does so for all."""

    parts: tuple[Evidence, ...]

    def refutes(self, threat: Threat) -> bool:
        return any(part.refutes(threat) for part in self.parts)

    def contradicts_certificate(self) -> bool:
        return self._contradicted

    def forged_at_least(self) -> int:
        return self._forged

    @cached_property
    def _contradicted(self) -> bool:
        return any(part.contradicts_certificate() for part in self.parts)

    @cached_property
    def _forged(self) -> int:
        return super().forged_at_least()


def answer(
    protocol: Protocol[Certified],
    draw: Draw,
    tally: Tally,
    threat: Threat,
    rejected: Mapping[str, int],
) -> Certified:
    """One question's result from its own tally. `threat` is that to the whole survey."""
    if draw.questions == 1:
        return protocol.conclude(tally, threat, rejected)
    reports, proves = tally.users, draw.proves(threat, tally.users)
    if proves:
        own = protocol.conclude(tally, draw.inside(threat, reports), rejected)
    else:
        made_up = protocol.tally(np.zeros(1, np.int64), np.zeros(1, protocol.message_format.dtype))
        own = protocol.conclude(made_up, replace(threat, users=1, corrupt=0), rejected)
    evidence = _QuestionEvidence(
        threat=threat, draw=draw, reports=reports if proves else 0, own=own.evidence
    )
    common = {**certified(threat, rejected), "evidence": evidence}
    if not proves:
        return NoClaim(**common, shape=replace(own, **common))
    if not isinstance(own, Estimate):  # a test's false alarms are no likelier for a sample
        return replace(own, **common)
    return replace(own, **common, **_widened(own, draw.gap(protocol, threat, reports)))


def _widened(own: Estimate, gap: Gap) -> dict[str, Any]:
    """The fields that say how far off the estimate can be."""
    if isinstance(own, Cdf) and isinstance(own.evidence, VectorEvidence):
        raw, ranks = own.raw, own.rank_margins
        margins, _ = own.evidence.margins(own.evidence.threat)
        margins = margins + gap.in_entries(raw - margins, raw + margins)
        ranks = ranks + gap.in_rank(raw - ranks, raw + ranks)
        margins[-1] = ranks[-1] = 0  # every CDF ends at 1
        bound = partial(_bound, own.shared_bound, gap, float(margins.max()))
        return {**band(raw, margins), "rank_margins": ranks, "shared_bound": bound}
    wider = gap.in_entries(own.lower, own.upper)
    lower, upper, widest = own.lower - wider, own.upper + wider, None
    if not own.limits.open_ended:  # else the bound is also about what is not listed
        widest = float(np.max(np.maximum(own.value - lower, upper - own.value)))
    bound = partial(_bound, own.shared_bound, gap, widest)
    return {"lower": lower, "upper": upper, "shared_bound": bound}


def _bound(own: Bound, gap: Gap, widest: float | None, norm: str, claims: int) -> float:
    if widest is not None and norm == "linf" and claims == 1:
        return widest
    return own(norm, claims) + gap.in_norm(norm, claims)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Answers(Certified, ByQuestion):
    """With probability `confidence`, the intervals of all `questions` hold at once.

    Each is about all `users`, though only its own `reports` went into it.
    """

    reports: Mapping[str, int]
    _parts: Mapping[str, Certified] = field(repr=False)

    @classmethod
    def of(
        cls,
        parts: Mapping[str, Certified],
        reports: Mapping[str, int],
        threat: Threat,
        rejected: Mapping[str, int],
    ) -> "Answers":
        evidence = _SurveyEvidence(threat=threat, parts=tuple(p.evidence for p in parts.values()))
        return cls(**certified(threat, rejected), evidence=evidence, reports=reports, _parts=parts)

    @cached_property
    def questions(self) -> dict[str, Certified]:
        return {name: replace(part, evidence=self.evidence) for name, part in self._parts.items()}

    def changed(self, change: Callable[[str, Any], Certified]) -> "Answers":
        """With `change(name, result)` in place of each question's result."""
        parts: dict[str, Certified] = {}
        for name, part in self._parts.items():
            if isinstance(part, NoClaim):
                shape = change(name, part.shape)
                parts[name] = replace(part, shape=shape, evidence=shape.evidence)
            else:
                parts[name] = change(name, part)
        return self.of(parts, self.reports, self.evidence.threat, self.rejected)

    def to_dict(self) -> dict[str, Any]:
        questions = {
            name: part.to_dict() | {"reports": self.reports[name]}
            for name, part in self.questions.items()
        }
        return super().to_dict() | {"questions": questions}
