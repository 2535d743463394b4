"""One label from a public list, for a test of uniformity."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from ...protocols.uniformity.raptor import UniformityTest, Verdict
from .kind import DomainSize, Kind, Labels, Option, Registered
from .question import ItemQuestion, domain_keys, given_domain

USUAL_GROUPS = 32


@dataclass(frozen=True, kw_only=True)
class UniformityKind(Kind):
    name = "uniformity"
    protocols: ClassVar = {"raptor": Registered(UniformityTest, ("rule", "groups"))}

    labels: Labels = None
    domain_size: DomainSize = None
    rule: Annotated[str, Option(("campaign",), "R", "sum (default) or max.")] = "sum"
    groups: Annotated[int, Option(("campaign",), "G", "the number of groups.", int)] = USUAL_GROUPS

    def question(
        self, epsilon: float, public_seed: int, slots: int | None
    ) -> ItemQuestion[Verdict]:
        domain = given_domain(self.labels, self.domain_size)
        test = self.chosen()(
            domain, epsilon, self.rule, self.groups, public_seed=public_seed, slots=slots
        )
        keys = self.keys(test) | domain_keys(test.domain)
        return ItemQuestion(protocol=test, keys=keys, labels=test.labels, stand_in=test.labels[0])
