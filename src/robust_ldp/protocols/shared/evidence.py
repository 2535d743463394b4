"""What the reports themselves show about the number of forgers.

A certificate for m forgers that no valid data satisfies refutes m. The attacker's budget is refuted
only if its certificate fails, so the least m that is not refuted is a lower bound on it.
"""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from ...core.arrays import Floats
from .possible import Possible
from .threat import Threat


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence(ABC):
    """`threat` is what was asked for. It counts `excused` honest users among the corrupt."""

    threat: Threat
    excused: int = 0

    @abstractmethod
    def refutes(self, threat: Threat) -> bool:
        """Whether the reports rule this threat out. That is wrong with its chance of failure."""

    def contradicts_certificate(self) -> bool:
        """Whether anything that the result claims is impossible, or its threat is refuted."""
        return self.refutes(self.threat)

    def knowing(self, possible: Possible) -> Self:
        """The same reports, if the truth is known to be among these."""
        return self

    def forged_at_least(self) -> int:
        def stands(corrupt: int) -> bool:
            return not self.refutes(replace(self.threat, corrupt=corrupt + self.excused))

        if stands(0):
            return 0
        # Certificates widen with the count, so those that are refuted come first.
        return bisect.bisect_left(range(self.threat.users), True, lo=1, key=stands)


@dataclass(frozen=True, eq=False, kw_only=True)
class VectorEvidence(Evidence):
    """An estimate, and its certificates under any threat.

    `margins` gives how far below and above `value` the truth can lie, and `bound` the error in one
    of `norms`. Beside the intervals, the first of those norms serves to refute.
    """

    value: Floats
    possible: Possible
    margins: Callable[[Threat], tuple[Floats, Floats]]
    bound: Callable[[str, Threat], float]
    norms: tuple[str, ...] = ()

    def refutes(self, threat: Threat) -> bool:
        norms = self.norms[:1]
        return self._impossible(norms, threat.split(1 + len(norms)))

    def contradicts_certificate(self) -> bool:
        return self._impossible(self.norms, self.threat)

    def knowing(self, possible: Possible) -> Self:
        return replace(self, possible=possible)

    def _impossible(self, norms: tuple[str, ...], threat: Threat) -> bool:
        below, above = self.margins(threat)
        lower, upper = self.value - below, self.value + above
        if not self.possible.meets(lower, upper, threat.corrupt / threat.users):
            return True
        return any(self.possible.distance(self.value, n) > self.bound(n, threat) for n in norms)
