"""The certified result of a real collection."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, cast

from ..core.arrays import Floats
from ..core.checks import InputError, one_of
from ..device.campaign import Campaign
from ..protocols.distributions.cdf import Cdf
from ..protocols.shared.entries import column, listed
from ..protocols.shared.estimate import Certified
from ..protocols.shared.summary import Limits, Summarised
from ..protocols.surveys.answers import Answers, ByQuestion, Unproved
from ..tasks.surveys.questionnaire import Part, Questionnaire

FORMAT = 1


@dataclass(frozen=True, repr=False)
class Collection(Summarised):
    """What `estimate` found, in the data's own units.

    `to_dict()` is the JSON of `robust-ldp estimate --json`, and each of its keys is an attribute
    too. `labels`, `value`, `lower` and `upper` are as on an `Estimate`, and empty for a test.
    """

    _notices: Sequence[str]
    _campaign: Campaign
    _result: Certified
    _postprocess: str
    _round: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    @property
    def notices(self) -> list[str]:
        """What a person should know about the sources, and any reason to distrust the result."""
        warning = self._result.warning
        return [*([warning] if warning else []), *self._notices, *self._result.notices]

    @property
    def forged_at_least(self) -> int:
        """As on an `Estimate`. Zero is no sign of safety."""
        return self._result.forged_at_least

    @property
    def delta(self) -> float:
        """The chance that a report gives its user's answer away."""
        return self._campaign.protocol.delta

    @property
    def limits(self) -> Limits:
        return self._campaign.question.limits(self._result)

    @cached_property
    def labels(self) -> list[Any]:
        return [item["label"] for item in self._items()]

    @cached_property
    def value(self) -> Floats:
        return self._column("value")

    @cached_property
    def lower(self) -> Floats:
        return self._column("lower")

    @cached_property
    def upper(self) -> Floats:
        return self._column("upper")

    def error_bound(self, norm: str = "l1") -> float:
        """As on an `Estimate`, but in the data's own units."""
        if "error_bounds" not in self._figures:
            raise InputError("a test has no error bound. Read its statistic and threshold.")
        bounds = self._figures["error_bounds"]
        return float(bounds[one_of("norm", norm, bounds)])

    def quantile(self, q: float) -> tuple[float, float, float]:
        """For a distribution: any quantile, and the ends of its interval."""
        if not isinstance(self._result, Cdf):
            raise InputError("only a distribution has quantiles.")
        return self._result.quantile(q)

    def _column(self, key: str) -> Floats:
        return column(self._items(), key)

    def _items(self) -> Sequence[dict[str, Any]]:
        return cast(Sequence[dict[str, Any]], self._figures["items"])

    @cached_property
    def _figures(self) -> dict[str, Any]:
        return self.lazy_dict()

    def to_dict(self) -> dict[str, Any]:
        return dict(listed(self.lazy_dict()))

    def __getattr__(self, name: str) -> Any:
        # The keys differ from task to task, so they cannot be listed here.
        if name.startswith("_") or name not in self._figures:
            raise AttributeError(f"this result has no attribute {name!r}")
        vars(self)[name] = listed(self._figures[name])
        return vars(self)[name]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._figures})

    def lazy_dict(self) -> dict[str, Any]:
        question = self._campaign.question
        own = {"missing_counts_as": question.missing_counts_as}
        return self._setting() | own | question.describe(self._result)

    def _setting(self) -> dict[str, Any]:
        campaign, result = self._campaign, self._result
        return {
            "format": FORMAT,
            "campaign": campaign.id,
            "task": campaign.task.name,
            "epsilon": campaign.protocol.epsilon,
            "users": result.users,
            "corrupt": result.corrupt,
            "corrupt_share": result.corrupt / result.users,
            "adversary": result.adversary,
            "unused": result.unused,
            "confidence": result.confidence,
            "forged_at_least": result.forged_at_least,
            "warning": result.warning,
            "postprocess": self._postprocess,
            "rejected": dict(sorted(result.rejected.items())),
            **self._round,
        }


@dataclass(frozen=True, repr=False)
class _OneAnswer(Collection):
    """One question of a survey. `users` are all users, and `reports` those who got this one."""

    _part: Part
    _reports: int

    def lazy_dict(self) -> dict[str, Any]:
        own = {"reports": self._reports, "missing_counts_as": self._part.question.missing_counts_as}
        return self._setting() | own | self._part.describe(self._result)


class _NoAnswer(_OneAnswer, Unproved):
    def error_bound(self, norm: str = "l1") -> float:
        return math.inf

    def quantile(self, q: float) -> tuple[float, float, float]:
        if "quantiles" not in self._figures:
            return super().quantile(q)
        return math.nan, -math.inf, math.inf


class SurveyCollection(Collection, ByQuestion):
    """`questions` has a result for each name, as that question's own task would give it."""

    _result: Answers

    @cached_property
    def questions(self) -> dict[str, Collection]:
        found: dict[str, Collection] = {}
        for part in cast(Questionnaire, self._campaign.question).parts:
            result, reports = self._result.questions[part.name], self._result.reports[part.name]
            own = replace(self._campaign, task=part.task, question=part.question)
            method = self._postprocess if "postprocess" in part.task.options("estimate") else "none"
            kind = _NoAnswer if isinstance(result, Unproved) else _OneAnswer
            found[part.name] = kind(self._notices, own, result, method, part, reports)
        return found

    def lazy_dict(self) -> dict[str, Any]:
        questions = {name: found.lazy_dict() for name, found in self.questions.items()}
        return self._setting() | {"questions": questions}

    def _items(self) -> NoReturn:
        raise InputError("a survey has a result for each question. Read .questions[name].")

    def error_bound(self, norm: str = "l1") -> NoReturn:
        self._items()

    def quantile(self, q: float) -> NoReturn:
        self._items()
