"""One number in a public range, for a distribution."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from ...core.arrays import Bools
from ...core.checks import InputError
from ...core.text import exact
from ...protocols.distributions.binned import Binned, as_numbers
from ...protocols.distributions.cdf import Cdf
from ...protocols.distributions.distribution import Distribution
from ...protocols.shared.protocol import Protocol
from ...protocols.twin import original
from .kind import EVERYWHERE, Buckets, Kind, Option, Range, Registered
from .question import Question, read_number


@dataclass(frozen=True, eq=False, kw_only=True)
class OneNumber(Question[Cdf]):
    ends: tuple[float, float]

    missing_counts_as = "spread over the range"

    def read(self, value: Any) -> tuple[float, bool]:
        number = read_number(value)
        fits = not math.isnan(number)
        return number if fits else self.stand_in, fits

    def fit(self, values: Any) -> tuple[Any, Bools]:
        numbers = as_numbers(values)
        beyond = (numbers < self.ends[0]) | (numbers > self.ends[1])
        return numbers[0] if self.protocol.is_lone(values) else numbers, beyond


@dataclass(frozen=True, kw_only=True)
class DistributionKind(Kind):
    name = "distribution"
    protocols: ClassVar = {
        "tree": Registered(
            Distribution, ("bins", "spacing", "branches", "buckets"), implied={"spacing": "linear"}
        )
    }

    reads = "numbers"
    range: Range = None
    bins: Annotated[int, Option(EVERYWHERE, "B", "the number of bins; 256.", int)] = 256
    spacing: Annotated[str, Option(EVERYWHERE, "S", "linear (default) or log bins.")] = "linear"
    branches: Annotated[
        int | None, Option(("campaign",), "B", "the tree's branches; the best by default.", int)
    ] = None
    buckets: Buckets = None

    @property
    def _ends(self) -> tuple[Any, Any]:
        given = np.array(self.range, object)
        if given.shape not in ((2,), (1, 2)):
            raise InputError(
                "a distribution needs one public range, such as --range 0:120 or (0, 120). Values "
                "beyond it fall into the end bins."
            )
        low, high = given.ravel()
        return low, high

    def _tree(self, epsilon: float, **choices: Any) -> Distribution:
        chosen: type[Distribution] = self.chosen()
        return chosen(*self._ends, epsilon, self.bins, spacing=self.spacing, **choices)

    def init_flags(self, protocol: Protocol[Any]) -> list[str] | None:
        if (flags := super().init_flags(protocol)) is None:
            return None
        tree = original(protocol, Binned)
        return ["--range", f"{exact(tree.low)}:{exact(tree.high)}", *flags]

    def question(self, epsilon: float, public_seed: int, slots: int | None) -> OneNumber:
        choices = {"branches": self.branches, "buckets": self.buckets}
        tree = self._tree(epsilon, **choices, public_seed=public_seed, slots=slots)
        keys, ends = {"range": [tree.low, tree.high], **self.keys(tree)}, (tree.low, tree.high)
        return OneNumber(protocol=tree, keys=keys, format=2, stand_in=tree.low, ends=ends)
