"""The goal against a mean, whose error counts in the data's own units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..protocols.means.scaling import Scaling
from ..protocols.shared.protocol import Protocol
from ..protocols.shared.threat import Threat
from .goals import Norm


@dataclass(frozen=True, kw_only=True)
class NormInUnits(Norm):
    """Make the error large in one norm, where each column has the unit that `scaling` gives it."""

    scaling: Scaling

    def harm(self, error: Floats) -> float:
        return super().harm(self.scaling.units * error)

    def starts(self, own: Floats, drift: Floats) -> list[Floats]:
        starts = super().starts(own, drift)
        if not self.scaling.by_column:
            return starts
        against = self.steepest(np.where(own < 0, 1.0, -1.0))
        return [against, -against, *starts]

    def steepest(self, error: Floats) -> Floats:
        direction = self.scaling.units * super().steepest(self.scaling.units * error)
        return direction / float(np.abs(direction).max())

    def certificate(self, protocol: Protocol[Any], threat: Threat) -> float:
        def bound(norm: str, claims: int) -> float:
            return protocol.certificate(norm, threat.split(claims))

        return self.scaling.error_bound(self.norm, bound)
